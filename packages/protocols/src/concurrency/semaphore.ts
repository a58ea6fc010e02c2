import { withTimeLimit } from './time-limit.ts'

export interface SemaphoreOptions {
  maxRunning: number
  /** For each priority. */
  maxWaiting: number
  /** The error for a job that finds the queue full or has waited too long. With `'run'`, such a job runs over the limit. */
  whenBusy: ((reason: 'full' | 'timeout') => Error) | 'run'
}

export type Priority = 'high' | 'low'

/** Limits how many jobs run at once. The others wait in a bounded queue, by priority and then in order of arrival. */
export class Semaphore {
  readonly #options: SemaphoreOptions
  readonly #waiting = { high: new Set<() => void>(), low: new Set<() => void>() }
  #running = 0

  constructor(options: SemaphoreOptions) {
    this.#options = options
  }

  async run<T>(job: () => Promise<T>, maxWaitMs: number = Infinity, priority: Priority = 'high'): Promise<T> {
    const { maxRunning, maxWaiting, whenBusy } = this.#options
    if (this.#running < maxRunning) this.#running++
    else {
      const queue = this.#waiting[priority]
      const busy = queue.size >= maxWaiting ? 'full' : await this.#wait(queue, maxWaitMs)
      if (busy) return whenBusy === 'run' ? job() : Promise.reject(whenBusy(busy))
    }
    try {
      return await job()
    } finally {
      // The slot passes straight to the next job, so that no newcomer can take it first.
      const queue = this.#waiting.high.size > 0 ? this.#waiting.high : this.#waiting.low
      const [start] = queue
      if (start === undefined) this.#running--
      else if (queue.delete(start)) start()
    }
  }

  #wait(queue: Set<() => void>, timeout: number): Promise<'timeout' | undefined> {
    let start = (): void => {}
    const started = new Promise<'timeout' | undefined>((resolve) => {
      start = () => resolve(undefined)
    })
    queue.add(start)
    return withTimeLimit(started, { timeout }, () => (queue.delete(start) ? 'timeout' : undefined))
  }
}
