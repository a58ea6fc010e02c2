import { randomBytes } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import { isIP } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { PingReply } from '@integrated-auth/protocols/ldap-ping'
import { md4 } from '@integrated-auth/protocols/legacy'
import type { ChannelNames } from '@integrated-auth/protocols/netlogon'
import { type CooldownSchedule, PasswordCooldown } from '@integrated-auth/protocols/password-cooldown'
import { LRUCache } from 'lru-cache'
import { closedError, Deadline } from '../failover/index.ts'
import type { RpcConnection } from './connection.ts'
import { withHostLock } from './host-lock.ts'
import { domainOf, type NetlogonSettings } from './options.ts'
import { findPort, openSecureChannel } from './secure-channel.ts'

const WRONG_PASSWORD = 'ERR_NETLOGON_COMPUTER_PASSWORD'
/**
 * A controller keeps one pending challenge and one session key for each computer, so processes that share an account
 * can undo each other's set-up. A lost challenge looks just like a wrong password, and a lost key like a refusal.
 */
const TRIES = { wrongPassword: 8, wrongPasswordAtSamba: 4, total: 12 }
const MAX_PAUSE = 4000
/** It starts short, because a rejection may only mean that another process got in the way. */
const COOLDOWN: CooldownSchedule = { firstMs: 1000, maxMs: 30_000 }

/** Within this process, one set-up at a time for each controller and computer. */
const setUps = new LRUCache<string, Semaphore>({
  max: 1000,
  memoMethod: () => new Semaphore({ maxRunning: 1, maxWaiting: Infinity, whenBusy: 'run' }),
})

/** Opens secure channels to one controller. It chooses the password, retries lost races, and explains a refusal. */
export class ChannelOpener {
  readonly #host: string
  readonly #settings: NetlogonSettings
  readonly #abort = new AbortController()
  readonly #cooldown = new PasswordCooldown<AuthError>()
  #roundTrip = Number.POSITIVE_INFINITY
  #alias: string | undefined
  readonly #aliasOf = new WeakMap<RpcConnection, string | undefined>()
  #acceptedHash: Buffer | undefined
  #described: Promise<PingReply | undefined> | undefined

  constructor(host: string, settings: NetlogonSettings) {
    this.#host = host
    this.#settings = settings
    setMaxListeners(0, this.#abort.signal)
  }

  /** Windows compares the server's name in each call with its own (MS-NRPC 3.5.4.5.1), which no address or alias is. */
  get names(): ChannelNames {
    const { locator, computer } = this.#settings
    return { server: this.#host, ownName: locator.lastReply(this.#host)?.computer, computer }
  }

  /** The names with which this connection was set up. */
  namesOf(connection: RpcConnection): ChannelNames {
    return { ...this.names, alias: this.#aliasOf.get(connection) }
  }

  async open(): Promise<RpcConnection> {
    const deadline = new Deadline(this.#settings.timeout)
    const candidates = await this.#readHashes(deadline)
    const id = Buffer.concat(candidates).toString('base64')
    this.#cooldown.clear([id])
    const lastError = this.#cooldown.lastError(id)
    if (this.#cooldown.isWaiting(id)) throw lastError
    try {
      const port = await this.#findPortAndNames(deadline)
      const connection = await this.#openWithRetries(port, candidates, lastError?.code === WRONG_PASSWORD)
      this.#cooldown.clear()
      return connection
    } catch (error) {
      // These fail again until someone acts, and each try is an event in the server's security log.
      if (error instanceof AuthError && error.code !== 'ERR_DC_UNAVAILABLE' && error.code !== 'ERR_NETLOGON_PROTOCOL') {
        this.#cooldown.recordRejection(id, error, COOLDOWN)
      }
      throw error
    }
  }

  close(): void {
    this.#abort.abort()
  }

  async #readHashes(deadline: Deadline): Promise<Buffer[]> {
    try {
      const passwords = await deadline.race(this.#settings.passwords(), 'The function')
      if (passwords.length === 0) throw new Error('there is none')
      return passwords.map((one) => md4(Buffer.from(one, 'utf16le')))
    } catch (cause) {
      const message = `The password of ${this.#settings.computer}$ could not be read: ${messageOf(cause)}`
      throw new AuthError(WRONG_PASSWORD, message, { cause })
    }
  }

  /** Finds the port, and pings for the NetBIOS names in parallel. It waits for the ping only if a name is missing. */
  async #findPortAndNames(deadline: Deadline): Promise<number> {
    const { locator, domain, port } = this.#settings
    const lacking = isIP(this.#host) !== 0 || (domain ?? locator.domain) === undefined
    const described = locator.describe(this.#host, lacking ? deadline.remaining / 8 : 0)
    const found = port ?? (await findPort(this.#host, deadline, this.#abort.signal, locator.resolver.lookup))
    await described
    return found
  }

  /** If this password already failed every retry, try once and treat a failure as final. */
  async #openWithRetries(port: number, hashes: Buffer[], refusedBefore: boolean): Promise<RpcConnection> {
    let passwordIsRight = false
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#setUp(port, hashes)
      } catch (error) {
        if (!(error instanceof AuthError)) throw error
        const maxRefusals = this.#isSamba ? TRIES.wrongPasswordAtSamba : TRIES.wrongPassword
        if (error.code === 'ERR_NETLOGON_CHANNEL') {
          await this.#checkDomain(error)
          passwordIsRight = true
        } else if (error.code !== WRONG_PASSWORD) throw error
        else if (!passwordIsRight && (refusedBefore || attempt >= maxRefusals)) throw await this.#explain(error)
        if (attempt >= TRIES.total) throw error
      }
      if (this.#isSamba) {
        this.#takeAlias()
        continue
      }
      // Competing processes collide for a few round trips, so the random pause grows with the round-trip time.
      const spread = Math.max(this.#roundTrip, 1) * Math.min(24 * 2 ** attempt, 128)
      const pause = Math.random() * Math.min(spread, MAX_PAUSE)
      await sleep(pause, undefined, { signal: this.#abort.signal }).catch(() => Promise.reject(closedError()))
    }
  }

  /**
   * Samba lets a channel have a computer name of its own, so the retry need not wait. Two names can still clash in its
   * table of challenges. Windows would compare the name with the one in each NTLM response, and refuse the logon.
   */
  #takeAlias(): void {
    this.#alias = `${this.#settings.computer.slice(0, 8)}~${randomBytes(3).toString('hex').toUpperCase()}`
  }

  get #isSamba(): boolean {
    return this.#settings.locator.lastReply(this.#host)?.samba === true
  }

  /** With no alias to fall back on, the processes of one host take turns. */
  #setUp(port: number, hashes: Buffer[]): Promise<RpcConnection> {
    const { computer, timeout } = this.#settings
    const key = `${this.#host} ${port} ${computer}`
    const tryEach = (): Promise<RpcConnection> => this.#tryEach(port, hashes)
    const locked = (): Promise<RpcConnection> => withHostLock(key, new Deadline(timeout), this.#abort.signal, tryEach)
    return setUps.memo(key).run(this.#isSamba ? tryEach : locked, timeout)
  }

  async #tryEach(port: number, hashes: Buffer[]): Promise<RpcConnection> {
    const { realm, timeout } = this.#settings
    const request = {
      host: this.#host,
      port,
      lookup: this.#settings.locator.resolver.lookup,
      names: { ...this.names, alias: this.#alias, domain: domainOf(this.#settings), realm },
      syntax: this.#settings.syntax,
      signal: this.#abort.signal,
      onRoundTrip: (milliseconds: number): void => {
        this.#roundTrip = Math.min(this.#roundTrip, milliseconds)
      },
    }
    const isAccepted = (hash: Buffer): number => Number(this.#acceptedHash?.equals(hash) === true)
    let refusal: unknown
    for (const ntHash of hashes.toSorted((a, b) => isAccepted(b) - isAccepted(a))) {
      try {
        const connection = await openSecureChannel({ ...request, ntHash }, new Deadline(timeout))
        this.#acceptedHash = ntHash
        this.#aliasOf.set(connection, request.names.alias)
        return connection
      } catch (error) {
        if (!(error instanceof AuthError) || error.code !== WRONG_PASSWORD) throw error
        refusal = error
      }
    }
    throw refusal
  }

  async #checkDomain(cause: AuthError): Promise<void> {
    const { domain, realm } = this.#settings
    const right = (await this.#describe())?.domain
    if (domain === undefined || right === undefined || right === domain) return
    const message = `${this.#host} refused the channel: the NetBIOS name of ${realm} is ${right}, not ${domain}`
    throw new AuthError('ERR_NETLOGON_CHANNEL', message, {
      cause,
      remedy: `Set \`domain\` to ${right}, or leave it out.`,
    })
  }

  async #explain(refusal: AuthError): Promise<AuthError> {
    if ((await this.#describe())?.writable !== false) return refusal
    const { computer } = this.#settings
    const message = `${this.#host} is a read-only controller, and refused the password of ${computer}$ or does not hold it`
    const remedy = `Allow ${computer}$ in the password replication policy of ${this.#host} (the group "Allowed RODC Password Replication Group"), or use a writable controller. If that refuses it too, the password is wrong.`
    return new AuthError(WRONG_PASSWORD, message, { cause: refusal, details: refusal.details, remedy })
  }

  /** On a network that drops pings, only the first refusal waits for one. */
  async #describe(): Promise<PingReply | undefined> {
    const { locator, timeout } = this.#settings
    this.#described ??= locator.describe(this.#host, timeout / 8)
    return locator.lastReply(this.#host) ?? (await this.#described)
  }
}
