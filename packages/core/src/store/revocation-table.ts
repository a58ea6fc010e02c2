import type { Revocation } from '../contracts/index.ts'

const SWEEP_STEP = 16

type Entry = Revocation & { sequence: number }

/** The memory store's revocations. Their lifetimes differ, so each new one checks the next few for expiry. */
export class RevocationTable {
  /** The sequence number of the latest entry. */
  sequence = 0
  readonly #max: number
  /** In the order of their sequence numbers. */
  readonly #entries = new Map<string, Entry>()
  #sweepCursor: Iterator<Entry> = this.#entries.values()

  constructor(max: number) {
    this.#max = max
  }

  /** False when there is no room. */
  add({ subject, at, until }: Revocation, now: number): boolean {
    const entries = this.#entries
    const full = (): boolean => entries.size >= this.#max && !entries.has(subject)
    this.#sweep(full() ? entries.size + 1 : SWEEP_STEP, now)
    if (full()) return false
    const old = entries.get(subject)
    entries.delete(subject)
    entries.set(subject, {
      subject,
      at: Math.max(at, old?.at ?? 0),
      until: Math.max(until, old?.until ?? 0),
      sequence: ++this.sequence,
    })
    return true
  }

  after(cursor: number): Revocation[] {
    const found: Revocation[] = []
    if (cursor >= this.sequence) return found
    for (const { subject, at, until, sequence } of this.#entries.values()) {
      if (sequence > cursor) found.push({ subject, at, until })
    }
    return found
  }

  #sweep(steps: number, now: number): void {
    for (let left = steps; left > 0; left--) {
      const { done, value } = this.#sweepCursor.next()
      if (done) this.#sweepCursor = this.#entries.values()
      else if (value.until <= now) this.#entries.delete(value.subject)
    }
  }
}
