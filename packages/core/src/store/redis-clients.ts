import { configError } from '@integrated-auth/protocols/errors'

interface ErrorEmitter {
  on(event: 'error', listener: (error: unknown) => void): unknown
  off(event: 'error', listener: (error: unknown) => void): unknown
}

/** A client of the `redis` package (plain, pooled, Sentinel or Cluster) or of `ioredis`. */
export type RedisClient = ErrorEmitter &
  ({ sendCommand(...args: never[]): unknown } | { readonly status: string; call(...args: never[]): unknown })

/** The members that we use. Each kind of client has only some of them. */
interface AnyClient extends ErrorEmitter {
  isReady?: boolean
  isOpen?: boolean
  status?: string
  isCluster?: boolean
  options?: { legacyMode?: boolean; keyPrefix?: string }
  /** The only place where every kind of client of `redis` 6 shows its `keyPrefix`. */
  _keyPrefix?: string | Buffer
  v4: Pick<AnyClient, 'sendCommand'>
  sendCommand(...args: unknown[]): Promise<unknown>
  call(name: string, ...args: string[]): Promise<unknown>
  select(database: number): Promise<unknown>
  duplicate?(...overrides: unknown[]): AnyClient
  connect(): Promise<unknown>
  unref?(): void
  destroy?(): unknown
  disconnect(): unknown
}

/** One way to call every kind of client. */
export interface RedisDriver {
  readonly client: AnyClient
  readonly cluster: boolean
  /** Whether it is one connection, on which the app may have chosen a database. */
  readonly supportsSelect: boolean
  /** What the client puts before each declared key. */
  readonly keyPrefix: string
  /** The client's `keyPrefix`, where it leaves that off raw commands, so that we must add it. */
  readonly ignoredKeyPrefix: string
  /** A client that is not ready would queue a command, and send it long after the request has been answered. */
  ready(): boolean
  /** False before the client's owner connects it, and once the owner or its retry setting has ended it. */
  open(): boolean
  /** `key` picks the shard. Every command goes to a primary, since a replica may not know of a used ticket yet. */
  send(key: string, command: string[]): Promise<unknown>
}

export function driverOf(given: RedisClient): RedisDriver {
  const client = given as unknown as AnyClient
  if (typeof client?.on === 'function') {
    if (typeof client.call === 'function' && typeof client.status === 'string') return ioredis(client)
    if (typeof client.sendCommand === 'function' && typeof (client.isReady ?? client.isOpen) === 'boolean') {
      return nodeRedis(client)
    }
  }
  throw configError(
    'redisStore() takes a client of the "redis" package (4.6 or later) or of "ioredis": ' +
      'const client = createClient({ url }); await client.connect(); redisStore(client)',
  )
}

/** A client with the same settings, not yet connected. A pool has none. */
export function duplicateDriver({ client, cluster }: RedisDriver): RedisDriver | undefined {
  if (client.duplicate === undefined) return undefined
  if (client.status !== undefined) {
    return ioredis(cluster ? client.duplicate([], { lazyConnect: true }) : client.duplicate({ lazyConnect: true }))
  }
  const duplicate = client.duplicate(client.options?.legacyMode ? { legacyMode: false } : undefined)
  duplicate.unref?.()
  return nodeRedis(duplicate)
}

/** Ends a duplicate client at once. Some kinds throw or reject if they have ended already. */
export function endClient({ client }: RedisDriver): void {
  new Promise((resolve) => resolve(client.destroy ? client.destroy() : client.disconnect())).catch(() => undefined)
}

function ioredis(client: AnyClient): RedisDriver {
  return {
    client,
    cluster: client.isCluster === true,
    supportsSelect: client.isCluster !== true,
    keyPrefix: client.options?.keyPrefix ?? '',
    ignoredKeyPrefix: '',
    // With lazyConnect, it waits for a first command.
    ready: () => client.status === 'ready' || client.status === 'wait',
    open: () => client.status !== 'end',
    send: (_, [name = '', ...args]) => client.call(name.toLowerCase(), ...args),
  }
}

function nodeRedis(client: AnyClient): RedisDriver {
  const cluster = 'getSlotMaster' in client
  const sentinel = 'getSentinelNode' in client
  const promiseApi = client.options?.legacyMode ? client.v4 : client
  return {
    client,
    cluster,
    supportsSelect: !cluster && !sentinel,
    keyPrefix: '',
    ignoredKeyPrefix: String(client._keyPrefix ?? ''),
    ready: () => (client.isReady ?? client.isOpen) === true,
    open: () => client.isOpen === true,
    send(key: string, command: string[]): Promise<unknown> {
      if (cluster) return client.sendCommand(key, false, command)
      return sentinel ? client.sendCommand(false, command) : promiseApi.sendCommand(command)
    },
  }
}
