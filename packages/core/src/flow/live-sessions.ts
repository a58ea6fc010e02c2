import { AuthError } from '@integrated-auth/protocols/errors'
import type { Recheck } from '../admission/recheck.ts'
import { andThen, type MaybePromise } from '../maybe.ts'
import type { RequestInfo } from '../request/types.ts'
import type { Found, Rejection, Session, Sessions } from '../session/sessions.ts'

export const REJECTIONS: Record<Rejection, string> = {
  ERR_SESSION_INVALID: 'The session was not signed with any of the secrets',
  ERR_SESSION_EXPIRED: 'The session has expired',
  ERR_SESSION_REVOKED: 'The session was revoked',
  ERR_SESSION_ADDRESS: 'The session belongs to another address',
  ERR_SESSION_OTHER_APP: 'The session was issued under other rules, or with another store',
  ERR_SESSION_DATA_LOST: "The store does not hold the session's groups",
}

/** How long after its latest check a user with an open connection counts as active. */
const CONNECTED_FOR = 60_000

/** Tells whether a session still counts: by its times, the revocations, and the directory's latest word. */
export class LiveSessions {
  readonly #sessions: Sessions
  readonly #recheck: Recheck | undefined
  readonly #clock: () => number

  constructor(sessions: Sessions, recheck: Recheck | undefined, clock: () => number) {
    this.#sessions = sessions
    this.#recheck = recheck
    this.#clock = clock
  }

  /** The session of a token, or why it is over. Throws when the store or the directory leaves that unknown. */
  open(token: string, request: RequestInfo): MaybePromise<Found | AuthError> {
    return andThen(this.#sessions.find(token), (found): MaybePromise<Found | AuthError> => {
      const now = this.#clock()
      const session = this.#sessions.check(found, request, now)
      if (typeof session === 'string' || this.#recheck === undefined) return session
      return andThen(this.#recheck.freshAnswer(session.identity, now), () => {
        const objection = this.#objection(session, session.idleExpiresAt, now)
        if (objection?.status === 503) throw objection
        return objection ?? session
      })
    })
  }

  /** Has the user of a session that was just issued followed for as long as it can last. */
  follow(session: Session): void {
    this.#objection(session, session.idleExpiresAt, this.#clock())
  }

  /** Whether the directory's latest answer ends the session. */
  isOutdated(session: Session): boolean {
    const objection = this.#recheck?.objection(session, 0, this.#clock())
    return objection !== undefined && objection.status !== 503
  }

  /** For a request that was let in earlier. Idle time does not count: another process may have renewed the session. */
  ended(session: Session): AuthError | undefined {
    const now = this.#clock()
    const rejection =
      now >= session.identity.expiresAt
        ? 'ERR_SESSION_EXPIRED'
        : this.#sessions.isRevoked(session) && 'ERR_SESSION_REVOKED'
    if (rejection) return new AuthError(rejection, REJECTIONS[rejection])
    return this.#objection(session, now + CONNECTED_FOR, now) ?? this.#sessions.doubt()
  }

  #objection(session: Session, activeUntil: number, now: number): AuthError | undefined {
    const objection = this.#recheck?.objection(session, activeUntil, now)
    // Revoked, it stays over when the account comes back, and on nodes that do not ask. A failure is logged there.
    if (objection !== undefined && objection.status !== 503) this.#sessions.revoke(session).catch(() => undefined)
    return objection
  }
}
