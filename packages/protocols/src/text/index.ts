export { decodeText } from './decode.ts'
export { passwordText } from './password.ts'

export interface LogonName {
  /** Empty for `user` and `user@domain`, which a domain controller takes whole as the user name. */
  domain: string
  user: string
}

/** Splits a name as people type it: `DOMAIN\user`, `domain/user`, `user@domain` or `user`. */
export function parseLogonName(typed: string): LogonName {
  const at = typed.search(/[\\/]/)
  return { domain: typed.slice(0, Math.max(at, 0)).trim(), user: typed.slice(at + 1).trim() }
}

/** The domains that a name gives, before it or after an `@`, in upper case. */
export function typedDomains({ domain, user }: LogonName): string[] {
  const at = user.lastIndexOf('@')
  return [domain, at < 0 ? '' : user.slice(at + 1)].filter((name) => name !== '').map((name) => name.toUpperCase())
}
