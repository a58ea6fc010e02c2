import cluster from 'node:cluster'
import { randomBytes } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import { checkOptions, positiveNumber } from '@integrated-auth/protocols/options'
import type { EntryKind, Environment, GuessCount, HealthCheck, Revocation, Store } from '../contracts/index.ts'
import { CounterTable } from './counter-table.ts'
import { ExpiringMap } from './expiring-map.ts'
import { HandshakeTable, handshakeBudget } from './handshake-table.ts'
import { RevocationTable } from './revocation-table.ts'

export interface MemoryStoreOptions {
  /** Kerberos authenticators remembered at once. When full, new ones are refused. Default: 500,000. */
  maxReplays?: number
  /** Pending NTLM handshakes. When full, the address that has the most loses its oldest. Default: 10,000. */
  maxHandshakes?: number
  /** The same bound in bytes, of which one address may hold a quarter. Default: 16 MiB. */
  maxHandshakeBytes?: number
}

const MAX_REVOCATIONS = 200_000
const MAX_COUNTERS = 100_000
const MAX_OVERFLOW_ENTRIES = 100_000
const MAX_OVERFLOW_BYTES = 64 * 1024 * 1024

/** The entries of one kind. */
interface Table {
  get(key: string, now: number): string | undefined
  /** False when there is no room. */
  set(key: string, value: string, expiresAt: number, now: number, owner?: string): boolean
  expire(key: string): void
}

/** The default store. It serves one process, and forgets everything when that process ends. */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  checkOptions('memoryStore()', options, ['maxReplays', 'maxHandshakes', 'maxHandshakeBytes'])
  return new MemoryStore(
    positiveNumber('memoryStore() maxReplays', options.maxReplays, 500_000),
    new HandshakeTable(
      Math.ceil(positiveNumber('memoryStore() maxHandshakes', options.maxHandshakes, 10_000)),
      handshakeBudget('memoryStore() maxHandshakeBytes', options.maxHandshakeBytes, 16 * 1024 * 1024),
    ),
  )
}

/** Shared with other copies of this package. */
const ID: unique symbol = Symbol.for('integrated-auth.memory-store')
export const MEMORY_ID_PREFIX = 'm'

/** Undefined for any other kind of store. */
export function memoryStoreId(store: Store): string | undefined {
  return (store as Partial<MemoryStore>)[ID]
}

class MemoryStore implements Store {
  readonly [ID]: string = MEMORY_ID_PREFIX + randomBytes(6).toString('hex')
  readonly #handshakes: HandshakeTable
  readonly #counters = new CounterTable(MAX_COUNTERS)
  readonly #tables: Record<EntryKind, Table>
  readonly #revocations = new RevocationTable(MAX_REVOCATIONS)
  #clock: () => number = Date.now

  constructor(maxReplays: number, handshakes: HandshakeTable) {
    this.#handshakes = handshakes
    this.#tables = {
      replay: new ExpiringMap(maxReplays, Number.POSITIVE_INFINITY),
      overflow: new ExpiringMap(MAX_OVERFLOW_ENTRIES, MAX_OVERFLOW_BYTES),
      handshake: this.#handshakes,
      throttle: this.#counters,
    }
  }

  async start({ clock, log }: Environment): Promise<void> {
    this.#clock = clock
    // In fork mode pm2 starts plain processes, which it numbers from 0.
    if (cluster.isWorker || Number(process.env.NODE_APP_INSTANCE) > 0) {
      log.warn(
        {},
        'This process is a worker of node:cluster or pm2, and the memory store serves one process. With several, a ' +
          'logout holds on one of them only, a ticket can be replayed, and NTLM can fail. Set store: redisStore(client)',
      )
    }
  }

  async check(): Promise<HealthCheck[]> {
    return [{ name: 'store', ok: true, detail: 'in memory' }]
  }

  async add(kind: EntryKind, key: string, value: string, ttl: number, owner?: string): Promise<boolean> {
    const now = this.#clock()
    this.#handshakes.sweep(now)
    const table = this.#tables[kind]
    if (table.get(key, now) !== undefined) return false
    if (!table.set(key, value, now + ttl, now, owner)) throw full(kind)
    return true
  }

  async set(kind: EntryKind, key: string, value: string, ttl: number, owner?: string): Promise<void> {
    const now = this.#clock()
    if (!this.#tables[kind].set(key, value, now + ttl, now, owner)) throw full(kind)
  }

  async get(kind: EntryKind, key: string): Promise<string | undefined> {
    return this.#tables[kind].get(key, this.#clock())
  }

  async take(kind: EntryKind, key: string): Promise<string | undefined> {
    const value = this.#tables[kind].get(key, this.#clock())
    this.#tables[kind].expire(key)
    return value
  }

  async increment(key: string, ttl: number, attempts?: GuessCount): Promise<number> {
    return this.#counters.increment(key, ttl, this.#clock(), attempts)
  }

  async revoke(revocation: Revocation): Promise<void> {
    if (!this.#revocations.add(revocation, this.#clock())) throw full('revocation')
  }

  async revocations(cursor?: string): ReturnType<Store['revocations']> {
    const table = this.#revocations
    return { entries: table.after(Number(cursor ?? 0)), cursor: String(table.sequence), more: false, lost: false }
  }
}

function full(kind: string): AuthError {
  return new AuthError('ERR_STORE_FULL', `The memory store holds as many ${kind} entries as it may`)
}
