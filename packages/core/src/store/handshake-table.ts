import { configError } from '@integrated-auth/protocols/errors'
import { positiveNumber } from '@integrated-auth/protocols/options'
import { LRUCache } from 'lru-cache'

/** One address may hold a quarter of the bytes that all handshakes may. */
export const SHARES = 4
/** What a store spends on a handshake besides its value, in bytes. Measured in Redis, where it is most. */
export const ENTRY_OVERHEAD = 900
/** An address with up to this many handshakes may be an office behind NAT, so it is not singled out for eviction. */
export const SMALL_OWNER = 8
const SWEEP_STEP = 16

/** One address's share of this still holds the largest entry. */
const MIN_BUDGET = 512 * 1024

export function handshakeBudget(option: string, given: number | undefined, fallback: number): number {
  const bytes = positiveNumber(option, given, fallback)
  if (bytes < MIN_BUDGET) throw configError(`${option} is in bytes, and must be at least ${MIN_BUDGET}`)
  return bytes
}

interface Owner {
  readonly name: string
  /** The oldest comes first. */
  readonly keys: Set<string>
  bytes: number
}

interface Entry {
  value: string
  expiresAt: number
  holder: Owner
}

/**
 * The memory store's `handshake` entries, which anyone can create. To make room it evicts from an address that is over
 * its share, else from the address with the most entries (if above `SMALL_OWNER`), else the oldest entry of all.
 * redis-scripts.ts follows the same rules.
 */
export class HandshakeTable {
  readonly #maxEntries: number
  readonly #maxBytes: number
  /** Used for its order alone: it never fills. */
  readonly #entries: LRUCache<string, Entry>
  readonly #owners = new Map<string, Owner>()
  /** Owners, indexed by how many entries they have. The last set is never empty. */
  readonly #ownersByCount: Set<Owner>[] = []
  #bytes = 0

  constructor(maxEntries: number, maxBytes: number) {
    this.#maxEntries = maxEntries
    this.#maxBytes = maxBytes
    this.#entries = new LRUCache({ max: maxEntries + 1 })
  }

  get(key: string, now: number): string | undefined {
    const entry = this.#entries.peek(key)
    return entry !== undefined && entry.expiresAt > now ? entry.value : undefined
  }

  set(key: string, value: string, expiresAt: number, now: number, owner: string = key): boolean {
    this.sweep(now)
    this.expire(key)
    const holder = this.#owners.get(owner) ?? { name: owner, keys: new Set(), bytes: 0 }
    this.#entries.set(key, { value, expiresAt, holder })
    this.#track(holder, value.length + ENTRY_OVERHEAD, () => holder.keys.add(key))
    while (holder.bytes > this.#maxBytes / SHARES) this.expire(first(holder.keys))
    const small = Math.min(SMALL_OWNER, this.#maxEntries / SHARES)
    while (this.#bytes > this.#maxBytes || this.#entries.size > this.#maxEntries) {
      const most = first(this.#ownersByCount.at(-1) as Set<Owner>).keys
      this.expire(first(most.size > small ? most : this.#entries.rkeys()))
    }
    return true
  }

  expire(key: string): void {
    const entry = this.#entries.peek(key)
    if (entry === undefined) return
    this.#entries.delete(key)
    this.#track(entry.holder, -entry.value.length - ENTRY_OVERHEAD, () => entry.holder.keys.delete(key))
  }

  /** Drops a few expired entries. Each sign-in calls it, so that abandoned handshakes do not hold memory for ever. */
  sweep(now: number): void {
    for (let left = Math.min(this.#entries.size, SWEEP_STEP); left > 0; left--) {
      const oldest = first(this.#entries.rkeys())
      if (this.get(oldest, now) !== undefined) return
      this.expire(oldest)
    }
  }

  #track(holder: Owner, bytes: number, changeKeys: () => unknown): void {
    const byCount = this.#ownersByCount
    byCount[holder.keys.size]?.delete(holder)
    changeKeys()
    holder.bytes += bytes
    this.#bytes += bytes
    const { size } = holder.keys
    if (size === 0) {
      this.#owners.delete(holder.name)
    } else {
      this.#owners.set(holder.name, holder)
      byCount[size] = (byCount[size] ?? new Set()).add(holder)
    }
    while (byCount.length > 0 && !byCount.at(-1)?.size) byCount.pop()
  }
}

function first<T>(items: Iterable<T>): T {
  const [item] = items
  return item as T
}
