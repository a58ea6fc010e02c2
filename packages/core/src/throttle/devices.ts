import { createHmac, hkdfSync, timingSafeEqual } from 'node:crypto'
import type { Cookies } from '../request/cookies.ts'
import type { RequestInfo } from '../request/types.ts'
import { normalizeName } from './names.ts'

const LIFETIME_SECONDS = 90 * 24 * 3600
/** People share computers. */
const MAX_MARKS = 5
const TAG_LENGTH = 22
/**
 * Format version 1 of a mark: `d1.<end>.<owner>.<signature>`. The end is in epoch seconds, the owner is a keyed hash of
 * the principal, and the signature covers the name that was typed too. A cookie joins its marks with `~`.
 */
const MARK = /^(d1\.(\d{1,12})\.([\w-]{22}))\.([\w-]{22})$/

/** A signed cookie marks the browsers in which a name has signed in. They get their own throttle counter, but no access. */
export class DeviceCookies {
  readonly #keys: Buffer[]
  readonly #cookie: Cookies['device']
  readonly #clock: () => number

  constructor(secrets: readonly Uint8Array[], cookie: Cookies['device'], clock: () => number) {
    this.#keys = secrets.map((secret) => Buffer.from(hkdfSync('sha256', secret, '', 'integrated-auth device v1', 32)))
    this.#cookie = cookie
    this.#clock = clock
  }

  /**
   * An id of the account that signed in under this name in this browser. It is the same in all of that account's
   * browsers, so someone with the same name in another domain gets no extra attempts by collecting cookies.
   */
  ownerOf(request: RequestInfo, typed: string): string | undefined {
    const name = normalizeName(typed)
    return this.#marks(request).find((mark) => this.#isFor(mark, name))?.[3]
  }

  /** The Set-Cookie line for a browser that has just signed in. */
  mark(request: RequestInfo, typed: string, principal: string): string {
    const name = normalizeName(typed)
    const key = this.#keys[0] as Buffer
    const body = `d1.${Math.floor(this.#clock() / 1000) + LIFETIME_SECONDS}.${tag(key, `owner ${principal}`)}`
    const others = this.#marks(request).filter((mark) => !this.#isFor(mark, name))
    const marks = [`${body}.${tag(key, `${body} ${name}`)}`, ...others.map(([text]) => text)]
    return this.#cookie.write(request, marks.slice(0, MAX_MARKS).join('~'), LIFETIME_SECONDS)
  }

  #marks(request: RequestInfo): RegExpExecArray[] {
    return this.#cookie
      .read(request)
      .flatMap((value) => value.split('~', MAX_MARKS))
      .map((text) => MARK.exec(text))
      .filter((mark) => mark !== null)
      .filter(([, , end]) => Number(end) * 1000 > this.#clock())
  }

  #isFor([, body, , , signature = '']: RegExpExecArray, name: string): boolean {
    return this.#keys.some((key) => timingSafeEqual(Buffer.from(signature), Buffer.from(tag(key, `${body} ${name}`))))
  }
}

function tag(key: Buffer, text: string): string {
  return createHmac('sha256', key).update(text).digest('base64url').slice(0, TAG_LENGTH)
}
