import { withTimeLimit } from './time-limit.ts'

export interface SemaphoreOptions {
  maxRunning: number
  maxWaiting: number
  /** The error for a job that finds the queue full or has waited too long. With `'run'`, such a job runs over the limit. */
  whenBusy: ((reason: 'full' | 'timeout') => Error) | 'run'
}

/** Limits how many jobs run at once. The others wait in a bounded queue, in order of arrival. */
export class Semaphore {
  readonly #options: SemaphoreOptions
  readonly #waiting = new Set<() => void>()
  #running = 0

  constructor(options: SemaphoreOptions) {
    this.#options = options
  }

  async run<T>(job: () => Promise<T>, maxWaitMs: number = Infinity): Promise<T> {
    const { maxRunning, maxWaiting, whenBusy } = this.#options
    if (this.#running < maxRunning) this.#running++
    else {
      const busy = this.#waiting.size >= maxWaiting ? 'full' : await this.#wait(maxWaitMs)
      if (busy) return whenBusy === 'run' ? job() : Promise.reject(whenBusy(busy))
    }
    try {
      return await job()
    } finally {
      // The slot passes straight to the next job, so that no newcomer can take it first.
      const [start] = this.#waiting
      if (start === undefined) this.#running--
      else if (this.#waiting.delete(start)) start()
    }
  }

  #wait(timeout: number): Promise<'timeout' | undefined> {
    let start = (): void => {}
    const started = new Promise<'timeout' | undefined>((resolve) => {
      start = () => resolve(undefined)
    })
    this.#waiting.add(start)
    return withTimeLimit(started, { timeout }, () => (this.#waiting.delete(start) ? 'timeout' : undefined))
  }
}
