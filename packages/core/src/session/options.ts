import { DEFAULT_COOKIE_NAME } from '@integrated-auth/protocols/cookie-names'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, oneOf, positiveNumber } from '@integrated-auth/protocols/options'

export interface SessionOptions {
  /** At least 32 bytes. In a list, the first signs and all verify. */
  secret: string | Uint8Array | readonly (string | Uint8Array)[]
  /** Milliseconds. Default: 20 minutes. */
  idleTimeout?: number
  /** Milliseconds. Default: 8 hours. */
  maxAge?: number
  /** Default: `integrated-auth`. On HTTPS it gets the `__Host-` prefix. */
  cookieName?: string
  /** Honours a session only from the address that signed in. Default: false. */
  bindToAddress?: boolean
  /** What existing sessions get while logouts on other nodes cannot be learnt of. Default: `allow`. */
  whenStoreDown?: 'allow' | 'refuse'
  /** Milliseconds within which the directory's word on an account and its groups takes effect. Default: never. */
  recheck?: number | false
  /** What sign-ins and sessions get while `recheck` has no answer. Default: `allow`. */
  whenDirectoryDown?: 'allow' | 'refuse'
}

export type SessionSettings = Required<Omit<SessionOptions, 'secret' | 'recheck'>> & {
  secrets: Uint8Array[]
  recheck: number | undefined
}

const MIN_SECRET_BYTES = 32
export const LONGEST_SESSION: number = 366 * 24 * 3_600_000
const MAKE_ONE = 'Make one with: openssl rand -base64 32'

export function sessionSettings(options: Partial<SessionOptions> | undefined): SessionSettings {
  if (options === undefined) throw configError(`session.secret is missing. ${MAKE_ONE}`)
  checkOptions('session', options, [
    'secret',
    'idleTimeout',
    'maxAge',
    'cookieName',
    'bindToAddress',
    'whenStoreDown',
    'recheck',
    'whenDirectoryDown',
  ])
  const cookieName = options.cookieName ?? DEFAULT_COOKIE_NAME
  if (typeof cookieName !== 'string' || !/^(?!__)[\w.-]{1,64}$/.test(cookieName)) {
    throw configError(
      'session.cookieName takes up to 64 letters, digits, dots, dashes and underscores, and no __ prefix',
    )
  }
  if (options.whenDirectoryDown === 'refuse' && !options.recheck) {
    throw configError('session.whenDirectoryDown does nothing without session.recheck. Set that too')
  }
  return {
    secrets: readSecrets(options.secret),
    idleTimeout: duration('session.idleTimeout', options.idleTimeout, 20 * 60_000),
    maxAge: duration('session.maxAge', options.maxAge, 8 * 3_600_000),
    cookieName,
    bindToAddress: flag('session.bindToAddress', options.bindToAddress, false),
    whenStoreDown: oneOf('session.whenStoreDown', options.whenStoreDown, ['allow', 'refuse'], 'allow'),
    recheck:
      options.recheck === undefined || options.recheck === false
        ? undefined
        : duration('session.recheck', options.recheck, 0),
    whenDirectoryDown: oneOf('session.whenDirectoryDown', options.whenDirectoryDown, ['allow', 'refuse'], 'allow'),
  }
}

function duration(name: string, value: number | undefined, fallback: number): number {
  const milliseconds = Math.ceil(positiveNumber(name, value, fallback))
  if (milliseconds > LONGEST_SESSION) throw configError(`${name} is in milliseconds, and may be a year at most`)
  return milliseconds
}

function readSecrets(secret: unknown): Uint8Array[] {
  const list: unknown[] = Array.isArray(secret) ? secret : [secret]
  if (list.length === 0) throw configError(`session.secret is an empty list. ${MAKE_ONE}`)
  return list.map((item, index) => {
    const name = Array.isArray(secret) ? `session.secret[${index}]` : 'session.secret'
    // Trimmed, so that a secret read from a file equals the same one from a variable on another node.
    const bytes = typeof item === 'string' ? Buffer.from(item.trim()) : item
    if (!(bytes instanceof Uint8Array)) throw configError(`${name} is missing. ${MAKE_ONE}`)
    if (bytes.length < MIN_SECRET_BYTES) {
      throw configError(`${name} has ${bytes.length} bytes and needs at least ${MIN_SECRET_BYTES}. ${MAKE_ONE}`)
    }
    return bytes
  })
}
