import { configError } from '@integrated-auth/protocols/errors'
import type { AdmissionOptions } from './admission/account-policy.ts'
import type { Domain } from './contracts/index.ts'
import type { EnvironmentOptions } from './environment.ts'
import type { AuthEvent } from './events.ts'
import type { HandshakeOptions } from './proof/handshake/handshake.ts'
import type { FallbackOptions } from './response/fallback.ts'
import type { ForwardAuthOptions } from './routes/forward-auth.ts'
import type { SessionOptions } from './session/options.ts'
import type { ThrottleOptions } from './throttle/throttle.ts'

/** The options that every adapter takes. docs/options.md describes them. */
export interface AuthOptions extends HandshakeOptions, AdmissionOptions, EnvironmentOptions {
  /** `activeDirectory()` or `testDomain()`. Gives `kerberos`, `ntlm`, `directory` and the form's password check. */
  domain?: Domain
  /** Required, unless `domain` has a secret or `proxy` is set. */
  session?: SessionOptions
  onEvent?: (event: AuthEvent) => unknown
  fallback?: FallbackOptions
  throttle?: ThrottleOptions
  /** Where the session routes are. Default: `/auth`. */
  prefix?: string
  /** The public path of an app behind a proxy that strips it, such as `/hr`. */
  basePath?: string
  /** Other origins whose pages may send unsafe requests and open WebSockets. */
  trustedOrigins?: readonly string[]
  /** Switch it off only where the app has a CSRF defence of its own. Default: true. */
  checkOrigin?: boolean
  /** Adds `GET /auth/verify` for nginx's `auth_request` and for Caddy. */
  forwardAuth?: ForwardAuthOptions
  /** Authenticates as a forward proxy does: 407 and the Proxy- headers, with no cookies and no routes. */
  proxy?: boolean
}

export const optionNames: readonly (keyof AuthOptions)[] = [
  'domain',
  'kerberos',
  'ntlm',
  'realms',
  'accounts',
  'session',
  'directory',
  'roles',
  'store',
  'channelBinding',
  'onSignIn',
  'onEvent',
  'fallback',
  'throttle',
  'prefix',
  'basePath',
  'trustedOrigins',
  'checkOrigin',
  'forwardAuth',
  'proxy',
  'clock',
  'logger',
]

export function readPrefix(prefix: unknown = '/auth'): string {
  const path = typeof prefix === 'string' ? prefix.trim().replace(/\/$/, '') : ''
  if (/^(\/(?!\.+(\/|$))[\w.~-]+)+$/.test(path)) return path
  throw configError('prefix must be a path such as /auth, of letters, digits, dots, dashes and underscores')
}
