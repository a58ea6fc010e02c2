import { setTimeout as sleep } from 'node:timers/promises'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'

/** A request waits no longer than this for a source that hangs. */
const MAX_WAIT_MS = 2000

/** Limits how often a source of keys is read again. Anybody can cause a read, by sending a ticket that no key decrypts. */
export class ThrottledReloader {
  readonly #minIntervalMs: number
  readonly #read: (force: boolean) => Promise<void>
  readonly #closing = new AbortController()
  #running: Promise<void> | undefined
  #scheduled: Promise<void> | undefined
  #lastScheduledRun = Number.NEGATIVE_INFINITY

  /** `read` must not reject. With `force`, it should read even if the source seems unchanged. */
  constructor(minIntervalMs: number, read: (force: boolean) => Promise<void>) {
    this.#minIntervalMs = minIntervalMs
    this.#read = read
  }

  get closed(): boolean {
    return this.#closing.signal.aborted
  }

  /** Joins the read in progress, or starts one. Stops waiting for it after `MAX_WAIT_MS`. */
  async reload(force = false): Promise<void> {
    if (this.closed) return
    this.#running ??= this.#read(force).finally(() => {
      this.#running = undefined
    })
    await finishesInTime(this.#running)
  }

  /** Reloads once `minIntervalMs` has passed. It waits and never skips, so a flood of bad tickets cannot hide a new key. */
  reloadWhenAllowed(): Promise<void> {
    this.#scheduled ??= this.#runScheduled()
    return this.#scheduled
  }

  close(): void {
    this.#closing.abort()
  }

  async #runScheduled(): Promise<void> {
    const wait = this.#lastScheduledRun + this.#minIntervalMs - performance.now()
    await sleep(Math.max(wait, 0), undefined, { signal: this.#closing.signal }).catch(() => {})
    this.#scheduled = undefined
    this.#lastScheduledRun = performance.now()
    // A read in progress may have started before the source changed, so wait for it and read again.
    if (await finishesInTime(this.#running)) await this.reload(true)
  }
}

function finishesInTime(work: Promise<void> | undefined): Promise<boolean> {
  const finished = Promise.resolve(work).then(() => true)
  return withTimeLimit(finished, { timeout: MAX_WAIT_MS }, () => false)
}
