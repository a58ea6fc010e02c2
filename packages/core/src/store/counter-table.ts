import { LRUCache } from 'lru-cache'
import type { GuessCount } from '../contracts/index.ts'

interface Entry {
  value: string
  expiresAt: number
}

/** The memory store's `throttle` entries. Attempt counters have their own LRU, so a flood of them evicts nothing else. */
export class CounterTable {
  readonly #attempts: LRUCache<string, Entry>
  readonly #others: LRUCache<string, Entry>

  constructor(max: number) {
    // Bounded by size, since `max` would allocate every slot at once.
    const bounds = { maxSize: max, sizeCalculation: (): number => 1 }
    this.#attempts = new LRUCache(bounds)
    this.#others = new LRUCache(bounds)
  }

  get(key: string, now: number): string | undefined {
    return this.#live(key, now)?.value
  }

  set(key: string, value: string, expiresAt: number): boolean {
    this.#attempts.delete(key)
    this.#others.set(key, { value, expiresAt })
    return true
  }

  increment(key: string, ttl: number, now: number, attempts: GuessCount | undefined): number {
    const old = this.#live(key, now)
    const count = Number(old?.value ?? 0) + 1
    const expiresAt = old === undefined || attempts?.extend ? now + ttl : old.expiresAt
    this.expire(key)
    const entries = attempts === undefined ? this.#others : this.#attempts
    entries.set(key, { value: String(count), expiresAt })
    return count
  }

  expire(key: string): void {
    this.#attempts.delete(key)
    this.#others.delete(key)
  }

  #live(key: string, now: number): Entry | undefined {
    const entry = this.#attempts.get(key) ?? this.#others.get(key)
    return entry !== undefined && entry.expiresAt > now ? entry : undefined
  }
}
