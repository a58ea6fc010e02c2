import { readDnsServers, readRealm, readServers } from '@integrated-auth/protocols/addresses'
import { HostResolver } from '@integrated-auth/protocols/dns'
import { LRUCache } from 'lru-cache'
import { lookupSrv } from './srv.ts'

/** Where a client gets the addresses of KDCs. */
export interface KdcLocator {
  /** Turns their names into addresses. */
  readonly resolver: HostResolver
  /** Each as `host` or `host:port`, the best first. */
  find(realm: string, signal: AbortSignal): Promise<readonly string[]>
  /** What came of asking a server. There is no `error` when it answered. */
  report?(realm: string, server: string, error?: unknown): void
}

/** The KDCs of the account's own realm, or those of each realm by its name. */
export type KdcServers = readonly string[] | Readonly<Record<string, readonly string[]>>

export interface KdcLocatorOptions {
  servers?: KdcServers | undefined
  dnsServers?: readonly string[] | undefined
  /** In place of `dnsServers`. */
  resolver?: HostResolver
  /** The realm that a plain list of `servers` is for. Default: every realm. */
  ownRealm?: () => string
}

const MAX_SERVERS = 128
const DNS_LIFETIME = 5 * 60_000
const COOLDOWN_MS = 30_000

/** The listed servers, or those that DNS names (RFC 4120 7.2.3.2). One that has just failed comes last. */
export function defaultLocator(options: KdcLocatorOptions = {}): KdcLocator {
  const { ownRealm } = options
  const listed = serversByRealm(options.servers)
  const resolver =
    options.resolver ?? new HostResolver({ dnsServers: readDnsServers('dnsServers', options.dnsServers) })
  const { nameServers } = resolver
  const recentlyFailed = new LRUCache<string, true>({ max: 4 * MAX_SERVERS, ttl: COOLDOWN_MS })
  const discovered = new LRUCache<string, string[]>({
    max: 64,
    ttl: DNS_LIFETIME,
    // The last good answer serves while DNS is asked again, and for as long as it fails.
    allowStale: true,
    noDeleteOnFetchRejection: true,
    async fetchMethod(realm, _stale, { signal }): Promise<string[]> {
      const records = await lookupSrv(`_kerberos._tcp.${realm.toLowerCase()}`, { nameServers, signal })
      return [...new Set(records.map(({ name, port }) => `${name}:${port}`))].slice(0, MAX_SERVERS)
    },
  })
  return {
    resolver,
    async find(realm, signal): Promise<readonly string[]> {
      const isOwn = ownRealm === undefined || ownRealm() === realm
      const found = listed.get(realm) ?? (isOwn ? listed.get('') : undefined)
      const all = found ?? (await discovered.forceFetch(realm, { signal }))
      return all.toSorted((a, b) => Number(recentlyFailed.has(a)) - Number(recentlyFailed.has(b)))
    },
    report(_realm, server, error): void {
      if (error === undefined) recentlyFailed.delete(server)
      else recentlyFailed.set(server, true)
    },
  }
}

/** By realm. A plain list is under the empty name. */
function serversByRealm(servers: KdcServers | undefined): Map<string, readonly string[]> {
  const readList = (list: unknown): string[] => [...new Set(readServers('servers', list, { ports: true }))]
  if (servers === undefined) return new Map()
  if (typeof servers !== 'object' || servers === null || Array.isArray(servers))
    return new Map([['', readList(servers)]])
  return new Map(Object.entries(servers).map(([realm, list]) => [readRealm('realm', realm), readList(list)]))
}
