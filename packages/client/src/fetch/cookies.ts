import { LRUCache } from 'lru-cache'
import { Cookie, CookieJar } from 'tough-cookie'
import type { Reply } from './sign-in.ts'

/** A jar for each origin. One jar would hand a session cookie to every port of its host (RFC 6265 8.5). */
export class Cookies {
  // `max` would set the room aside at once, for each user.
  readonly #jars = new LRUCache<string, CookieJar>({ maxSize: 1000, sizeCalculation: () => 1 })

  read(url: URL): Cookie[] {
    return this.#jars.get(url.origin)?.getCookiesSync(url.href) ?? []
  }

  /** Gives the names that the lines set or clear. */
  keep(url: URL, lines: Reply['headers'][string]): string[] {
    if (lines === undefined) return []
    const jar = this.#jars.get(url.origin) ?? new CookieJar()
    this.#jars.set(url.origin, jar)
    const cookies = [lines].flat().flatMap((line) => Cookie.parse(line) ?? [])
    for (const cookie of cookies) jar.setCookieSync(cookie, url.href, { ignoreError: true })
    return cookies.map(({ key }) => key)
  }
}

/** How this package's server says that a cookie of its own, and not the route, keeps it from challenging. */
const WITHHELD = 'Bearer realm="integrated-auth"'

/**
 * The cookies for the legs of one request. They ignore what parallel requests are given: with another's session, the
 * leg that has no body would be carried out.
 */
export class LegCookies {
  readonly #all: Cookies
  readonly #url: URL
  #held: Cookie[]

  constructor(all: Cookies, url: URL) {
    this.#all = all
    this.#url = url
    this.#held = all.read(url)
  }

  /** The Cookie header: the caller's own cookies, then the kept ones of other names. */
  header(given: string | undefined): Record<string, string> {
    const own = new Set(given?.split(';').map((pair) => pair.split('=')[0]?.trim()))
    const pairs = this.#held.filter(({ key }) => !own.has(key)).map((cookie) => cookie.cookieString())
    return pairs.length === 0 ? {} : { cookie: (given ? [given, ...pairs] : pairs).join('; ') }
  }

  keep(lines: Reply['headers'][string]): void {
    const names = this.#all.keep(this.#url, lines)
    const changed = this.#all.read(this.#url).filter(({ key }) => names.includes(key))
    this.#held = [...this.#held.filter(({ key }) => !names.includes(key)), ...changed]
  }

  /** A logout or failed sign-ins leave a cookie that spares a browser the challenge. True if one was dropped. */
  dropSilencing({ status, headers }: Pick<Reply, 'status' | 'headers'>): boolean {
    if (status !== 401 || headers['www-authenticate'] !== WITHHELD) return false
    const found = this.#held.filter(({ key }) => key.endsWith('-state'))
    this.keep(found.map(({ key, path, secure }) => `${key}=; Max-Age=0; Path=${path}${secure ? '; Secure' : ''}`))
    return found.length > 0
  }
}
