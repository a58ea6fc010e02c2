import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { closedError, type Deadline } from '../failover/index.ts'

export interface Poolable {
  readonly closed: boolean
  onClose: (() => void) | undefined
  close(): void
}

interface Waiter<C> {
  resolve(connection: C): void
  reject(error: unknown): void
}

/** After an extra connection fails to open, the working ones are used for this long before another try. */
const GROWTH_PAUSE = 5000

/** The connections to one server, opened one at a time as they are needed. The verifier limits how many calls wait. */
export class Pool<C extends Poolable> {
  /** It may be raised. */
  size: number
  readonly #name: string
  readonly #open: () => Promise<C>
  readonly #all = new Set<C>()
  /** Sets keep their order, which makes this a queue that a waiter can leave. */
  readonly #waiting = new Set<Waiter<C>>()
  #idle: C[] = []
  #opening: Promise<void> | undefined
  #growAt = 0
  #closed = false

  constructor(name: string, size: number, open: () => Promise<C>) {
    this.#name = name
    this.size = size
    this.#open = open
  }

  /** Hand the connection back with `release`, closed or not. */
  acquire(deadline: Deadline): Promise<C> {
    if (this.#closed) return Promise.reject(closedError())
    const waiter: Waiter<C> = { resolve: () => {}, reject: () => {} }
    const acquired = new Promise<C>((resolve, reject) => Object.assign(waiter, { resolve, reject }))
    this.#waiting.add(waiter)
    this.#dispatch()
    return withTimeLimit(acquired, { timeout: deadline.remaining }, () => {
      this.#dequeue(waiter).reject(deadline.error(this.#name))
      return acquired
    })
  }

  release(connection: C): void {
    if (!connection.closed) this.#idle.push(connection)
    this.#dispatch()
  }

  /** Opens a connection, or joins the opening under way, and keeps it if there is room. */
  connect(): Promise<void> {
    if (this.#closed) return Promise.reject(closedError())
    this.#opening ??= this.#open().then(
      (connection) => {
        this.#opening = undefined
        if (this.#closed || this.#all.size >= this.size) connection.close()
        if (!connection.closed) this.#adopt(connection)
        this.#dispatch()
      },
      (error: unknown) => {
        this.#opening = undefined
        this.#growAt = performance.now() + GROWTH_PAUSE
        if (this.#all.size === 0) this.#rejectAll(error)
        throw error
      },
    )
    return this.#opening
  }

  /** When one connection turns out to be stale, the idle ones probably are too. */
  closeIdle(): void {
    for (const connection of this.#idle.splice(0)) connection.close()
  }

  close(): void {
    this.#closed = true
    this.#rejectAll(closedError())
    for (const connection of this.#all) connection.close()
  }

  #adopt(connection: C): void {
    this.#all.add(connection)
    this.#idle.push(connection)
    connection.onClose = () => {
      this.#all.delete(connection)
      this.#idle = this.#idle.filter((other) => other !== connection)
      this.#dispatch()
    }
  }

  #dequeue(waiter: Waiter<C>): Waiter<C> {
    this.#waiting.delete(waiter)
    return waiter
  }

  #rejectAll(error: unknown): void {
    for (const waiter of this.#waiting) this.#dequeue(waiter).reject(error)
  }

  #dispatch(): void {
    for (const waiter of this.#waiting) {
      const connection = this.#idle.pop()
      if (connection === undefined) {
        this.#grow()
        return
      }
      this.#dequeue(waiter).resolve(connection)
    }
  }

  #grow(): void {
    if (this.#opening !== undefined || this.#all.size >= this.size) return
    // A failure reaches the waiters through connect(), if they have no other connection to wait for.
    if (this.#all.size === 0 || performance.now() >= this.#growAt) this.connect().catch(() => undefined)
  }
}
