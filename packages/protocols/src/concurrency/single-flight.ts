/** Callers who want the same key at the same time share one run of the work. Nothing is kept once it has settled. */
export class SingleFlight<T> {
  readonly #running = new Map<string, { result: Promise<T>; startedAt: number }>()

  /** A run that began `maxAge` milliseconds ago is replaced, not joined. `isCurrent` is false once it was replaced or cleared. */
  run(key: string, work: (isCurrent: () => boolean) => Promise<T>, maxAge: number = Infinity): Promise<T> {
    const startedAt = performance.now()
    const running = this.#running.get(key)
    if (running && startedAt - running.startedAt < maxAge) return running.result
    let result: Promise<T> | undefined
    const isCurrent = (): boolean => this.#running.get(key)?.result === result || result === undefined
    result = work(isCurrent).finally(() => isCurrent() && this.#running.delete(key))
    this.#running.set(key, { result, startedAt })
    return result
  }

  /** When the run under way began, by `performance.now()`. */
  startedAt(key: string): number | undefined {
    return this.#running.get(key)?.startedAt
  }

  /** Later callers start afresh. The runs under way still settle for their own callers. */
  clear(): void {
    this.#running.clear()
  }
}
