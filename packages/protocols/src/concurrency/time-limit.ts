/** Node fires a longer timer at once. */
export const MAX_TIMEOUT: number = 2 ** 31 - 1

/**
 * Settles as `work` does, unless `timeout` milliseconds pass or `signal` aborts first. Then the result is whatever
 * `whenLate` returns or throws. `work` goes on, unless `whenLate` cancels it.
 */
export function withTimeLimit<T>(
  work: Promise<T>,
  { timeout = Infinity, signal }: { timeout?: number; signal?: AbortSignal | undefined },
  whenLate: () => T | Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const stopWaiting = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', giveUp)
    }
    const giveUp = (): void => {
      stopWaiting()
      try {
        resolve(whenLate())
      } catch (error) {
        reject(error)
      }
    }
    const timer = setTimeout(giveUp, Math.min(timeout, MAX_TIMEOUT))
    signal?.addEventListener('abort', giveUp)
    work.then(stopWaiting, stopWaiting)
    work.then(resolve, reject)
    if (signal?.aborted) giveUp()
  })
}
