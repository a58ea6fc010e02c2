import type { Environment } from '../contracts/index.ts'

/** Room for about 35,000 users in 30 groups each. */
const MAX_BYTES = 52 * 1024 * 1024
/** When the cache is full, one new session in this many replaces an old one. */
const ADMIT_ONE_IN = 16
const LOG_INTERVAL = 3_600_000

interface Cacheable {
  readonly idleExpiresAt: number
  /** Roughly the heap that it takes. */
  readonly bytes: number
}

/**
 * Verified sessions by their id, so that a request skips the signature and the decoding. It is no LRU cache: with more
 * active users than fit, that would evict each just before their next request. This one keeps most of what it has.
 */
export class SessionCache<Session extends Cacheable> {
  readonly #sessions = new Map<string, Session>()
  readonly #environment: Environment
  readonly #maxBytes: number
  /** Goes round the cache, to find the sessions that have idled out. */
  #cursor = this.#sessions.entries()
  #bytes = 0
  #overflows = 0
  #loggedAt = Number.NEGATIVE_INFINITY

  constructor(environment: Environment, maxBytes: number = MAX_BYTES) {
    this.#environment = environment
    this.#maxBytes = maxBytes
  }

  get(id: string): Session | undefined {
    return this.#sessions.get(id)
  }

  /** Call it for a session that `get()` did not have, or had with another token. False if it is not kept. */
  set(id: string, session: Session): boolean {
    const now = this.#environment.clock()
    this.#evictNext(now)
    this.#evictNext(now)
    const old = this.#sessions.get(id)
    if (old === undefined && this.#bytes + session.bytes > this.#maxBytes) {
      this.#logFull(now)
      if (++this.#overflows % ADMIT_ONE_IN !== 0) return false
    }
    this.#bytes += session.bytes - (old?.bytes ?? 0)
    // A new key is copied, since a slice would keep this token in memory after it was renewed.
    this.#sessions.set(old === undefined ? Buffer.from(id).toString() : id, session)
    while (this.#bytes > this.#maxBytes) this.#evictNext(Number.POSITIVE_INFINITY)
    return true
  }

  #evictNext(ifIdleAt: number): void {
    const entry = this.#cursor.next().value
    if (entry === undefined) {
      this.#cursor = this.#sessions.entries()
    } else if (entry[1].idleExpiresAt <= ifIdleAt) {
      this.#sessions.delete(entry[0])
      this.#bytes -= entry[1].bytes
    }
  }

  #logFull(now: number): void {
    if (now - this.#loggedAt < LOG_INTERVAL) return
    this.#loggedAt = now
    this.#environment.log.info(
      { sessions: this.#sessions.size },
      'The session cache is full. Every session still works, but some requests take a few microseconds longer',
    )
  }
}
