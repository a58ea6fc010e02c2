import type { AuthError } from '@integrated-auth/protocols/errors'
import type { Account, Directory, Environment } from '../contracts/index.ts'
import { andThen, type MaybePromise } from '../maybe-promise.ts'
import type { Session } from '../session/sessions.ts'
import type { AccountChanges } from './changes.ts'
import { DirectoryQueue } from './directory-queue.ts'
import { LocalGroupChecks } from './local-group-checks.ts'
import { Recheck, type RecheckSettings } from './recheck.ts'

export interface RealmChecks {
  queue: DirectoryQueue
  recheck: Recheck | undefined
  /** For another domain's users, under `session.recheck`. */
  localGroups: LocalGroupChecks | undefined
}

/** Gives each domain its own queue and its own rounds of `session.recheck`, so that a silent one holds up no other. */
export class ChecksByRealm {
  readonly settings: RecheckSettings | undefined
  readonly #directory: Directory
  readonly #environment: Environment
  readonly #changes: AccountChanges
  readonly #own: RealmChecks
  /** Only the realms that may sign in get here. */
  readonly #others = new Map<string, RealmChecks>()
  #state: 'new' | 'started' | 'closed' = 'new'

  constructor(
    settings: RecheckSettings | undefined,
    directory: Directory,
    environment: Environment,
    changes: AccountChanges,
  ) {
    this.settings = settings
    this.#directory = directory
    this.#environment = environment
    this.#changes = changes
    this.#own = this.#create(false)
  }

  of({ realm }: Account): RealmChecks {
    if (realm === this.#directory.realm || this.#directory.trusts === undefined) return this.#own
    const key = realm.toUpperCase()
    if (key === this.#directory.realm) return this.#own
    const checks = this.#others.get(key) ?? this.#create(true)
    this.#others.set(key, checks)
    return checks
  }

  start(): void {
    if (this.#state !== 'new') return
    this.#state = 'started'
    for (const checks of [this.#own, ...this.#others.values()]) start(checks)
  }

  close(): void {
    this.#state = 'closed'
    for (const { recheck, localGroups } of [this.#own, ...this.#others.values()]) {
      recheck?.close()
      localGroups?.close()
    }
  }

  /** See `Recheck.checkRequest()`. */
  checkRequest(session: Session, now: number): MaybePromise<AuthError | undefined> {
    const { identity, idleExpiresAt } = session
    const { recheck, localGroups } = this.of(identity)
    const result = recheck?.checkRequest(session, now)
    if (localGroups === undefined) return result
    return andThen(result, (refusal) =>
      refusal || !this.needsLocalGroups(identity) ? refusal : localGroups.checkRequest(identity, idleExpiresAt, now),
    )
  }

  /** See `Recheck.checkSession()`. */
  checkSession(session: Session, activeUntil: number, now: number): AuthError | undefined {
    const { identity } = session
    const { recheck, localGroups } = this.of(identity)
    const refusal = recheck?.checkSession(session, activeUntil, now)
    if (refusal || localGroups === undefined || !this.needsLocalGroups(identity)) return refusal
    return localGroups.checkSession(identity, activeUntil, now)
  }

  /** Whether the directory's entry cannot tell which of our domain-local groups hold a user of another domain. */
  needsLocalGroups(account: Account): boolean {
    const isFollowed = this.of(account).recheck?.isFollowed(account)
    return !isFollowed || this.#directory.trusts?.sidsBeyondDirectory(account) !== undefined
  }

  #create(isForeign: boolean): RealmChecks {
    const { settings } = this
    const { trusts } = this.#directory
    const queue = new DirectoryQueue(this.#environment.log)
    const checks = {
      queue,
      recheck: settings && new Recheck(settings, this.#directory, queue, this.#environment, this.#changes),
      localGroups:
        settings && isForeign && trusts
          ? new LocalGroupChecks(settings, trusts, this.#environment, this.#changes)
          : undefined,
    }
    if (this.#state === 'started') start(checks)
    return checks
  }
}

function start({ recheck, localGroups }: RealmChecks): void {
  recheck?.start()
  localGroups?.start()
}
