import type { AuthorizedUser } from '../admission/account-policy.ts'
import { isRenamed } from '../admission/changes.ts'
import type { Reporter } from '../events.ts'
import { parseAuthorization } from '../request/authorization-header.ts'
import type { Cookies } from '../request/cookies.ts'
import type { AuthRequest } from '../request/types.ts'
import type { RevocationSnapshot, Session, Sessions } from '../session/sessions.ts'
import { sessionId } from '../session/token.ts'
import type { DeviceCookies } from '../throttle/devices.ts'
import type { Verified } from './credential-verifier.ts'
import type { Authenticated } from './outcome.ts'
import type { SessionValidator } from './session-validator.ts'
import { yieldIfBusy } from './yield-if-busy.ts'

interface IssuerDependencies {
  sessions: Sessions
  validator: SessionValidator
  /** Absent for a forward proxy, whose sessions last for one request. */
  cookies: Cookies | undefined
  devices: DeviceCookies | undefined
  reporter: Reporter
  clock: () => number
}

/** Creates and renews the session of a request, with the cookies that go out in the response. */
export class SessionIssuer {
  readonly #deps: IssuerDependencies
  #warnedOfProxy = false

  constructor(dependencies: IssuerDependencies) {
    this.#deps = dependencies
  }

  /** Taken as a sign-in begins, so that a revocation which arrives during the sign-in ends its session too. */
  snapshot(): RevocationSnapshot {
    return this.#deps.sessions.snapshot()
  }

  async createSession(
    request: AuthRequest,
    verified: Verified,
    { user, attributesHash }: AuthorizedUser,
    snapshot: RevocationSnapshot,
  ): Promise<Authenticated> {
    const { sessions, validator, cookies } = this.#deps
    const { via, spnego, finalToken, headers, expiresAt: notAfter, delegatedCredential } = verified
    const oldTokens = cookies?.session.read(request) ?? []
    const isOutdated = (old: Session): boolean => isRenamed(old.identity, user) || validator.isOutdated(old)
    const id = oldTokens.length > 0 ? await sessions.successorId(oldTokens, user, isOutdated) : undefined
    // For a user in many groups, this takes as long as opening the ticket did.
    const session = await yieldIfBusy(() =>
      sessions.create(user, { snapshot, mechanism: user.mechanism, notAfter, client: request, id, attributesHash }),
    )
    validator.watch(session)
    for (const token of oldTokens) {
      if (sessionId(token) !== sessionId(session.token)) await this.#endReplacedSession(token, request)
    }
    if (cookies !== undefined) headers['set-cookie'] = this.#signInCookies(request, cookies, session, verified)
    const authentication = { via, spnego, finalToken, idleExpiresAt: session.idleExpiresAt }
    return { type: 'authenticated', session, authentication, delegatedCredential, headers }
  }

  /** Goes on with a valid session. About once a minute its cookie is renewed, which restarts the idle timeout. */
  resume(request: AuthRequest, current: Session, via: 'cookie' | 'bearer'): Authenticated {
    const { cookies, clock } = this.#deps
    const renews = via === 'cookie' && cookies !== undefined && clock() >= current.renewAt
    const session = renews ? this.renew(request, current) : current
    const headers = renews ? { 'set-cookie': [cookies.session.write(request, session.token)] } : undefined
    const authentication = { via, spnego: false, finalToken: false, idleExpiresAt: session.idleExpiresAt }
    return { type: 'authenticated', session, authentication, headers }
  }

  renew(request: AuthRequest, session: Session): Session {
    const renewed = this.#deps.sessions.renew(session, request)
    this.#deps.validator.watch(renewed)
    return renewed
  }

  /** Two cookies at most, since nginx's auth_request passes on no more. The device cookie can wait for a later sign-in. */
  #signInCookies(
    request: AuthRequest,
    cookies: Cookies,
    { token, identity }: Session,
    { via, claimedName }: Verified,
  ): string[] {
    this.#warnOfUntrustedProxy(request)
    // The browser would go on sending the Basic password of its last user, so it is marked as after a logout.
    const hasCachedBasic = via === 'form' && parseAuthorization(request.headers.authorization)?.scheme === 'basic'
    const clearState = identity.mechanism === 'password' ? undefined : cookies.clearChallengeState(request)
    const state = hasCachedBasic ? cookies.signedOut(request) : clearState
    const second = state ?? (claimedName && this.#deps.devices?.mark(request, claimedName, identity.principal))
    return [cookies.session.write(request, token), ...(second ? [second] : [])]
  }

  /** Otherwise the response to a request that is still open could give the browser its last user's cookie back. */
  async #endReplacedSession(token: string, request: AuthRequest): Promise<void> {
    // If the store fails, the session still ends in this process. That is logged, and the write is tried again.
    const replaced = await this.#deps.sessions.signOut(token).catch(() => undefined)
    if (replaced !== undefined) this.#deps.reporter.success('logout', request, replaced)
  }

  /** Behind a proxy that is not trusted, everything seems to work, so only this warning shows the mistake. */
  #warnOfUntrustedProxy(request: AuthRequest): void {
    if (this.#warnedOfProxy || request.headers['x-forwarded-proto'] !== 'https' || request.secure) return
    this.#warnedOfProxy = true
    request.log.warn(
      { address: request.address },
      'X-Forwarded-Proto came from an address that is not a trusted proxy. If it is your proxy, set trustProxy ' +
        '("trust proxy" in Express): until then cookies are not Secure, and all its users share one throttle',
    )
  }
}
