import { randomUUID } from 'node:crypto'
import { type AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { checkOptions, positiveNumber, requiredText } from '@integrated-auth/protocols/options'
import type {
  EntryKind,
  Environment,
  GuessCount,
  HealthCheck,
  Revocation,
  RevocationPage,
  Store,
} from '../contracts/index.ts'
import { ENTRY_OVERHEAD, handshakeBudget, SHARES } from './handshake-table.ts'
import { driverOf, type RedisClient, type RedisDriver } from './redis-clients.ts'
import { RedisConnection } from './redis-connection.ts'
import * as scripts from './redis-scripts.ts'
import { withUnprefixedEntries } from './redis-unprefixed.ts'

export interface RedisStoreOptions {
  /** Begins every key. A cluster needs a hash tag in it, as in `{my-app}`. Default: `integrated-auth`. */
  prefix?: string
  /** For each command, in milliseconds. Default: 1000. */
  timeout?: number
  /** For pending handshakes. One address may hold a quarter. Default: 4 MiB. */
  maxHandshakeBytes?: number
}

/** Attempt counters may take a quarter of `maxmemory`, within these bounds. */
const ATTEMPT_COUNTERS = { fewest: 10_000, most: 100_000, bytesEach: 450 }
const PAGE = 1000
const PROBE_TTL = 10_000

/** Shares replays, handshakes, revocations, throttles and overflow between processes. The caller owns the client. */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): Store {
  const driver = driverOf(client)
  checkOptions('redisStore()', options, ['prefix', 'timeout', 'maxHandshakeBytes'])
  const prefix = requiredText('redisStore() prefix', options.prefix ?? 'integrated-auth')
  const fitsOneSlot = (start: string): boolean => !driver.cluster || /^[^{]*\{[^}]+\}/.test(start)
  if (!fitsOneSlot(driver.keyPrefix + driver.ignoredKeyPrefix + prefix)) {
    throw configError(
      'In a Redis Cluster our keys must share one slot. Give them a hash tag: ' +
        `redisStore(client, { prefix: '{${prefix.replace(/[{}]/g, '')}}' })`,
    )
  }
  const timeout = positiveNumber('redisStore() timeout', options.timeout, 1000)
  const budget = handshakeBudget('redisStore() maxHandshakeBytes', options.maxHandshakeBytes, 4 * 1024 * 1024)
  const start = `${driver.ignoredKeyPrefix}${prefix}:v1`
  const connection = new RedisConnection(driver, timeout, `${start}:throttle:health`)
  const store = new RedisStore(driver, connection, start, budget)
  if (driver.ignoredKeyPrefix === '' || !fitsOneSlot(prefix)) return store
  return withUnprefixedEntries(store, new RedisStore(driver, connection, `${prefix}:v1`, budget))
}

class RedisStore implements Store {
  readonly #driver: RedisDriver
  readonly #connection: RedisConnection
  readonly #prefix: string
  readonly #budget: number
  readonly #indexKeys: string[]
  readonly #revocationKeys: string[]
  /** False once the server has turned out to be a cluster's one shard. */
  #declaresKeys = true
  #maxCounters = ATTEMPT_COUNTERS.fewest

  constructor(driver: RedisDriver, connection: RedisConnection, prefix: string, budget: number) {
    this.#driver = driver
    this.#prefix = prefix
    this.#budget = budget
    this.#indexKeys = ['ends', 'holders', 'sizes'].map((name) => `${prefix}:handshakes:${name}`)
    this.#revocationKeys = [`${prefix}:revocations`, `${prefix}:revoked`]
    this.#connection = connection
  }

  async start({ log }: Environment): Promise<void> {
    await this.#connection.start(log)
    const { cluster } = this.#driver
    const [memory, shards] = await Promise.all([
      this.#connection.queryServer('INFO', 'memory'),
      cluster ? '' : this.#connection.queryServer('CLUSTER', 'INFO'),
    ])
    const policy = /^maxmemory_policy:(\S+)/m.exec(memory)?.[1]
    const limit = Number(/^maxmemory:(\d+)/m.exec(memory)?.[1] ?? 1) || Number.POSITIVE_INFINITY
    const { fewest, most, bytesEach } = ATTEMPT_COUNTERS
    this.#maxCounters = Math.max(fewest, Math.min(most, limit / 4 / bytesEach))
    if (policy !== undefined && policy !== 'noeviction' && Number.isFinite(limit)) {
      log.warn({ policy }, 'Redis may evict replay and logout records. Set maxmemory-policy to noeviction')
    }
    // A proxy in front of the shards may serve a plain client well, so only a failure counts.
    if (Number(/^cluster_size:(\d+)/m.exec(shards)?.[1]) > 1 && !(await this.check())[0]?.ok) {
      throw configError(
        'This Redis is a cluster of several shards. Give redisStore() a client made by createCluster(), or ' +
          "ioredis's Cluster, and a prefix with a hash tag, such as '{integrated-auth}'",
      )
    }
  }

  /** Runs each command and script that a sign-in or a logout does. */
  async check(): Promise<HealthCheck[]> {
    const key = `health:${randomUUID()}`
    const now = Date.now()
    const log = [`${this.#prefix}:health:revocations`, `${this.#prefix}:health:revoked`]
    try {
      await Promise.all([
        this.add('replay', 'health', '1', PROBE_TTL),
        this.add('handshake', key, '1', PROBE_TTL).then(() => this.take('handshake', key)),
        this.increment('health-guesses', PROBE_TTL, { extend: false }),
        this.get('overflow', 'health'),
        this.#run(scripts.REVOKE_DRY_RUN, log, 'health', intArg(now), intArg(now)),
        this.#run(scripts.READ_REVOCATIONS, log, '0', 'health', '1'),
      ])
      return [{ name: 'store', ok: true, detail: 'Redis' }]
    } catch (error) {
      return [{ name: 'store', ok: false, code: (error as AuthError).code, detail: messageOf(error) }]
    }
  }

  async close(): Promise<void> {
    this.#connection.close()
  }

  add(kind: EntryKind, key: string, value: string, ttl: number, owner?: string): Promise<boolean> {
    return this.#put(kind, key, value, ttl, owner, 'NX')
  }

  async set(kind: EntryKind, key: string, value: string, ttl: number, owner?: string): Promise<void> {
    await this.#put(kind, key, value, ttl, owner)
  }

  async get(kind: EntryKind, key: string): Promise<string | undefined> {
    const entry = this.#key(kind, key)
    const reply = this.#driver.cluster ? this.#run(scripts.GET, [entry]) : this.#connection.send(entry, ['GET', entry])
    return (await reply)?.toString()
  }

  async take(kind: EntryKind, key: string): Promise<string | undefined> {
    const keys = [this.#key(kind, key), ...(kind === 'handshake' ? this.#indexKeys : [])]
    return ((await this.#run(scripts.TAKE, keys)) as unknown[])[0]?.toString()
  }

  async increment(key: string, ttl: number, attempts?: GuessCount): Promise<number> {
    const keys = [this.#key('throttle', key), ...(attempts ? [`${this.#prefix}:guesses`] : [])]
    const values = [intArg(ttl), attempts?.extend ? '1' : '0', intArg(this.#maxCounters)]
    return Number(await this.#run(scripts.INCREMENT, keys, ...values))
  }

  async revoke({ subject, at, until }: Revocation): Promise<void> {
    await this.#run(scripts.REVOKE, this.#revocationKeys, subject, intArg(at), intArg(until))
  }

  /** A cursor is the score of the last member that was read, and that member. */
  async revocations(cursor = '0 0 0 '): Promise<RevocationPage> {
    const score = cursor.slice(0, cursor.indexOf(' '))
    const last = parseMember(cursor.slice(score.length + 1))
    const reply = await this.#run(scripts.READ_REVOCATIONS, this.#revocationKeys, score, last.subject, intArg(PAGE))
    const [inPlace, current = '', ...page] = (reply as unknown[]).map(String)
    const entries = page.filter((_, index) => index % 2 === 0).map(parseMember)
    // A member is removed when a later one for its subject replaces it. Any other gap may mean lost data.
    const { at, until } = parseMember(current)
    const lost = score !== '0' && inPlace === '0' && !(at > last.at || until > last.until)
    return {
      entries,
      cursor: entries.length > 0 ? `${page.at(-1)} ${page.at(-2)}` : cursor,
      more: entries.length === PAGE,
      lost,
    }
  }

  #key(kind: EntryKind, key: string): string {
    return `${this.#prefix}:${kind}:${key}`
  }

  async #put(kind: EntryKind, key: string, value: string, ttl: number, owner = key, ...mode: 'NX'[]): Promise<boolean> {
    const entry = this.#key(kind, key)
    if (kind !== 'handshake') {
      return (await this.#connection.send(entry, ['SET', entry, value, 'PX', intArg(ttl), ...mode])) !== null
    }
    const sizes = [value.length + ENTRY_OVERHEAD, this.#budget / SHARES, this.#budget].map(intArg)
    const keys = [entry, ...this.#indexKeys]
    return Number(await this.#run(scripts.PUT_HANDSHAKE, keys, value, intArg(ttl), owner, ...sizes, ...mode)) === 1
  }

  async #run(script: string, keys: string[], ...values: string[]): Promise<unknown> {
    const [first = ''] = keys
    if (this.#declaresKeys) {
      try {
        return await this.#connection.send(first, ['EVAL', script, String(keys.length), ...keys, ...values])
      } catch (error) {
        if (!/\bCROSSSLOT\b/.test(messageOf(error))) throw error
        this.#declaresKeys = false
      }
    }
    const named = keys.map((key) => this.#driver.keyPrefix + key)
    const rest = [...named, ...values]
    return this.#connection.send(first, ['EVAL', scripts.withKeysAsValues(script, keys.length), '1', first, ...rest])
  }
}

function parseMember(member: string): Revocation {
  const [at, until, ...subject] = member.split(' ')
  return { subject: subject.join(' '), at: Number(at), until: Number(until) }
}

function intArg(value: number): string {
  return String(Math.max(1, Math.ceil(value)))
}
