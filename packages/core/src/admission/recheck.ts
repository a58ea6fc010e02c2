import { AuthError } from '@integrated-auth/protocols/errors'
import type { Account, Directory, Environment, Identity } from '../contracts/index.ts'
import type { MaybePromise } from '../maybe-promise.ts'
import type { Session } from '../session/sessions.ts'
import { tokenFingerprint } from '../session/token.ts'
import { directoryRefusal } from './account-rules.ts'
import { BackgroundChecks } from './background-checks.ts'
import type { AccountChanges } from './changes.ts'
import { type DirectoryQueue, silenceError } from './directory-queue.ts'
import { EntryReader } from './entry-reader.ts'
import type { KnownEntry } from './packed-entry.ts'
import { UrgentChecks } from './urgent-checks.ts'
import { entryOf, type TrackedUser, UserTable } from './user-table.ts'

export interface RecheckSettings {
  /** Milliseconds within which a change in the directory takes effect. */
  within: number
  whenDirectoryDown: 'allow' | 'refuse'
}

// As parts of `within`: a session may begin on an entry that is a quarter old, and the next round comes within a half.
// That leaves a quarter for the round itself.
const REUSED_FOR = 1 / 4
const ROUND_EVERY = 1 / 2
const GROUPS_SHARED_FOR = 1 / 8

/**
 * Compares sessions with the directory's latest entries, which it keeps in memory so that a cookie needs no I/O. A changed
 * entry ends nothing by itself: `SessionValidator` revokes the session at its next request, or its open connection's check.
 */
export class Recheck {
  readonly settings: RecheckSettings
  readonly #clock: () => number
  readonly #changes: AccountChanges
  readonly #table: UserTable
  readonly #reader: EntryReader
  readonly #urgent: UrgentChecks
  readonly #background: BackgroundChecks
  readonly #overloads = new WeakMap<Session, AuthError>()
  readonly #signInLookups = new Map<TrackedUser, { startedAt: number; done: Promise<void> }>()

  constructor(
    settings: RecheckSettings,
    directory: Directory,
    queue: DirectoryQueue,
    environment: Environment,
    changes: AccountChanges,
  ) {
    const { clock, log } = environment
    const table = new UserTable(log)
    const reader = new EntryReader(
      {
        directory,
        queue,
        table,
        environment,
        onFailure: () => this.#background.scheduleRetry(),
        onRecovery: () => this.#background.retrySoon(),
      },
      settings.within * GROUPS_SHARED_FOR,
    )
    this.settings = settings
    this.#clock = clock
    this.#changes = changes
    this.#table = table
    this.#reader = reader
    this.#urgent = new UrgentChecks(reader, queue)
    this.#background = new BackgroundChecks({ table, reader, queue, clock }, settings.within * ROUND_EVERY)
  }

  start(): void {
    this.#background.start()
  }

  close(): void {
    this.#background.close()
    this.#reader.close()
    this.#table.clear()
  }

  /** For a sign-in: an entry that was read at `notBefore` or later. */
  async entryForSignIn(account: Account, notBefore: number): Promise<KnownEntry> {
    const now = this.#clock()
    const reusedFor = this.settings.within * REUSED_FOR
    const user = this.#table.get(account)
    // The session does not exist yet. Its first check extends this.
    user.activeUntil = Math.max(user.activeUntil, now + reusedFor)
    const oldest = Math.min(Math.max(notBefore, now - reusedFor), now)
    if (user.version === 0 || user.checkedAt < oldest) await this.#lookUpOnce(user, oldest, now)
    return entryOf(user)
  }

  /** For a sign-in while the directory is down: the last entry, if that is newer than the proof. */
  lastEntry(account: Account, provenAt: number): KnownEntry {
    const user = this.#table.get(account)
    return user.checkedAt >= provenAt ? entryOf(user) : undefined
  }

  /**
   * For a request. Like `checkSession()`, but it waits for the directory if both the sign-in and the entry are too old, as
   * after a restart. It then rejects with ERR_OVERLOADED if the directory is too busy.
   */
  checkRequest(session: Session, now: number): MaybePromise<AuthError | undefined> {
    const { identity } = session
    const user = this.#table.get(identity)
    if (this.#needsLookup(user, identity, now)) return this.#checkFirst(user, session, now)
    return this.#trackAndCheck(user, session, session.idleExpiresAt, now)
  }

  /** Why the session must end, by the entry at hand. The user is checked in the background until `activeUntil`. */
  checkSession(session: Session, activeUntil: number, now: number): AuthError | undefined {
    const { identity } = session
    const user = this.#table.get(identity)
    const refusal = this.#trackAndCheck(user, session, activeUntil, now)
    if (refusal !== undefined || activeUntil < now || !this.#needsLookup(user, identity, now)) return refusal
    // The background checks are late for an open connection. It ends if even an urgent check does not get through.
    const overload = this.#overloads.get(session)
    if (overload === undefined) {
      this.#urgent.check(user, identity.groupSids).catch((error) => this.#overloads.set(session, error))
    }
    return overload
  }

  #needsLookup(user: TrackedUser, { authenticatedAt }: Identity, now: number): boolean {
    const { within } = this.settings
    const isRecent = now - user.checkedAt < within || now - authenticatedAt < within * ROUND_EVERY
    // After a failed lookup, requests do not wait for another, and `whenDirectoryDown` decides.
    return !isRecent && user.failure === undefined
  }

  /** False if the directory has no entry for the user, or has failed to give it. */
  isFollowed(account: Account): boolean {
    const { failure, version, packedEntry } = this.#table.get(account)
    return failure === undefined && (version === 0 || packedEntry !== '')
  }

  async #checkFirst(user: TrackedUser, session: Session, now: number): Promise<AuthError | undefined> {
    // A round would otherwise drop the user as idle.
    user.activeUntil = Math.max(user.activeUntil, session.idleExpiresAt)
    await this.#urgent.check(user, session.identity.groupSids)
    return this.#trackAndCheck(user, session, session.idleExpiresAt, now)
  }

  #trackAndCheck(user: TrackedUser, session: Session, activeUntil: number, now: number): AuthError | undefined {
    const { identity } = session
    if (activeUntil > user.activeUntil) {
      if (user.activeUntil < now) this.#background.add(user, identity.groupSids)
      user.activeUntil = activeUntil
    }
    const hasExpired = user.expiresAt !== undefined && user.expiresAt <= now
    if ((session.checkedEntryVersion !== user.version || hasExpired) && user.checkedAt >= identity.authenticatedAt) {
      const token = tokenFingerprint(session.token)
      const refusal = token === user.agreedToken && !hasExpired ? undefined : this.#compare(session, entryOf(user), now)
      if (refusal !== undefined) return refusal
      if (this.#changes.knowsRoles) {
        user.agreedToken = token
        session.checkedEntryVersion = user.version
      }
    }
    if (this.settings.whenDirectoryDown === 'allow') return undefined
    if (now - Math.max(user.checkedAt, identity.authenticatedAt) < this.settings.within) return undefined
    const { message } = user.failure ?? silenceError()
    return new AuthError('ERR_DC_UNAVAILABLE', `${identity.principal} cannot be checked again: ${message}`)
  }

  #compare({ identity, attributesHash }: Session, entry: KnownEntry, now: number): AuthError | undefined {
    const refusal = directoryRefusal(identity, entry, identity.authenticatedAt, now)
    if (refusal !== undefined || !entry) return refusal
    const change = this.#changes.since(identity, attributesHash, entry)
    if (change === undefined) return undefined
    const message = `The ${change.what} of ${identity.principal} ${change.what === 'name' ? 'has' : 'have'} changed`
    return new AuthError('ERR_SESSION_REVOKED', message, { details: change.details })
  }

  /** A browser signs in on several connections at once. They share a lookup, unless it began too early. */
  #lookUpOnce(user: TrackedUser, notBefore: number, now: number): Promise<void> {
    const current = this.#signInLookups.get(user)
    if (current !== undefined && current.startedAt >= notBefore) return current.done
    const done: Promise<void> = this.#reader.read(user, 'high').finally(() => {
      if (this.#signInLookups.get(user)?.done === done) this.#signInLookups.delete(user)
    })
    this.#signInLookups.set(user, { startedAt: now, done })
    return done
  }
}
