import type { SrvRecord } from 'node:dns'
import { setMaxListeners } from 'node:events'
import type { Logger } from '@integrated-auth/core/contracts'
import { defaultLocator, type KdcLocator, lookupSrv } from '@integrated-auth/kdc'
import { parseHostPort, readDnsServers } from '@integrated-auth/protocols/addresses'
import { SingleFlight, withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { type DnsError, HostResolver } from '@integrated-auth/protocols/dns'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { PingReply } from '@integrated-auth/protocols/ldap-ping'
import { Candidate } from './candidate.ts'
import { pingAll, ranked } from './ranking.ts'

export interface LocatorOptions {
  /** In upper case. */
  realm: string
  /** `host` or `host:port`, in order of preference. Default: those that DNS names. */
  servers?: readonly string[] | undefined
  dnsServers?: readonly string[] | undefined
  /** Default: the one that a controller names for this host's address. */
  site?: string | undefined
  /** The time limit of the operations that wait for the locator. Default: 5 seconds. */
  timeout?: number | undefined
  /** The realm may not be Active Directory's. If DNS names no controller, `find` uses the `_kerberos` records. */
  kerberosFallback?: boolean | undefined
}

export interface DomainController extends PingReply {
  /** What to connect to: the name as listed, or as DNS has it. */
  server: string
}

const MAX_CANDIDATES = 500
const MAX_CHECKED = 32
const MAX_PING_WAIT_MS = 1500
const Refresh = { usual: 5 * 60_000, whileSkipping: 30_000, urgent: 1000 } as const

/** Whether a host name is inside the realm's DNS domain. A forged DNS answer could name any other host. */
export function isInRealm(host: string, realm: string): boolean {
  return host.endsWith(`.${parseHostPort(realm)?.host}`)
}

/** The controllers of one domain, the best first (MS-ADTS 6.3.6). Netlogon, LDAP and Kerberos can share one. */
export class Locator implements KdcLocator {
  readonly realm: string
  /** Whether the servers were given. If not, they come from DNS. */
  readonly listed: boolean
  readonly resolver: HostResolver
  readonly #log: Logger | undefined
  readonly #kerberosFallback: boolean
  readonly #timeout: number
  readonly #fixedSite: boolean
  readonly #closing = new AbortController()
  #site: string | undefined
  #candidates: Candidate[]
  #kerberosRecords: KdcLocator | undefined
  readonly #discovery = new SingleFlight<void>()
  #last = { done: Promise.resolve(), startedAt: -Infinity }
  #ready = false

  constructor(
    { realm, servers, dnsServers, site, timeout = 5000, kerberosFallback = false }: LocatorOptions,
    log?: Logger,
    resolver: HostResolver = new HostResolver({ dnsServers: readDnsServers('dnsServers', dnsServers), log }),
  ) {
    this.realm = realm
    this.#log = log
    this.#kerberosFallback = kerberosFallback
    this.listed = servers !== undefined
    this.resolver = resolver
    this.#timeout = timeout
    this.#site = site?.trim() || undefined
    this.#fixedSite = this.#site !== undefined
    this.#candidates = [...new Set(servers)].map((server, priority) =>
      Object.assign(new Candidate(server), { priority }),
    )
    setMaxListeners(0, this.#closing.signal)
  }

  /** This host's site, once it is known. */
  get site(): string | undefined {
    return this.#site
  }

  /** The NetBIOS name of the domain, once a controller has answered. */
  get domain(): string | undefined {
    return this.#candidates.find(({ reply }) => reply)?.reply?.domain
  }

  /** Whether the best controller that has answered is Samba. */
  get samba(): boolean {
    return this.#candidates.find(({ reply }) => reply)?.reply?.samba === true
  }

  /**
   * The servers, the best first. Only the first call waits for DNS and the pings; later they repeat in the background.
   * Pass `urgent` after a server has timed out: it repeats them sooner, and waits if pings work on this network.
   */
  async servers(urgent = false): Promise<string[]> {
    if (!this.listed || this.#candidates.length > 1) {
      const done = this.#refresh(urgent)
      if (!this.#ready) await done
      else if (urgent && this.domain !== undefined) await done.catch(() => undefined)
      this.#candidates = ranked(this.#candidates, this.listed)
    }
    return this.#candidates.map(({ server }) => server)
  }

  /** The servers for a health check: every listed one, or the best reachable ones from DNS. */
  async serversToCheck(): Promise<string[]> {
    await this.servers()
    const all = this.#candidates
    if (this.listed) return all.toSorted((a, b) => a.priority - b.priority).map(({ server }) => server)
    const near = all.filter(({ state, reply }) => state !== 'silent' || reply)
    return (this.domain === undefined ? all : near).slice(0, MAX_CHECKED).map(({ server }) => server)
  }

  /** The server's last reply to a ping. */
  lastReply(server: string): PingReply | undefined {
    return this.#candidate(server)?.reply
  }

  /** Pings a server. If nothing is known of it yet, up to `wait` milliseconds are spent on its answer. */
  async describe(server: string, wait: number): Promise<PingReply | undefined> {
    const { realm, listed, resolver } = this
    const { signal } = this.#closing
    const pinged = this.#candidate(server)?.ping({ realm, resolver, shouldRetry: () => listed, signal })
    if (pinged && wait > 0 && this.lastReply(server) === undefined) {
      await withTimeLimit(pinged, { timeout: Math.min(wait, MAX_PING_WAIT_MS) }, () => undefined)
    }
    return this.lastReply(server)
  }

  /** The best controller that answers pings. Changes to the directory need a `writable` one. */
  async controller({ writable = false } = {}): Promise<DomainController> {
    await this.#refresh(true)
    const suits = ({ state, reply }: Candidate): boolean => state === 'answered' && (!writable || !!reply?.writable)
    const finding = this.#candidates.map(async (one) => {
      await one.pinged
      if (!suits(one)) throw new Error(one.state)
    })
    const found = Promise.any(finding).catch(() => undefined)
    if (!this.#candidates.some(suits)) await withTimeLimit(found, { timeout: this.#timeout }, () => undefined)
    const best = ranked(this.#candidates, this.listed).find(suits)
    if (best?.reply) return { ...best.reply, server: best.server }
    const asked = this.#candidates.slice(0, 5).map(({ server }) => this.dnsFault(server)?.message ?? server)
    const message = `No ${writable ? 'writable ' : ''}controller of ${this.realm} answers on port 389`
    const faults = this.#candidates.map(({ server }) => this.dnsFault(server))
    const cause = faults.every(Boolean) ? faults[0] : undefined
    throw new AuthError('ERR_DC_UNAVAILABLE', `${message} (${asked.join(', ')})`, { cause, remedy: cause?.remedy })
  }

  /** Defined when the server has no address, so that it could not be tried. */
  dnsFault(server: string): DnsError | undefined {
    return this.resolver.fault(parseHostPort(server)?.host ?? server)
  }

  /** Puts a server that failed behind the others for a while. */
  deprioritize(server: string): void {
    this.#candidate(server)?.startCooldown()
  }

  async find(realm: string, signal: AbortSignal): Promise<readonly string[]> {
    if (realm.toUpperCase() === this.realm) {
      const servers = await this.servers().catch((error) =>
        this.#kerberosFallback ? undefined : Promise.reject(error),
      )
      // A listed port is LDAP's, so the KDC gets the host alone.
      if (servers) return servers.map((server) => this.#candidate(server)?.host ?? server)
    }
    this.#kerberosRecords ??= defaultLocator({ resolver: this.resolver })
    return this.#kerberosRecords.find(realm, signal)
  }

  report(realm: string, server: string, error?: unknown): void {
    this.#kerberosRecords?.report?.(realm, server, error)
    if (realm.toUpperCase() === this.realm && error !== undefined) {
      this.#candidates.find(({ host }) => host === server)?.startCooldown()
      this.servers(true).catch(() => undefined)
    }
  }

  close(): void {
    this.#closing.abort()
    this.resolver.close()
  }

  /** How long to wait for pings. On a network that drops them, this leaves an operation most of its time. */
  get #maxWaitMs(): number {
    return Math.min(this.#timeout / 3, MAX_PING_WAIT_MS)
  }

  #candidate(server: string): Candidate | undefined {
    return this.#candidates.find((candidate) => candidate.server === server)
  }

  #refresh(urgent: boolean): Promise<void> {
    const skipping = this.#candidates.some(
      ({ state, local }) => (this.listed || local) && (state === 'silent' || state === 'unfit'),
    )
    const usual = skipping ? Refresh.whileSkipping : Refresh.usual
    const lifetime = urgent || !this.#ready ? Refresh.urgent : usual
    if (performance.now() - this.#last.startedAt < lifetime) return this.#last.done
    const done = this.#discovery.run('', () => (this.listed ? this.#discoverFromList() : this.#discoverFromDns()))
    // Most callers do not wait for it.
    done.catch(() => undefined)
    if (done !== this.#last.done) this.#last = { done, startedAt: performance.now() }
    return done
  }

  async #discoverFromList(): Promise<void> {
    const wasGood = this.#candidates.filter(
      ({ state, cooldownUntil }) => !cooldownUntil && (state === 'answered' || state === 'refused'),
    )
    await this.#ping(this.#candidates)
    this.#ready = true
    const [best] = ranked(this.#candidates, true)
    for (const { server, state, priority } of wasGood) {
      if (best === undefined || priority >= best.priority || (state !== 'silent' && state !== 'unfit')) continue
      const dnsFault = this.dnsFault(server)
      const detail = `${server} ${state === 'silent' ? 'did not answer a ping' : `does not serve ${this.realm}`}`
      if (dnsFault) this.#log?.warn({ detail: dnsFault.message }, 'DNS failed')
      else this.#log?.warn({ server, code: 'ERR_DC_UNAVAILABLE', detail }, 'A domain controller failed')
    }
  }

  /** When DNS fails, the last good answer stays. */
  async #discoverFromDns(): Promise<void> {
    const known = this.#candidates
    const lookingUp = this.#lookUp('', this.#timeout).catch((error: unknown) => {
      if (known.length === 0) throw error
      if (!this.#closing.signal.aborted) {
        this.#log?.warn({ detail: messageOf(error) }, 'DNS failed. The last good list of controllers stays in use')
      }
      return known.map(({ server, priority }) => ({ name: server, priority }))
    })
    const [all, local] = await Promise.all([lookingUp, this.#lookUpSite()])
    this.#setCandidates(all, local)
    await this.#ping(this.#candidates)
    const site = this.#candidates.find(({ state }) => state === 'answered')?.reply?.clientSite
    if (!this.#fixedSite && site && site !== this.#site) {
      this.#site = site
      this.#setCandidates(all, await this.#lookUpSite())
      const near = this.#candidates.filter((one) => one.local)
      if (!near.some(({ state }) => state === 'answered')) await this.#ping(near, this.#maxWaitMs / 2)
      else for (const one of near) if (!one.pinged) this.#ping([one])
    }
    this.#ready = true
  }

  /** DNS lists a read-only controller only under its site. */
  async #lookUpSite(): Promise<SrvTarget[]> {
    if (this.#site === undefined) return []
    return this.#lookUp(`${this.#site}._sites.`, this.#maxWaitMs).catch(() =>
      this.#candidates.filter(({ local }) => local).map(({ server, priority }) => ({ name: server, priority })),
    )
  }

  #lookUp(scope: string, timeout: number): Promise<SrvTarget[]> {
    const options = { nameServers: this.resolver.nameServers, timeout, signal: this.#closing.signal }
    return lookupSrv(`_ldap._tcp.${scope}dc._msdcs.${this.realm.toLowerCase()}`, options)
  }

  #setCandidates(all: readonly SrvTarget[], local: readonly SrvTarget[]): void {
    const known = new Map(this.#candidates.map((candidate) => [candidate.server, candidate]))
    const named = new Set<Candidate>()
    for (const [index, { name, priority }] of [...local, ...all].slice(0, MAX_CANDIDATES).entries()) {
      const candidate = known.get(name) ?? new Candidate(name)
      known.set(name, candidate)
      if (!named.has(candidate)) named.add(Object.assign(candidate, { priority, local: index < local.length }))
    }
    this.#candidates = [...known.values()].filter((candidate) => named.has(candidate))
  }

  #ping(candidates: readonly Candidate[], maxWaitMs: number = this.#maxWaitMs): Promise<void> {
    const { realm, listed, resolver } = this
    return pingAll(candidates, { realm, listed, maxWaitMs, resolver, signal: this.#closing.signal })
  }
}

type SrvTarget = Pick<SrvRecord, 'name' | 'priority'>
