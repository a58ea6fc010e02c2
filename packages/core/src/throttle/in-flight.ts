import { PASSWORD_QUEUE, passwordQueueError, withTimeLimit } from '@integrated-auth/protocols/concurrency'

/** This process's attempts for one counter, kept while any is in flight. */
interface InFlightCount {
  refs: number
  running: number
  failed: number
}

/** An attempt's reference to a count, with the failures that it had before the attempt read the store. */
export interface CountRef {
  readonly count: InFlightCount
  readonly failedBefore: number
}

/** How many more failures a limit allows, according to the store. */
export interface Allowance {
  ref: CountRef
  remaining: number
}

/**
 * Tracks the attempts that the store has not counted yet. Only as many run at once as could fail without passing a
 * limit. The rest wait, so a burst of wrong passwords stops at the limit, while a burst of right ones all get in.
 */
export class InFlightAttempts {
  readonly #counts = new Map<string, InFlightCount>()
  readonly #waiting = new Set<() => void>()

  acquire(key: string): CountRef {
    const count = this.#counts.get(key) ?? { refs: 0, running: 0, failed: 0 }
    this.#counts.set(key, count)
    count.refs++
    return { count, failedBefore: count.failed }
  }

  release(key: string, { count }: CountRef): void {
    if (--count.refs === 0) this.#counts.delete(key)
  }

  /** Resolves to an exhausted allowance, or to undefined once the attempt counts as running in each of `counted`. */
  begin<T extends Allowance>(allowances: readonly T[], counted: readonly CountRef[]): Promise<T | undefined> {
    const free = ({ ref, remaining }: Allowance): number => remaining - (ref.count.failed - ref.failedBefore)
    let settle: (exhausted: T | undefined) => void
    const decided = new Promise<T | undefined>((resolve) => {
      settle = resolve
    })
    const decide = (): boolean => {
      const exhausted = allowances.find((one) => free(one) <= 0)
      if (exhausted === undefined) {
        if (allowances.some((one) => free(one) <= one.ref.count.running)) return false
        for (const { count } of counted) count.running++
      }
      this.#waiting.delete(decide)
      settle(exhausted)
      return true
    }
    const giveUp = (reason: 'full' | 'timeout'): Promise<never> => {
      this.#waiting.delete(decide)
      return Promise.reject(passwordQueueError('ERR_BUSY', reason))
    }
    if (decide()) return decided
    if (this.#waiting.size >= PASSWORD_QUEUE.maxWaiting) return giveUp('full')
    this.#waiting.add(decide)
    return withTimeLimit(decided, { timeout: PASSWORD_QUEUE.maxWaitMs }, () => giveUp('timeout'))
  }

  end(counted: readonly CountRef[], failed: boolean): void {
    for (const { count } of counted) {
      count.running--
      if (failed) count.failed++
    }
    for (const decide of this.#waiting) decide()
  }
}
