import { setImmediate } from 'node:timers/promises'
import { asAuthError } from '../events.ts'
import { type Batch, type Check, inBatches, MAX_WITHOUT_BATCH } from './batches.ts'
import type { DirectoryQueue } from './directory-queue.ts'
import type { EntryReader } from './entry-reader.ts'
import type { TrackedUser, UserTable } from './user-table.ts'

const LOOKUPS_AT_ONCE = 4
const RETRY_AFTER_MS = 30_000
/** One account whose lookup always fails must not cause a retry after every answer about another. */
const MIN_RETRY_GAP_MS = 5000
/** Entries are kept for a day, so that a disabled user's ticket still fails if the directory goes down. */
const KEPT_FOR_MS = 24 * 3_600_000

interface Dependencies {
  table: UserTable
  reader: EntryReader
  queue: DirectoryQueue
  clock: () => number
}

/** Checks every active user once in each `interval`, in rounds. */
export class BackgroundChecks {
  readonly #deps: Dependencies
  readonly #interval: number
  readonly #newcomers: Batch = new Map()
  #timer: NodeJS.Timeout | undefined
  #roundAt = Number.NEGATIVE_INFINITY
  #retryAt = Number.POSITIVE_INFINITY
  #lastRunAt = Number.NEGATIVE_INFINITY
  #inRound = false
  #checkingNewcomers = false
  #closed = false

  constructor(dependencies: Dependencies, interval: number) {
    this.#deps = dependencies
    this.#interval = interval
  }

  start(): void {
    if (this.#closed) return
    this.#roundAt = this.#deps.clock()
    // It reads the clock, and does not set a timer for each round, since the `clock` option can jump.
    this.#timer = setInterval(() => this.#tick(), Math.min(Math.max(this.#interval / 5, 10), 1000)).unref()
  }

  close(): void {
    this.#closed = true
    clearInterval(this.#timer)
    this.#newcomers.clear()
  }

  /** For a user who has become active. One whom the last round left out cannot wait for the next. */
  add(user: TrackedUser, sessionGroups: readonly string[]): void {
    if (user.checkedAt < this.#roundAt && !this.#closed) this.#newcomers.set(user, sessionGroups)
  }

  /** Has the users with a failure checked again before the next round. */
  scheduleRetry(): void {
    this.#retryAt = Math.min(this.#retryAt, this.#deps.clock() + RETRY_AFTER_MS)
  }

  /** The directory is back, so those who got in unchecked meanwhile need not wait for the retry. */
  retrySoon(): void {
    this.#retryAt = Math.min(this.#retryAt, this.#lastRunAt + MIN_RETRY_GAP_MS)
  }

  #tick(): void {
    const now = this.#deps.clock()
    if (this.#newcomers.size > 0 && !this.#checkingNewcomers) void this.#checkNewcomers()
    if (this.#inRound) return
    if (now - this.#roundAt >= this.#interval) {
      this.#roundAt = now
      void this.#runRound(now, (user) => user.failure !== undefined || now - user.checkedAt >= this.#interval / 4)
    } else if (now >= this.#retryAt) {
      void this.#runRound(now, (user) => user.failure !== undefined)
    }
  }

  async #runRound(now: number, isDue: (user: TrackedUser) => boolean): Promise<void> {
    this.#inRound = true
    this.#lastRunAt = now
    this.#retryAt = Number.POSITIVE_INFINITY
    this.#deps.reader.forgetGroups()
    await this.#checkAll(this.#dueUsers(now, isDue))
    this.#inRound = false
  }

  *#dueUsers(now: number, isDue: (user: TrackedUser) => boolean): Iterable<Check> {
    const { table } = this.#deps
    for (const user of table.values()) {
      if (user.activeUntil >= now) {
        if (isDue(user)) yield [user, undefined]
      } else if (now - user.checkedAt > KEPT_FOR_MS) table.delete(user)
      else user.failure = undefined
    }
  }

  async #checkNewcomers(): Promise<void> {
    const checks = [...this.#newcomers].filter(([user]) => user.checkedAt < this.#roundAt)
    this.#newcomers.clear()
    this.#checkingNewcomers = true
    await this.#checkAll(checks)
    this.#checkingNewcomers = false
  }

  async #checkAll(checks: Iterable<Check>): Promise<void> {
    for (const batch of inBatches(checks)) {
      if (this.#closed) return
      await this.#checkBatch([...batch])
      // A custom directory may answer from memory, and so never give the event loop a turn.
      await setImmediate()
    }
  }

  async #checkBatch(checks: Check[]): Promise<void> {
    const { reader, queue } = this.#deps
    const batch = new Map(checks.filter(([user]) => reader.canBatch(user)))
    if (batch.size <= MAX_WITHOUT_BATCH) batch.clear()
    const needLookup = checks.map(([user]) => user).filter((user) => !batch.has(user))
    if (batch.size > 0) needLookup.push(...(await reader.readBatch(batch, 'low')))

    const lookUpNext = async (): Promise<void> => {
      for (let user = needLookup.pop(); user !== undefined && !this.#closed; user = needLookup.pop()) {
        try {
          await queue.waitFor(reader.read(user, 'low'))
        } catch (error) {
          reader.noteFailure(user, asAuthError(error))
        }
      }
    }
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, lookUpNext))
  }
}
