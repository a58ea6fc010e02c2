import type { Account, Revocation } from '../contracts/index.ts'
import { aliasesOf, keyOf, LIST, SESSION, ticketsSubject, userSubject } from './subjects.ts'

const PRUNE_INTERVAL = 60_000

/** This process's copy of the store's revocations, so that checking a cookie needs no I/O. `RevocationSync` fills it. */
export class Revocations {
  /** Changes whenever an entry is added, so a session that was checked need not be checked again until then. */
  version = 0
  /** The version at which a user, and not just one session, was last revoked. */
  usersVersion = 0
  /** `since` is the version at which this process learnt of the entry's time. */
  readonly #entries = new Map<string, Revocation & { since: number }>()
  readonly #clock: () => number
  #prunedAt = 0

  constructor(clock: () => number) {
    this.#clock = clock
  }

  /** Keeps the later of each time where the subject has an entry already. */
  add({ subject, at, until }: Revocation): void {
    this.#prune()
    const old = this.#entries.get(keyOf(subject))
    const isNews = old === undefined || at > old.at
    if (!isNews && until <= old.until) return
    const latest = isNews ? { subject, at, since: ++this.version } : old
    this.#entries.set(keyOf(subject), { ...latest, until: Math.max(until, old?.until ?? 0) })
    if (!subject.startsWith(SESSION) && !subject.startsWith(LIST)) this.usersVersion = this.version
  }

  /** The same object until the entry changes. */
  get(subject: string): Revocation | undefined {
    return this.#entries.get(keyOf(subject))
  }

  all(): Revocation[] {
    return [...this.#entries.values()]
  }

  /** The latest time at which the subject was revoked, or -1. */
  revokedAt(subject: string): number {
    return this.get(subject)?.at ?? -1
  }

  /** The latest time at which all of this user's sessions were ended, or -1. Leaves out what came after `version`. */
  userRevokedAt(account: Account, version: number = this.version): number {
    return this.#latest(account, userSubject, version)
  }

  /** The latest time up to which this user's logons give no valid ticket, or -1. */
  ticketsRevokedAt(account: Account): number {
    return this.#latest(account, ticketsSubject, this.version)
  }

  #latest(account: Account, subjectOf: (name: string) => string, version: number): number {
    if (this.usersVersion === 0) return -1
    let latest = -1
    for (const alias of aliasesOf(account)) {
      const entry = this.#entries.get(keyOf(subjectOf(alias)))
      if (entry !== undefined && entry.since <= version) latest = Math.max(latest, entry.at)
    }
    return latest
  }

  #prune(): void {
    const now = this.#clock()
    if (now - this.#prunedAt < PRUNE_INTERVAL) return
    this.#prunedAt = now
    for (const [key, { until }] of this.#entries) if (until < now) this.#entries.delete(key)
  }
}
