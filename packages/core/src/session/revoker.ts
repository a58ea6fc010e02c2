import { setTimeout as sleep } from 'node:timers/promises'
import type { Identity, Store } from '../contracts/index.ts'
import { digest } from '../digest.ts'
import { LONGEST_SESSION } from './options.ts'
import type { RevocationSync } from './revocation-sync.ts'
import { sessionSubject, ticketsSubject, userSubject } from './subjects.ts'
import type { TokenFields } from './token.ts'

/** Past this many logouts in one session lifetime, one entry for the user replaces an entry for each session. */
const MAX_LOGOUTS_PER_USER = 100
/** A ticket can be renewed for 7 days by default. */
const TICKETS_REVOKED_FOR = 31 * 24 * 3_600_000

/** Writes revocations, each of which lasts as long as anything that it could end. */
export class Revoker {
  readonly #sync: RevocationSync
  readonly #store: Store
  readonly #clock: () => number
  readonly #maxAge: number

  constructor(sync: RevocationSync, store: Store, clock: () => number, maxAge: number) {
    this.#sync = sync
    this.#store = store
    this.#clock = clock
    this.#maxAge = maxAge
  }

  async revokeSession({ id, authenticatedAt, expiresAt }: TokenFields, owner: Identity | undefined): Promise<void> {
    const what = owner === undefined ? 'a session' : `a session of ${owner.principal}`
    const person = owner?.sid ?? owner?.principal
    if (person !== undefined && (await this.#countLogout(person)) > MAX_LOGOUTS_PER_USER) {
      return this.#revoke(userSubject(person), LONGEST_SESSION, what, authenticatedAt)
    }
    return this.#revoke(sessionSubject(id), Math.max(this.#maxAge, expiresAt - this.#now()), what, authenticatedAt)
  }

  /** Another app on the same store may have longer sessions than this one, so the entry outlasts the longest possible. */
  revokeUser(user: string): Promise<void> {
    return this.#revoke(userSubject(user), LONGEST_SESSION, `the sessions of ${user}`)
  }

  /** Refuses the tickets of the user's logons so far, and ends their sessions. */
  async revokeTickets(user: string): Promise<void> {
    const tickets = this.#revoke(ticketsSubject(user), TICKETS_REVOKED_FOR, `the tickets of ${user}`)
    await Promise.all([tickets, this.revokeUser(user)])
    // A ticket gives its logon time to the second. After this wait every node has heard, and a new logon is later.
    await sleep(1000)
    // Nodes of the first release do not know of ticket revocations, and may have made sessions meanwhile.
    await this.revokeUser(user)
  }

  /** When the store is down the logout must still take effect here, so a failed count is no reason to stop. */
  #countLogout(person: string): Promise<number> {
    return this.#store.increment(`logouts:${digest(person)}`, this.#maxAge).catch(() => 0)
  }

  #revoke(subject: string, lifetime: number, what: string, notBefore = 0): Promise<void> {
    const at = Math.max(this.#now(), notBefore, this.#sync.local.revokedAt(subject) + 1)
    return this.#sync.revoke({ subject, at, until: at + lifetime }, what)
  }

  #now(): number {
    return Math.floor(this.#clock())
  }
}
