import { AuthError } from '@integrated-auth/protocols/errors'
import type { ChecksByRealm } from '../admission/checks-by-realm.ts'
import { andThen, type MaybePromise } from '../maybe-promise.ts'
import type { RequestInfo } from '../request/types.ts'
import type { Session, SessionErrorCode, SessionLookup, Sessions } from '../session/sessions.ts'

const MESSAGES: Record<SessionErrorCode, string> = {
  ERR_SESSION_INVALID: 'The session was not signed with any of the secrets',
  ERR_SESSION_EXPIRED: 'The session has expired',
  ERR_SESSION_REVOKED: 'The session was revoked',
  ERR_SESSION_ADDRESS: 'The session belongs to another address',
  ERR_SESSION_OTHER_APP: 'The session was issued under other rules, or with another store',
  ERR_SESSION_DATA_LOST: "The store does not hold the session's groups",
}

/** A user with an open WebSocket or stream counts as active for this long after the connection was last checked. */
const CONNECTION_ACTIVE_MS = 60_000

export function sessionError(reason: SessionErrorCode | AuthError): AuthError {
  return typeof reason === 'string' ? new AuthError(reason, MESSAGES[reason]) : reason
}

/** A 503 only says that the directory could not be asked. Any other refusal ends the session. */
function isFinal(refusal: AuthError | undefined): boolean {
  return refusal !== undefined && refusal.status !== 503
}

/**
 * Checks that a session is still valid: not expired, not revoked, and not outdated by a change in the directory. It
 * revokes one that is outdated.
 */
export class SessionValidator {
  readonly #sessions: Sessions
  readonly #recheck: ChecksByRealm | undefined
  readonly #clock: () => number

  constructor(sessions: Sessions, recheck: ChecksByRealm | undefined, clock: () => number) {
    this.#sessions = sessions
    this.#recheck = recheck
    this.#clock = clock
  }

  /** The session of a token, or why it is not valid. Throws a 503 error when the store or directory cannot say. */
  validate(token: string, request: RequestInfo): MaybePromise<SessionLookup | AuthError> {
    return andThen(this.#sessions.find(token), (found): MaybePromise<SessionLookup | AuthError> => {
      const now = this.#clock()
      const session = this.#sessions.check(found, request, now)
      if (typeof session === 'string' || this.#recheck === undefined) return session
      const refusal = this.#recheck.checkRequest(session, now)
      return refusal === undefined ? session : this.#afterRecheck(session, refusal)
    })
  }

  /** Registers the user for background directory checks until the session idles out. Throws if it has just ended. */
  watch(session: Session): void {
    const refusal = this.#checkAndRevoke(session, session.idleExpiresAt, this.#clock())
    if (isFinal(refusal)) throw refusal
  }

  /** Whether the account has changed in the directory since the sign-in. */
  isOutdated(session: Session): boolean {
    const refusal = this.#recheck?.checkSession(session, 0, this.#clock())
    return isFinal(refusal)
  }

  /** For an open connection. The idle timeout does not count, since another process may have renewed the session. */
  endReason(session: Session): AuthError | undefined {
    const now = this.#clock()
    if (now >= session.identity.expiresAt) return sessionError('ERR_SESSION_EXPIRED')
    if (this.#sessions.isRevoked(session)) return sessionError('ERR_SESSION_REVOKED')
    return this.#checkAndRevoke(session, now + CONNECTION_ACTIVE_MS, now) ?? this.#sessions.storeError()
  }

  #afterRecheck(session: Session, result: MaybePromise<AuthError | undefined>): MaybePromise<Session | AuthError> {
    return andThen(result, (refusal) => {
      if (refusal?.status === 503) throw refusal
      return this.#revokeIfRefused(session, refusal) ?? session
    })
  }

  #checkAndRevoke(session: Session, activeUntil: number, now: number): AuthError | undefined {
    return this.#revokeIfRefused(session, this.#recheck?.checkSession(session, activeUntil, now))
  }

  #revokeIfRefused(session: Session, refusal: AuthError | undefined): AuthError | undefined {
    // Revoking ends the session on the other nodes too, and for good, even if the account is enabled again.
    if (isFinal(refusal)) this.#sessions.revoke(session).catch(() => undefined)
    return refusal
  }
}
