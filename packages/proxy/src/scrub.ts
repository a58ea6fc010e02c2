import { allCookieNames, DEFAULT_COOKIE_NAME } from '@integrated-auth/protocols/cookie-names'

/** Headers as Node, Fastify and undici hold them. */
export type HeaderMap = Record<string, string | string[] | undefined>

/** Whichever emitter is in use, the upstream may honour another's headers too. */
const IDENTITY_HEADER = /^(?:(?:proxy-)?authorization$|x-auth-couchdb-|(?:x-)?remote-(?:user|groups|email|name)$)/

/** CGI, PHP and WSGI upstreams cannot tell `X_Remote.User` from `X-Remote-User`. */
export function canonical(name: string): string {
  return name
    .trim()
    .toLowerCase()
    .replace(/[^a-z\d]/g, '-')
}

/** Takes out of requests and responses whatever could pass for identity. */
export class Scrubber {
  readonly #headers: ReadonlySet<string>
  readonly #cookies: ReadonlySet<string>

  constructor(headerNames: readonly string[], cookieName: string = DEFAULT_COOKIE_NAME) {
    this.#headers = new Set(headerNames.map(canonical))
    const names = [DEFAULT_COOKIE_NAME, cookieName].flatMap(allCookieNames)
    this.#cookies = new Set(names.map((name) => name.toLowerCase()))
  }

  request(incoming: Readonly<HeaderMap>): HeaderMap {
    return this.#copy(incoming, (name, value) => {
      if (name === 'cookie') return without(value, ';', (pair) => this.#isSession(pair))
      // The next hop removes the headers that Connection lists (RFC 9110 7.6.1), and those would now be ours.
      if (name === 'connection' || name === 'proxy-connection') {
        return without(value, ',', (listed) => this.#isIdentity(listed))
      }
      return value
    })
  }

  response(outgoing: Readonly<HeaderMap>): HeaderMap {
    return this.#copy(outgoing, (name, value) => {
      // The upstream's own challenge would open a password prompt that can never succeed.
      if (name === 'www-authenticate') return undefined
      if (name !== 'set-cookie') return value
      const kept = [value].flat().filter((cookie) => !this.#isSession(cookie.split(';', 1)[0] as string))
      return kept.length === 0 ? undefined : kept
    })
  }

  #copy(headers: Readonly<HeaderMap>, edit: (name: string, value: string | string[]) => HeaderMap[string]): HeaderMap {
    const copy: HeaderMap = {}
    for (const [given, value] of Object.entries(headers)) {
      const name = given.toLowerCase()
      if (value === undefined || name === '__proto__' || this.#isIdentity(name)) continue
      const kept = edit(name, value)
      if (kept !== undefined) copy[name] = kept
    }
    return copy
  }

  #isIdentity(name: string): boolean {
    const known = canonical(name)
    return this.#headers.has(known) || IDENTITY_HEADER.test(known)
  }

  #isSession(pair: string): boolean {
    // Anywhere in the pair, since some servers also begin a new cookie after a comma or a space.
    if (/(?:^|[^\w.-])AuthSession\s*=/i.test(pair)) return true
    const [name = '', value = ''] = pair.split('=', 2)
    return this.#cookies.has(name.trim().toLowerCase()) || /^\s*"?ia1\./.test(value)
  }
}

function without(list: string | string[], separator: string, unwanted: (item: string) => boolean): string | undefined {
  const items = [list].flat().flatMap((line) => line.split(separator).map((item) => item.trimStart()))
  return items.filter((item) => item !== '' && !unwanted(item)).join(`${separator} `) || undefined
}
