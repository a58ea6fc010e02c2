export const DEFAULT_COOKIE_NAME = 'integrated-auth'

/** Every cookie that we set, by what follows `session.cookieName`. The proxy keeps all of them from an upstream. */
export const COOKIE_SUFFIXES = { session: '', state: '-state', device: '-device' } as const

export type CookieKind = keyof typeof COOKIE_SUFFIXES

/** The cookie's name over HTTP and over HTTPS. */
export function cookieNames(cookieName: string, kind: CookieKind): [plain: string, secure: string] {
  const name = cookieName + COOKIE_SUFFIXES[kind]
  return [name, `__Host-${name}`]
}

export function allCookieNames(cookieName: string): string[] {
  return (Object.keys(COOKIE_SUFFIXES) as CookieKind[]).flatMap((kind) => cookieNames(cookieName, kind))
}
