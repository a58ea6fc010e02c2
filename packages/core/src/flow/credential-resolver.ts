import { AuthError } from '@integrated-auth/protocols/errors'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { LRUCache } from 'lru-cache'
import type { Identity } from '../contracts/index.ts'
import type { Reporter } from '../events.ts'
import { andThen, type MaybePromise } from '../maybe-promise.ts'
import {
  type AuthorizationHeader,
  decodeBasic,
  isNtlmType1,
  parseAuthorization,
} from '../request/authorization-header.ts'
import type { Cookies } from '../request/cookies.ts'
import type { AuthRequest } from '../request/types.ts'
import type { ReauthGrants } from '../session/reauth-grants.ts'
import type { Session, Sessions } from '../session/sessions.ts'
import { sessionId } from '../session/token.ts'
import { type SessionValidator, sessionError } from './session-validator.ts'

/** Who wants a new sign-in although there may be a session: nobody, a route with `fresh`, or the user. */
export type ReauthMode = 'none' | 'route' | 'user'

export type SignInCredentials =
  | { type: 'password'; via: 'basic' | 'form'; username: string; password: string }
  | {
      type: 'token'
      via: 'negotiate' | 'ntlm'
      base64: string
      /** The request's session, if it began with a typed password and the user has not asked to replace it. */
      passwordSession: { session: Session; reauth: ReauthMode } | undefined
    }

export type ResolvedCredentials = SignInCredentials | { type: 'session'; via: 'cookie' | 'bearer'; session: Session }

type Resolution = MaybePromise<ResolvedCredentials | undefined>

interface ResolverDependencies {
  /** `authorization`, or `proxy-authorization`. */
  headerName: string
  acceptsBasic: boolean
  /** Absent for a forward proxy, which has no sessions. */
  cookies: Cookies | undefined
  sessions: Pick<Sessions, 'hasPasswordSession'>
  validator: SessionValidator
  reauthGrants: ReauthGrants
  reporter: Reporter
}

/** Chooses between a request's session cookie and its Authorization header. */
export class CredentialResolver {
  readonly #deps: ResolverDependencies
  /** By session id, the name sent with Basic where the identity does not show it, as for a UPN. */
  readonly #basicNames = new LRUCache<string, string>({ max: 10_000 })

  constructor(dependencies: ResolverDependencies) {
    this.#deps = dependencies
  }

  /** Undefined when the request has nothing that could let it in. Throws for a bad bearer token. */
  resolve(request: AuthRequest, reauth: ReauthMode): Resolution {
    const header = this.readHeader(request)
    if (header === undefined) {
      return andThen(this.#cookieSession(request), (session) => this.fromCookie(request, session, reauth))
    }
    const { scheme, value } = header
    if (scheme === 'bearer') {
      if (reauth !== 'none') return undefined
      return andThen(this.bearerSession(request, value), (session) => ({ type: 'session', via: 'bearer', session }))
    }
    return andThen(this.#cookieSession(request), (session): Resolution => {
      if (reauth !== 'user' && !this.#shouldUseCredentials(request, header, session)) {
        return this.fromCookie(request, session, reauth)
      }
      if (scheme === 'basic') return this.#fromBasic(value, reauth === 'none' ? session : undefined)
      const keepsSession = reauth !== 'user' && session?.identity.mechanism === 'password'
      return {
        type: 'token',
        via: scheme,
        base64: value,
        passwordSession: keepsSession ? { session, reauth } : undefined,
      }
    })
  }

  /** The Authorization header, if this app accepts its scheme. */
  readHeader(request: AuthRequest): AuthorizationHeader | undefined {
    const { headerName, acceptsBasic, cookies } = this.#deps
    const header = parseAuthorization(request.headers[headerName])
    if (header?.scheme === 'basic' && !acceptsBasic) return undefined
    return header?.scheme === 'bearer' && cookies === undefined ? undefined : header
  }

  /** On a `fresh` route the cookie counts only directly after a sign-in at the form. */
  fromCookie(request: AuthRequest, session: Session | undefined, reauth: ReauthMode): Resolution {
    if (session === undefined || reauth === 'user') return undefined
    const resolved = { type: 'session', via: 'cookie', session } as const
    if (reauth === 'none') return resolved
    return this.#deps.reauthGrants.consume(session, request).then((granted) => (granted ? resolved : undefined))
  }

  bearerSession(request: AuthRequest, token: string): MaybePromise<Session> {
    return andThen(this.#deps.validator.validate(token, request), (result) => {
      if (typeof result === 'string' || result instanceof AuthError) throw sessionError(result)
      return result
    })
  }

  rememberBasicName({ identity, token }: Session, username: string): void {
    const typed = username.toLowerCase()
    // The id is copied, since a slice would keep the whole token in memory.
    if (!hasName(identity, typed)) this.#basicNames.set(Buffer.from(sessionId(token)).toString(), typed)
  }

  /** A browser repeats Basic with every request. While it names the session's user, the domain is not asked again. */
  #fromBasic(base64: string, session: Session | undefined): ResolvedCredentials {
    const { username, password } = decodeBasic(base64)
    const typed = username.toLowerCase()
    if (session && (hasName(session.identity, typed) || this.#basicNames.get(sessionId(session.token)) === typed)) {
      return { type: 'session', via: 'cookie', session }
    }
    return { type: 'password', via: 'basic', username, password }
  }

  /** The session of the first valid cookie. The invalid ones before it are logged. */
  #cookieSession(
    request: AuthRequest,
    tokens: string[] | undefined = this.#deps.cookies?.session.read(request),
  ): MaybePromise<Session | undefined> {
    const token = tokens?.[0]
    if (token === undefined) return undefined
    return andThen(this.#deps.validator.validate(token, request), (result) => {
      if (typeof result !== 'string' && 'token' in result) return result
      if (result === 'ERR_SESSION_EXPIRED') request.log.debug({ code: result }, 'The session has expired')
      else this.#deps.reporter.refusal(sessionError(result), request, {})
      return this.#cookieSession(request, tokens?.slice(1))
    })
  }

  /**
   * Browsers send cached credentials unasked. They are ignored after a logout, and after a session that began with a
   * typed password has expired, since the person who typed it may not be the computer's user.
   */
  #shouldUseCredentials(request: AuthRequest, header: AuthorizationHeader, session: Session | undefined): boolean {
    const { cookies, sessions } = this.#deps
    if (cookies === undefined) return true
    const ignore =
      cookies.challengeState(request).signedOut ||
      (session === undefined && header.scheme !== 'basic' && sessions.hasPasswordSession(cookies.session.read(request)))
    return !ignore || isNtlmType1(header)
  }
}

/** The UPN does not count: another domain's administrator can set it to the name of one of our users. */
function hasName({ name, principal, domain, realm }: Identity, typed: string): boolean {
  const logon = parseLogonName(typed)
  const among = (text: string, known: (string | undefined)[]): boolean =>
    known.some((one) => one?.toLowerCase() === text)
  return among(logon.user, [name, principal]) && among(logon.domain, ['', domain, realm])
}
