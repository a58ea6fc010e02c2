import { SingleFlight } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import { LRUCache } from 'lru-cache'
import type { IssuedTicket } from './exchange/check-reply.ts'

export interface CacheLimits {
  tickets: number
  /** How long a ticket is used at most, if it does not end sooner. */
  age: number
  /** Whether callers wait for a replacement, or go on with the old ticket until it has come. */
  wait?: boolean
}

interface Entry {
  ticket: IssuedTicket
  replaceAt: number
  usableUntil: number
}

const MAX_BYTES = 32 * 1024 * 1024
/** A ticket must still be good when it reaches the service. */
const MARGIN = 30_000
const RETRY_AFTER = 10_000

/** Keeps tickets for four fifths of their life, then replaces them. Callers who want the same one share a request. */
export class TicketCache {
  readonly #limits: CacheLimits
  readonly #now: () => number
  readonly #entries: LRUCache<string, Entry>
  readonly #requests = new SingleFlight<IssuedTicket>()

  /** `now` gives the KDC's time. */
  constructor(limits: CacheLimits, now: () => number) {
    this.#limits = limits
    this.#now = now
    const sizeCalculation = ({ ticket }: Entry): number => ticket.encoded.length
    this.#entries = new LRUCache({ max: limits.tickets, maxSize: MAX_BYTES, sizeCalculation })
  }

  get(key: string, request: () => Promise<IssuedTicket>): IssuedTicket | Promise<IssuedTicket> {
    const entry = this.#entries.get(key)
    const now = this.#now()
    if (entry === undefined || now >= entry.usableUntil) return this.#share(key, request)
    if (now < entry.replaceAt) return entry.ticket
    if (this.#limits.wait) return this.#share(key, request)
    entry.replaceAt = now + RETRY_AFTER
    this.#share(key, request).catch((error: unknown) => {
      // Keep the old ticket during an outage, but drop it when the KDC refuses a new one.
      const isOutage = error instanceof AuthError && error.code.startsWith('ERR_DC_')
      if (!isOutage && this.#entries.peek(key) === entry) this.#entries.delete(key)
    })
    return entry.ticket
  }

  delete(key: string): void {
    this.#entries.delete(key)
  }

  /** The results of requests in progress are discarded too. */
  clear(): void {
    this.#entries.clear()
    this.#requests.clear()
  }

  #share(key: string, request: () => Promise<IssuedTicket>): Promise<IssuedTicket> {
    return this.#requests.run(key, async (isCurrent) => {
      const ticket = await request()
      if (isCurrent()) this.#keep(key, ticket)
      return ticket
    })
  }

  #keep(key: string, ticket: IssuedTicket): void {
    const now = this.#now()
    const life = Math.min(ticket.endTime - now, this.#limits.age)
    const usableUntil = now + life - Math.min(MARGIN, life / 10)
    this.#entries.set(key, { ticket, replaceAt: now + 0.8 * life, usableUntil })
  }
}
