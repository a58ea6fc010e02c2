import { asAuthError } from '../events.ts'
import { type Check, inBatches, MAX_WITHOUT_BATCH } from './batches.ts'
import { type DirectoryQueue, isOverloaded } from './directory-queue.ts'
import type { EntryReader } from './entry-reader.ts'
import type { TrackedUser } from './user-table.ts'

const MAX_QUEUED = 10_000

interface QueuedCheck {
  groupSids: readonly string[]
  resolve(lookup?: Promise<void>): void
}

/** The checks that requests are waiting for. A few users are looked up one by one, and a crowd in batches. */
export class UrgentChecks {
  readonly #reader: EntryReader
  readonly #queue: DirectoryQueue
  readonly #waits = new Map<TrackedUser, Promise<void>>()
  readonly #queued = new Map<TrackedUser, QueuedCheck>()
  #lookups = 0
  #batching = false

  constructor(reader: EntryReader, queue: DirectoryQueue) {
    this.#reader = reader
    this.#queue = queue
  }

  /** Resolves when the user has a new entry or a failure. Rejects only with ERR_OVERLOADED. */
  check(user: TrackedUser, sessionGroups: readonly string[]): Promise<void> {
    const current = this.#waits.get(user)
    if (current !== undefined) return current
    const wait = this.#queue
      .waitFor(this.#start(user, sessionGroups))
      .catch((error) => {
        if (isOverloaded(error)) throw error
        this.#reader.noteFailure(user, asAuthError(error))
      })
      .finally(() => this.#waits.delete(user))
    this.#waits.set(user, wait)
    return wait
  }

  #start(user: TrackedUser, groupSids: readonly string[]): Promise<void> {
    if (!this.#reader.canBatch(user)) return this.#reader.read(user, 'high')
    if (this.#batching || this.#lookups >= MAX_WITHOUT_BATCH) {
      if (this.#queued.size >= MAX_QUEUED) return Promise.reject(this.#queue.overloadError())
      return new Promise((resolve) => this.#queued.set(user, { groupSids, resolve }))
    }
    const lookup = this.#reader.read(user, 'high')
    this.#lookups++
    // The batches start once a lookup has ended, since a silent directory is noticed sooner with no batch under way.
    void this.#queue
      .waitFor(lookup)
      .catch(() => undefined)
      .then(() => {
        this.#lookups--
        return this.#runBatches()
      })
    return lookup
  }

  async #runBatches(): Promise<void> {
    if (this.#batching) return
    this.#batching = true
    while (this.#queued.size > 0) {
      const checks = [...this.#queued].map(([user, { groupSids }]): Check => [user, groupSids])
      for (const batch of inBatches(checks)) {
        const needLookup = new Set(await this.#reader.readBatch(batch, 'high'))
        for (const user of batch.keys()) {
          this.#queued.get(user)?.resolve(needLookup.has(user) ? this.#reader.read(user, 'high') : undefined)
          this.#queued.delete(user)
        }
      }
    }
    this.#batching = false
  }
}
