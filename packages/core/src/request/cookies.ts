import { fastifyCookie } from '@fastify/cookie'
import { type CookieKind, cookieNames } from '@integrated-auth/protocols/cookie-names'
import type { RequestInfo } from './types.ts'

/** Browsers send two of a name when paths or domains differ. More than a few only cost signature checks. */
const MAX_OF_A_NAME = 4
const SIGNED_OUT = 'out'
const SIGNED_OUT_SECONDS = 365 * 24 * 3600
const FAILURES_SECONDS = 5 * 60

/** Made once: the library takes a thirtieth of a whole sign-in to write a line. */
const [PLAIN_ATTRIBUTES, SECURE_ATTRIBUTES] = [false, true].map((secure) =>
  fastifyCookie.serialize('a', '', { path: '/', httpOnly: true, sameSite: 'lax', secure }).slice('a='.length),
)

/** Why a browser should get no challenge. The cookie is not signed, since forging it gains nothing. */
export interface ChallengeState {
  signedOut: boolean
  failures: number
}

/** One of our cookies. Over HTTPS only the `__Host-` name counts, which no sibling host or HTTP page can set. */
class Cookie {
  readonly #plain: string
  readonly #secure: string

  constructor(cookieName: string, kind: CookieKind) {
    const [plain, secure] = cookieNames(cookieName, kind)
    this.#plain = `${plain}=`
    this.#secure = `${secure}=`
  }

  /** Every value of the name, which a general parser would not give, and without parsing the other cookies. */
  read(request: RequestInfo): string[] {
    const values: string[] = []
    const header = request.headers.cookie
    if (header === undefined) return values
    const opening = request.secure ? this.#secure : this.#plain
    for (let start = header.indexOf(opening); start >= 0 && values.length < MAX_OF_A_NAME; ) {
      let end = header.indexOf(';', start)
      if (end < 0) end = header.length
      if (beginsCookie(header, start)) values.push(header.slice(start + opening.length, end).trimEnd())
      start = end === header.length ? -1 : header.indexOf(opening, end)
    }
    return values
  }

  /** The value must need no escaping. */
  write(request: RequestInfo, value: string, maxAge?: number): string {
    const { secure } = request
    const lifetime = maxAge === undefined ? '' : `; Max-Age=${maxAge}`
    return `${secure ? this.#secure : this.#plain}${value}${lifetime}${secure ? SECURE_ATTRIBUTES : PLAIN_ATTRIBUTES}`
  }

  clear(request: RequestInfo): string {
    return this.write(request, '', 0)
  }
}

/** False inside another cookie's name or value. */
function beginsCookie(header: string, start: number): boolean {
  let before = start - 1
  while (before >= 0 && header[before] === ' ') before--
  return before < 0 || header[before] === ';'
}

export class Cookies {
  readonly session: Cookie
  readonly device: Cookie
  readonly #state: Cookie

  constructor(name: string) {
    this.session = new Cookie(name, 'session')
    this.device = new Cookie(name, 'device')
    this.#state = new Cookie(name, 'state')
  }

  challengeState(request: RequestInfo): ChallengeState {
    const [value] = this.#state.read(request)
    return { signedOut: value === SIGNED_OUT, failures: /^\d{1,3}$/.test(value ?? '') ? Number(value) : 0 }
  }

  signedOut(request: RequestInfo): string {
    return this.#state.write(request, SIGNED_OUT, SIGNED_OUT_SECONDS)
  }

  failures(request: RequestInfo, count: number): string {
    return this.#state.write(request, String(Math.min(count, 999)), FAILURES_SECONDS)
  }

  /** Undefined for the usual browser, which has no such cookie. */
  clearChallengeState(request: RequestInfo): string | undefined {
    return this.#state.read(request).length === 0 ? undefined : this.#state.clear(request)
  }
}
