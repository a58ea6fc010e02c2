import { SingleFlight } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import { LRUCache } from 'lru-cache'
import type { Account, Environment, Identity, Trusts } from '../contracts/index.ts'
import { digest } from '../digest.ts'
import { asAuthError } from '../events.ts'
import type { MaybePromise } from '../maybe-promise.ts'
import type { AccountChanges } from './changes.ts'
import { DirectoryQueue, isOverloaded, silenceError } from './directory-queue.ts'
import { groupChanges } from './groups.ts'
import type { RecheckSettings } from './recheck.ts'

/** A user with one list of groups. Two tickets of one user may have different lists. */
interface Tracked {
  readonly key: string
  readonly account: Account
  activeUntil: number
  askedAt: number
  checkedAt: number
  /** The groups as of `checkedAt`, if they differ from the account's. */
  changedTo?: string[] | undefined
  failure?: AuthError | undefined
}

const BATCH_SIZE = 200
const MAX_SIDS = 1_000_000

/** Follows our own domain-local groups for the users of a domain whose directory cannot be read. */
export class LocalGroupChecks {
  readonly #settings: RecheckSettings
  readonly #trusts: Trusts
  readonly #environment: Environment
  readonly #changes: AccountChanges
  readonly #queue: DirectoryQueue
  readonly #tracked = new LRUCache<string, Tracked>({
    maxSize: MAX_SIDS,
    sizeCalculation: ({ account }) => 10 + (account.groupSids?.length ?? 0),
  })
  readonly #keys = new WeakMap<Account, string>()
  readonly #lookups = new SingleFlight<void>()
  #timer: NodeJS.Timeout | undefined
  #failing = false
  #closed = false

  constructor(settings: RecheckSettings, trusts: Trusts, environment: Environment, changes: AccountChanges) {
    this.#settings = settings
    this.#trusts = trusts
    this.#environment = environment
    this.#changes = changes
    this.#queue = new DirectoryQueue(environment.log)
  }

  start(): void {
    if (this.#closed) return
    const tick = Math.min(Math.max(this.#settings.within / 10, 10), 1000)
    this.#timer = setTimeout(() => void this.#checkDue().then(() => this.start()), tick).unref()
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#timer)
    this.#tracked.clear()
  }

  /** For a sign-in: the account's groups as they are now, or as last known if our controllers are down. */
  async groupsForSignIn(account: Account): Promise<readonly string[] | undefined> {
    const tracked = this.#track(account)
    await this.#checkNow(tracked, 0)
    if (tracked.failure !== undefined && this.#settings.whenDirectoryDown === 'refuse') throw tracked.failure
    return tracked.changedTo ?? account.groupSids
  }

  /** For a request. It waits if both the sign-in and the last check are too old. */
  checkRequest(identity: Identity, activeUntil: number, now: number): MaybePromise<AuthError | undefined> {
    const { within } = this.#settings
    const tracked = this.#track(identity)
    const isRecent = now - tracked.checkedAt < within || now - identity.authenticatedAt < within / 2
    if (isRecent || tracked.failure !== undefined) return this.checkSession(identity, activeUntil, now)
    return this.#checkNow(tracked).then(() => this.checkSession(identity, activeUntil, now))
  }

  /** Why the session must end, by the last check. Its user is checked in the background until `activeUntil`. */
  checkSession(identity: Identity, activeUntil: number, now: number): AuthError | undefined {
    const tracked = this.#track(identity)
    const { changedTo, checkedAt, failure } = tracked
    tracked.activeUntil = Math.max(tracked.activeUntil, activeUntil)
    const change = changedTo && checkedAt >= identity.authenticatedAt && this.#changes.groupsSince(identity, changedTo)
    if (change) {
      const { details } = change
      return new AuthError('ERR_SESSION_REVOKED', `The groups of ${identity.principal} have changed`, { details })
    }
    const { within, whenDirectoryDown } = this.#settings
    if (whenDirectoryDown === 'allow' || now - Math.max(checkedAt, identity.authenticatedAt) < within) return undefined
    const { message } = failure ?? silenceError()
    return new AuthError('ERR_DC_UNAVAILABLE', `${identity.principal} cannot be checked again: ${message}`)
  }

  #track(account: Account): Tracked {
    const { name, realm, sid, groupSids = [] } = account
    const key = this.#keys.get(account) ?? digest([sid, ...groupSids.toSorted()].join())
    this.#keys.set(account, key)
    const known = this.#tracked.get(key)
    if (known !== undefined) return known
    const tracked = { key, account: { name, realm, sid, groupSids }, activeUntil: 0, askedAt: 0, checkedAt: 0 }
    this.#tracked.set(key, tracked)
    return tracked
  }

  async #checkDue(): Promise<void> {
    const now = this.#environment.clock()
    const isDue = ({ activeUntil, askedAt }: Tracked): boolean =>
      activeUntil >= now && now - askedAt >= this.#settings.within / 2
    const due = [...this.#tracked.values()].filter(isDue)
    while (due.length > 0 && !this.#closed) await this.#check(due.splice(0, BATCH_SIZE), 'low').catch(() => undefined)
  }

  #checkNow(tracked: Tracked, maxAge?: number): Promise<void> {
    return this.#lookups.run(tracked.key, () => this.#check([tracked], 'high'), maxAge)
  }

  /** Rejects only with ERR_OVERLOADED. Other failures are kept with the users. */
  async #check(batch: readonly Tracked[], priority: 'high' | 'low'): Promise<void> {
    const { clock, log } = this.#environment
    const now = clock()
    for (const tracked of batch) tracked.askedAt = now
    const ask = (): Promise<string[][]> => this.#trusts.withLocalGroups(batch.map(({ account }) => account))
    try {
      const asking = this.#queue.run(ask, priority)
      if (priority === 'high') await this.#queue.waitFor(asking)
      const lists = await asking
      for (const [index, tracked] of batch.entries()) {
        if (now < tracked.checkedAt) continue
        const groups = lists[index] ?? []
        const { lost, gained } = groupChanges(tracked.account.groupSids ?? [], groups)
        const changedTo = lost.length + gained.length > 0 ? groups : undefined
        Object.assign(tracked, { checkedAt: now, changedTo, failure: undefined })
      }
      this.#failing = false
    } catch (error) {
      // A busy directory is not down, and must let nobody in unchecked.
      const failure = isOverloaded(error) ? undefined : asAuthError(error)
      for (const tracked of batch) tracked.failure = failure
      if (failure === undefined) throw error
      const { code, remedy, message } = failure
      if (!this.#failing && !this.#closed)
        log.error({ code, remedy }, `Local groups cannot be checked again: ${message}`)
      this.#failing = true
    }
  }
}
