import { COOKIE_SUFFIXES } from '@integrated-auth/protocols/cookie-names'
import { LRUCache } from 'lru-cache'
import { Cookie, CookieJar } from 'tough-cookie'
import type { Reply } from './sign-in.ts'

/** A jar for each origin. One jar would hand a session cookie to every port of its host (RFC 6265 8.5). */
export class CookieJars {
  // `max` would preallocate its arrays, for every user.
  readonly #jars = new LRUCache<string, CookieJar>({ maxSize: 1000, sizeCalculation: () => 1 })

  read(url: URL): Cookie[] {
    return this.#jars.get(url.origin)?.getCookiesSync(url.href) ?? []
  }

  /** Stores Set-Cookie lines, and returns the names of the cookies that they set or clear. */
  store(url: URL, lines: Reply['headers'][string]): string[] {
    if (lines === undefined) return []
    const jar = this.#jars.get(url.origin) ?? new CookieJar()
    this.#jars.set(url.origin, jar)
    const cookies = [lines].flat().flatMap((line) => Cookie.parse(line) ?? [])
    for (const cookie of cookies) jar.setCookieSync(cookie, url.href, { ignoreError: true })
    return cookies.map(({ key }) => key)
  }
}

/** An integrated-auth server sends this in place of a challenge while its `-state` cookie suppresses single sign-on. */
const CHALLENGE_SUPPRESSED = 'Bearer realm="integrated-auth"'

/**
 * A snapshot of the cookies for one handshake. If it picked up a parallel request's session cookie, the server would
 * carry out the first NTLM request, which is sent without its body.
 */
export class HandshakeCookies {
  readonly #jars: CookieJars
  readonly #url: URL
  #current: Cookie[]

  constructor(all: CookieJars, url: URL) {
    this.#jars = all
    this.#url = url
    this.#current = all.read(url)
  }

  /** The Cookie header: the caller's own cookies, then the kept ones of other names. */
  header(given: string | undefined): Record<string, string> {
    const callerNames = new Set(given?.split(';').map((pair) => pair.split('=')[0]?.trim()))
    const pairs = this.#current.filter(({ key }) => !callerNames.has(key)).map((cookie) => cookie.cookieString())
    return pairs.length === 0 ? {} : { cookie: (given ? [given, ...pairs] : pairs).join('; ') }
  }

  store(lines: Reply['headers'][string]): void {
    const names = this.#jars.store(this.#url, lines)
    const changed = this.#jars.read(this.#url).filter(({ key }) => names.includes(key))
    this.#current = [...this.#current.filter(({ key }) => !names.includes(key)), ...changed]
  }

  /** Drops the cookie that suppresses the challenge after a logout or failed sign-ins. True if there was one. */
  dropStateCookie({ status, headers }: Pick<Reply, 'status' | 'headers'>): boolean {
    if (status !== 401 || headers['www-authenticate'] !== CHALLENGE_SUPPRESSED) return false
    const found = this.#current.filter(({ key }) => key.endsWith(COOKIE_SUFFIXES.state))
    this.store(found.map(({ key, path, secure }) => `${key}=; Max-Age=0; Path=${path}${secure ? '; Secure' : ''}`))
    return found.length > 0
  }
}
