import type { Priority } from '@integrated-auth/protocols/concurrency'
import type { AuthError } from '@integrated-auth/protocols/errors'
import type { Account, Directory, DirectoryEntry, Environment } from '../contracts/index.ts'
import { asAuthError } from '../events.ts'
import { directoryRefusal } from './account-rules.ts'
import type { Batch } from './batches.ts'
import { type DirectoryQueue, hidesGroups, isOverloaded } from './directory-queue.ts'
import { sameGroups } from './groups.ts'
import { accountOf, entryOf, type TrackedUser, type UserTable } from './user-table.ts'

interface Dependencies {
  directory: Directory
  queue: DirectoryQueue
  table: UserTable
  environment: Environment
  onFailure(): void
  onRecovery(): void
}

const MISMATCH =
  'Some users need a lookup of their own at every recheck, since memberOf does not show all their groups. Let the ' +
  'app read memberOf of users and groups. Groups of another domain have this effect too'

/** Reads entries from the directory into the table, one at a time or many at once. */
export class EntryReader {
  readonly #deps: Dependencies
  readonly #groupCacheMs: number
  readonly #warnings = new Set<string>()
  /** The users whose groups in a batch were not those of their last lookup. */
  readonly #groupMismatches = new WeakSet<TrackedUser>()
  #groupCacheScope: { startedAt: number } | undefined
  #failing = false
  #closed = false

  /** Batches within `groupCacheMs` of each other share what the directory has read about groups. */
  constructor(dependencies: Dependencies, groupCacheMs: number) {
    this.#deps = dependencies
    this.#groupCacheMs = groupCacheMs
  }

  close(): void {
    this.#closed = true
  }

  forgetGroups(): void {
    this.#groupCacheScope = undefined
  }

  canBatch(user: TrackedUser): boolean {
    return this.#deps.directory.lookupMany !== undefined && user.sid !== undefined
  }

  async read(user: TrackedUser, priority: Priority): Promise<void> {
    const now = this.#deps.environment.clock()
    try {
      const { version } = user
      this.#store(user, await this.#deps.queue.run(() => this.#lookUp(accountOf(user), now), priority), now)
      if (this.#groupMismatches.delete(user) && user.version === version) this.#warnOnce(MISMATCH)
    } catch (error) {
      this.noteFailure(user, asAuthError(error))
      throw error
    }
  }

  /** Resolves to the users who still need `read()`. It never rejects. */
  async readBatch(batch: Batch, priority: Priority): Promise<TrackedUser[]> {
    const users = [...batch.keys()]
    const now = this.#deps.environment.clock()
    if (this.#groupCacheScope === undefined || now - this.#groupCacheScope.startedAt >= this.#groupCacheMs)
      this.#groupCacheScope = { startedAt: now }
    const round = this.#groupCacheScope
    try {
      const call = async (): Promise<(DirectoryEntry | undefined)[] | undefined> =>
        this.#deps.directory.lookupMany?.(users.map(accountOf), { round })
      const entries = await this.#deps.queue.runBatch(call, priority)
      if (entries?.length !== users.length) return users
      return users.filter((user, index) => !this.#accept(user, entries[index], batch.get(user), round.startedAt))
    } catch (error) {
      return this.#afterFailedBatch(users, asAuthError(error), priority)
    }
  }

  noteFailure(user: TrackedUser, failure: AuthError): void {
    // A busy directory is not down. An earlier failure is forgotten too, or it would go on letting the user in unchecked.
    user.failure = isOverloaded(failure) ? undefined : failure
    if (user.failure === undefined) return
    const { code, remedy, message } = failure
    this.#deps.onFailure()
    if (!this.#failing && !this.#closed) {
      this.#deps.environment.log.error({ code, remedy }, `Accounts cannot be checked again: ${message}`)
    }
    this.#failing = true
  }

  /** A batch may miss groups, so its list counts only if a full lookup or a sign-in has given the same one before. */
  #accept(
    user: TrackedUser,
    entry: DirectoryEntry | undefined,
    sessionGroups: readonly string[] | undefined,
    at: number,
  ): boolean {
    const known = entryOf(user)
    if (entry === undefined) {
      if (user.version === 0 || known) return false
      this.#store(user, undefined, at)
      return true
    }
    const groupSids = known?.groupSids ?? sessionGroups
    if (groupSids !== undefined && entry.groupSids !== undefined && sameGroups(groupSids, entry.groupSids)) {
      // The known order is kept, so that the version stays.
      this.#store(user, { ...entry, groupSids: known?.groupSids ?? entry.groupSids }, at)
      return true
    }
    if (directoryRefusal(user, entry, at, at) === undefined) {
      if (known?.groupSids !== undefined) this.#groupMismatches.add(user)
      return false
    }
    this.#store(user, { ...entry, groupSids: undefined }, at)
    return true
  }

  /** One plain lookup tells whether the directory is down, or only cannot do so large a search. */
  async #afterFailedBatch(
    [first, ...others]: TrackedUser[],
    cause: AuthError,
    priority: Priority,
  ): Promise<TrackedUser[]> {
    if (first === undefined) return others
    try {
      await this.read(first, priority)
    } catch (error) {
      if (hidesGroups(error) || isOverloaded(error)) return [first, ...others]
      for (const user of others) this.noteFailure(user, asAuthError(error))
      return []
    }
    this.#warnOnce('A search for many accounts failed, so they are looked up one by one', { detail: cause.message })
    return others
  }

  async #lookUp(account: Account, now: number): Promise<DirectoryEntry | undefined> {
    try {
      return await this.#deps.directory.lookup(account, { maxAge: 0 })
    } catch (error) {
      if (!hidesGroups(error)) throw error
      // Without the groups, the entry may still show that the account is disabled.
      const entry = await this.#deps.directory.lookup({ ...account, groupSids: [] }, { maxAge: 0 })
      if (directoryRefusal(account, entry, now, now) === undefined) throw error
      return entry
    }
  }

  #store(user: TrackedUser, found: DirectoryEntry | undefined, at: number): void {
    const { trusts, realm } = this.#deps.directory
    const isOurs = (): boolean =>
      trusts?.showsUsers(user.realm) ?? (entryOf(user) !== undefined || user.realm.toUpperCase() === realm)
    this.#deps.table.setEntry(user, found ?? (isOurs() ? null : undefined), at)
    if (this.#failing) {
      this.#deps.environment.log.info({}, 'The directory answers again')
      this.#deps.onRecovery()
    }
    this.#failing = false
    if (found !== undefined && found.disabled === undefined) {
      this.#warnOnce('The directory does not say whether accounts are disabled. Let the app read userAccountControl')
    }
  }

  #warnOnce(message: string, fields: object = {}): void {
    if (!this.#warnings.has(message)) this.#deps.environment.log.warn(fields, message)
    this.#warnings.add(message)
  }
}
