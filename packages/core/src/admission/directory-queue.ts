import { performance } from 'node:perf_hooks'
import { type Priority, Semaphore, withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { Logger } from '../contracts/index.ts'

const MAX_RUNNING = 16
const MAX_WAITING = 10_000
const MAX_WAIT_MS = 10_000
/** A directory that answers nobody for this long counts as down. */
const SILENCE_MS = 2000
const LOG_EVERY_MS = 60_000

export function isOverloaded(error: unknown): boolean {
  return error instanceof AuthError && error.code === 'ERR_OVERLOADED'
}

export function hidesGroups(error: unknown): boolean {
  return error instanceof AuthError && error.code === 'ERR_LDAP_GROUPS_HIDDEN'
}

export function silenceError(): AuthError {
  return new AuthError('ERR_DC_UNAVAILABLE', 'The directory has not answered')
}

/**
 * Limits the calls to the directory that are under way, so that its timeout measures the controller and not our backlog.
 * It also tells a silent directory, which is down, from a busy one, which lets nobody in unchecked.
 */
export class DirectoryQueue {
  readonly #log: Logger
  readonly #slots = new Semaphore({
    maxRunning: MAX_RUNNING,
    maxWaiting: MAX_WAITING,
    whenBusy: (reason) => (reason === 'full' ? this.overloadError() : this.#timeoutError()),
  })
  #answeredAt = Number.NEGATIVE_INFINITY
  #loggedAt = Number.NEGATIVE_INFINITY
  #silentAt = Number.NEGATIVE_INFINITY
  #batches = 0

  constructor(log: Logger) {
    this.#log = log
  }

  run<T>(call: () => Promise<T>, priority: Priority): Promise<T> {
    return new Promise((resolve, reject) => {
      const job = (): Promise<void> => {
        const settled = this.#noteAnswer(call).then(resolve, reject)
        // A custom directory may never answer, and must not keep the slot.
        return withTimeLimit(settled, { timeout: MAX_WAIT_MS }, () => undefined)
      }
      this.#slots.run(job, MAX_WAIT_MS, priority).catch(reject)
    })
  }

  /** For a call about many accounts. A healthy controller may work on one for seconds, so that is not silence. */
  async runBatch<T>(call: () => Promise<T>, priority: Priority): Promise<T> {
    this.#batches++
    try {
      return await withTimeLimit(this.run(call, priority), { timeout: 3 * MAX_WAIT_MS }, () => {
        throw silenceError()
      })
    } finally {
      this.#batches--
    }
  }

  /** Settles as `work` does. Rejects earlier if the directory falls silent, or is too busy to get to it. */
  async waitFor(work: Promise<unknown>): Promise<void> {
    const done = work.then(() => true)
    for (let waited = 0; waited < MAX_WAIT_MS; waited += SILENCE_MS) {
      const [start, idleBefore] = [performance.now(), idleTime()]
      if (await withTimeLimit(done, { timeout: SILENCE_MS }, () => false)) return
      // While our own event loop is busy, the directory's answer may be lying unread.
      const wasListening = idleTime() - idleBefore > SILENCE_MS / 2
      if (wasListening && this.#isSilentSince(start)) {
        this.#silentAt = performance.now()
        throw silenceError()
      }
    }
    throw this.#timeoutError()
  }

  overloadError(): AuthError {
    const error = new AuthError('ERR_OVERLOADED', 'Too many requests are waiting for the directory')
    if (performance.now() - this.#loggedAt > LOG_EVERY_MS) {
      this.#loggedAt = performance.now()
      this.#log.warn({ code: error.code, remedy: error.remedy }, error.message)
    }
    return error
  }

  #timeoutError(): AuthError {
    return this.#isSilentSince(performance.now() - MAX_WAIT_MS) ? silenceError() : this.overloadError()
  }

  /** A batch that is under way excuses the silence, unless the directory was silent before it too. */
  #isSilentSince(time: number): boolean {
    return this.#answeredAt < time && (this.#batches === 0 || this.#silentAt > this.#answeredAt)
  }

  async #noteAnswer<T>(call: () => Promise<T>): Promise<T> {
    try {
      const result = await call()
      this.#answeredAt = performance.now()
      return result
    } catch (error) {
      if (hidesGroups(error) || isOverloaded(error)) this.#answeredAt = performance.now()
      throw error
    }
  }
}

function idleTime(): number {
  return performance.eventLoopUtilization().idle
}
