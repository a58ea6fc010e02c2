import { hash, randomBytes } from 'node:crypto'

/** A slot is 96 bits of its key's hash, then the next slot of its chain. Slot 0 stands for none. */
const WORDS = 4
const NEXT = 3
const ENTRIES_PER_CHAIN = 4
const MAX_CHAINS = 2 ** 22
/** Chains that each new entry sweeps, and the most that one sweeps to find room. */
const SWEEP_STEP = 8
const SWEEP_WHEN_FULL = 512

/**
 * A map that never drops an entry before its time. Expired entries are swept as new ones arrive, so it needs no timer.
 * It is a hash table in typed arrays, since a Map of half a million entries takes 75 MB of heap and holds the event
 * loop each time it is rehashed. Keys are hashed with a secret, so nobody can choose ones that share a chain.
 */
export class ExpiringMap {
  readonly #secret = randomBytes(16).toString('hex')
  readonly #maxEntries: number
  readonly #maxBytes: number
  /** The first slot of each chain. */
  readonly #chains: Int32Array
  #slots = new Int32Array(WORDS * 64)
  #expiries = new Float64Array(64)
  readonly #values: string[] = ['']
  /** The first of the chain of swept slots. */
  #free = 0
  #size = 0
  #bytes = 0
  #sweptChain = 0
  /** Adding an entry looks its key up twice, so the last hash is kept. */
  #lastKey: string | undefined
  readonly #digest = new Int32Array(WORDS)

  constructor(maxEntries: number, maxBytes: number) {
    this.#maxEntries = maxEntries
    this.#maxBytes = maxBytes
    this.#chains = new Int32Array(Math.min(Math.ceil(maxEntries / ENTRIES_PER_CHAIN), MAX_CHAINS))
  }

  get(key: string, now: number): string | undefined {
    const slot = this.#find(key)
    return slot !== 0 && (this.#expiries[slot] as number) > now ? this.#values[slot] : undefined
  }

  /** Returns false, and stores nothing, when the map is full. */
  set(key: string, value: string, expiresAt: number, now: number): boolean {
    this.#sweep(SWEEP_STEP, now)
    if (this.#put(key, value, expiresAt)) return true
    this.#sweep(SWEEP_WHEN_FULL, now)
    return this.#put(key, value, expiresAt)
  }

  /** Empties the entry. Its place is freed by the sweep. */
  expire(key: string): void {
    const slot = this.#find(key)
    if (slot !== 0) this.#expiries[slot] = Number.NEGATIVE_INFINITY
  }

  #put(key: string, value: string, expiresAt: number): boolean {
    const old = this.#find(key)
    const bytes = this.#bytes + value.length - (this.#values[old] as string).length
    if (bytes > this.#maxBytes || (old === 0 && this.#size >= this.#maxEntries)) return false
    const slot = old || this.#link()
    this.#bytes = bytes
    this.#values[slot] = value
    this.#expiries[slot] = expiresAt
    return true
  }

  /** Leaves the key's hash in #digest. Its last word picks the chain. */
  #find(key: string): number {
    const digest = this.#digest
    if (key !== this.#lastKey) {
      const bytes = hash('sha256', this.#secret + key, 'binary')
      for (let at = 0; at < 4 * WORDS; at++) digest[at >> 2] = ((digest[at >> 2] as number) << 8) | bytes.charCodeAt(at)
      this.#lastKey = key
    }
    const slots = this.#slots
    for (let slot = this.#chains[this.#chain()] as number; slot !== 0; slot = this.#next(slot)) {
      const at = WORDS * slot
      if (slots[at] === digest[0] && slots[at + 1] === digest[1] && slots[at + 2] === digest[2]) return slot
    }
    return 0
  }

  #chain(): number {
    return ((this.#digest[NEXT] as number) >>> 0) % this.#chains.length
  }

  #next(slot: number): number {
    return this.#slots[WORDS * slot + NEXT] as number
  }

  /** Allocates a slot for the key that `#find` last hashed, at the head of its chain. */
  #link(): number {
    const slot = this.#free || this.#values.length
    if (this.#free !== 0) this.#free = this.#next(slot)
    else if (slot === this.#expiries.length) this.#grow()
    this.#slots.set(this.#digest, WORDS * slot)
    this.#slots[WORDS * slot + NEXT] = this.#chains[this.#chain()] as number
    this.#chains[this.#chain()] = slot
    this.#size++
    return slot
  }

  #grow(): void {
    const [slots, expiries] = [this.#slots, this.#expiries]
    this.#slots = new Int32Array(2 * slots.length)
    this.#slots.set(slots)
    this.#expiries = new Float64Array(2 * expiries.length)
    this.#expiries.set(expiries)
  }

  /** Moves the expired entries of the next few chains to the free one. */
  #sweep(chains: number, now: number): void {
    for (let left = Math.min(chains, this.#chains.length); left > 0; left--) {
      this.#sweptChain = (this.#sweptChain + 1) % this.#chains.length
      let kept = 0
      for (let slot = this.#chains[this.#sweptChain] as number, next = 0; slot !== 0; slot = next) {
        next = this.#next(slot)
        if ((this.#expiries[slot] as number) <= now) {
          this.#release(slot)
        } else {
          this.#slots[WORDS * slot + NEXT] = kept
          kept = slot
        }
      }
      this.#chains[this.#sweptChain] = kept
    }
  }

  #release(slot: number): void {
    this.#bytes -= (this.#values[slot] as string).length
    this.#values[slot] = ''
    this.#slots[WORDS * slot + NEXT] = this.#free
    this.#free = slot
    this.#size--
  }
}
