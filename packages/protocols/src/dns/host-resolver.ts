import type { Resolver } from 'node:dns/promises'
import { setMaxListeners } from 'node:events'
import { isIP, isIPv4, type LookupFunction } from 'node:net'
import { SingleFlight, withTimeLimit } from '../concurrency/index.ts'
import { messageOf } from '../errors/index.ts'
import { DNS_SILENCE_REMEDY, type DnsLogger, DnsSilence, emptyIfNegative, NameServers } from './name-servers.ts'
import { askSystem, hasIPv6, readHostsFile, readSearchList } from './system.ts'

export interface HostResolverOptions {
  /** As `readDnsServers` returns them. Default: those of the system. */
  dnsServers?: readonly string[] | undefined
  log?: DnsLogger | undefined
  /** For how many milliseconds addresses are used without a new lookup. Default: 1000. */
  maxAge?: number
  /** How long a new lookup is waited for before the last good addresses are used. Default: 25. */
  maxWaitMs?: number
}

const SPELLING_REMEDY = "Check the spelling of the name, and this host's name servers."

/** A host name has no address. The host itself may well be up. */
export class DnsError extends Error {
  readonly remedy: string

  /** `silent` says that a name server did not answer, so that the name may well be right. */
  constructor(host: string, reason: string, silent = false) {
    super(`DNS gave no address for ${host}: ${reason}`)
    this.remedy = silent ? DNS_SILENCE_REMEDY : SPELLING_REMEDY
  }
}

interface Entry {
  /** The last good ones. */
  addresses: string[]
  /** Only the system's resolver knew them. */
  fromSystem?: boolean
  checkedAt: number
  /** Why the last lookup failed. */
  failure?: DnsError
}

/** `gone` says that the name does not exist, as opposed to that nobody could tell. */
type Outcome = { addresses: string[]; fromSystem?: boolean; reason?: string; gone?: boolean; silent?: boolean }

const MAX_HOSTS = 2000
const DNS_TIMEOUT_MS = 4000
const DNS_HEAD_START_MS = 1000
/** Some name servers drop queries for IPv6 addresses (RFC 4074). */
const IPV6_WAIT_MS = 50
const NO_SUCH_NAME = 'there is no such name (ENOTFOUND)'

/**
 * Finds addresses in the hosts file, then in DNS, and last by the system's resolver. Unlike `dns.lookup()` it is not
 * held up by a silent name server, and it keeps the last good addresses while DNS is down.
 */
export class HostResolver {
  readonly nameServers: NameServers
  readonly #log: DnsLogger | undefined
  readonly #maxAge: number
  readonly #maxWaitMs: number
  readonly #entries = new Map<string, Entry>()
  readonly #lookups = new SingleFlight<string[]>()
  readonly #closing = new AbortController()

  constructor({ dnsServers, log, maxAge = 1000, maxWaitMs = 25 }: HostResolverOptions = {}) {
    this.nameServers = new NameServers(dnsServers, log)
    this.#log = log
    this.#maxAge = maxAge
    this.#maxWaitMs = maxWaitMs
    setMaxListeners(0, this.#closing.signal)
  }

  /** For the option of that name of `net.connect()`. TLS still checks the host name. */
  readonly lookup: LookupFunction = (host, { all }, callback) => {
    this.resolve(host).then(
      (addresses) => {
        const found = addresses.map((address) => ({ address, family: isIP(address) }))
        const [first = ''] = addresses
        if (all) callback(null, found)
        else callback(null, first, isIP(first))
      },
      (error) => callback(error, ''),
    )
  }

  /** At least one address, IPv4 first. Rejects with a DnsError. */
  async resolve(name: string): Promise<string[]> {
    if (isIP(name)) return [name]
    const host = name.toLowerCase()
    const { addresses = [], checkedAt = 0, failure } = this.#entries.get(host) ?? {}
    if (addresses.length > 0 && performance.now() - checkedAt < this.#maxAge) return addresses
    const fresh = this.#lookups.run(host, () => this.#refresh(host))
    if (addresses.length === 0) return fresh
    const waited = performance.now() - (this.#lookups.startedAt(host) ?? 0)
    return withTimeLimit(fresh, { timeout: failure ? 0 : Math.max(0, this.#maxWaitMs - waited) }, () => addresses)
  }

  /** Defined if the host was looked up and has no address yet. A failure to connect to it is then that of DNS. */
  fault(name: string): DnsError | undefined {
    const host = name.toLowerCase()
    const entry = this.#entries.get(host)
    if (entry?.addresses.length) return undefined
    if (entry?.failure || this.#lookups.startedAt(host) === undefined) return entry?.failure
    return new DnsError(
      host,
      `no answer in time from the name servers (${this.nameServers.addresses.join(', ')})`,
      true,
    )
  }

  /** Ends the queries under way. */
  close(): void {
    this.#closing.abort()
  }

  async #refresh(host: string): Promise<string[]> {
    const last = this.#entries.get(host)
    const { addresses, fromSystem, reason = NO_SUCH_NAME, gone, silent } = await this.#find(host, last)
    const entry: Entry = { addresses: usable(addresses), fromSystem, checkedAt: performance.now() }
    if (addresses.length === 0) {
      entry.failure = new DnsError(host, reason, silent)
      // The address of a name that was removed may pass to another machine or container.
      if (last && !gone) Object.assign(entry, { addresses: last.addresses, fromSystem: last.fromSystem })
      if (entry.addresses.length > 0 && !last?.failure && !this.#closing.signal.aborted) {
        const fields = { host, addresses: entry.addresses, detail: entry.failure.message }
        this.#log?.warn?.(fields, 'DNS failed. The last good addresses stay in use')
      }
    }
    this.#entries.delete(host)
    this.#entries.set(host, entry)
    const [oldest = ''] = this.#entries.keys()
    if (this.#entries.size > MAX_HOSTS) this.#entries.delete(oldest)
    if (entry.addresses.length === 0) throw entry.failure
    return entry.addresses
  }

  async #find(host: string, last: Entry | undefined): Promise<Outcome> {
    const listed = await readHostsFile(host)
    if (listed.length > 0) return { addresses: listed }
    const byDns = this.#askDns(host)
    if (last?.addresses.length && !last.fromSystem) {
      // The system would only wait for the same name servers, and hold a thread meanwhile.
      const outcome = await byDns
      if (!outcome.gone) return outcome
    }
    const early = await withTimeLimit<Outcome | undefined>(byDns, { timeout: DNS_HEAD_START_MS }, () => undefined)
    if (early?.addresses.length) return early
    const { signal } = this.#closing
    let wanted = true
    const asking = askSystem(host, () => wanted && !signal.aborted).catch(() => [])
    const bySystem = withTimeLimit(asking, { signal }, () => []).then((addresses) => ({ addresses, fromSystem: true }))
    const successes = [byDns, bySystem].map(async (finding: Promise<Outcome>) => {
      const outcome = await finding
      return outcome.addresses.length > 0 ? outcome : Promise.reject()
    })
    const outcome = await Promise.any(successes).catch(() => byDns)
    wanted = false
    return outcome
  }

  async #askDns(host: string): Promise<Outcome> {
    const limits = { timeout: DNS_TIMEOUT_MS, signal: this.#closing.signal }
    const names = await readSearchList(host)
    const end = performance.now() + DNS_TIMEOUT_MS / 2
    const outcome: Outcome = { addresses: [], gone: true }
    for (const name of names) {
      try {
        const { records, fromFirst, silence } = await this.nameServers.ask(
          (resolver) => queryAddresses(resolver, name),
          limits,
        )
        if (records.length > 0) return { addresses: records }
        outcome.gone &&= fromFirst
        if (silence) Object.assign(outcome, { reason: silence.message, silent: true })
      } catch (error) {
        Object.assign(outcome, { reason: messageOf(error), gone: false, silent: error instanceof DnsSilence })
        // A server may refuse one name of the search list and know the next. Silent ones stay silent.
        if (performance.now() > end) break
      }
    }
    return outcome
  }
}

async function queryAddresses(resolver: Resolver, name: string): Promise<string[]> {
  const ipv6 = resolver.resolve6(name).catch(() => [])
  const ipv4 = await resolver.resolve4(name).catch(emptyIfNegative)
  return ipv4.length === 0 ? ipv6 : [...ipv4, ...(await withTimeLimit(ipv6, { timeout: IPV6_WAIT_MS }, () => []))]
}

/** Node gives up on a slow address when there is another to try, so those that cannot be reached are left out. */
function usable(addresses: readonly string[]): string[] {
  const all = [...new Set(addresses)]
  const ipv4 = all.filter((address) => isIPv4(address))
  const ipv6 = all.filter((address) => !isIPv4(address) && (ipv4.length === 0 || address === '::1' || hasIPv6()))
  return [...ipv4, ...ipv6]
}
