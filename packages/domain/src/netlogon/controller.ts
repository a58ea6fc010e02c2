import { randomBytes } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  blamesServer,
  decodeLogonReply,
  describeStatus,
  encodeLogon,
  type LogonReply,
  logonError,
  type NetworkLogon,
  Opnum,
  Status,
} from '@integrated-auth/protocols/netlogon'
import { faultOf } from '@integrated-auth/protocols/rpc'
import { Deadline, timedOut } from '../failover/index.ts'
import { type ForeignDomain, foreignShare } from '../password-checks.ts'
import type { RpcConnection } from './connection.ts'
import { channelError } from './negotiation.ts'
import { ChannelOpener } from './opener.ts'
import { domainOf, type NetlogonSettings } from './options.ts'
import { Pool } from './pool.ts'

const FAULT_BAD_STUB_DATA = 0x6f7
/** How long the result of a test logon is reused. */
const TEST_LIFETIME = 1000

/** The connections to one domain controller. It also decides whether a failure is the controller's or the logon's. */
export class Controller {
  readonly #host: string
  readonly #settings: NetlogonSettings
  readonly #opener: ChannelOpener
  readonly #pool: Pool<RpcConnection>
  readonly #trustedRealms = new Set<string>()
  #answeredAt = 0
  /** It answered a logon with a server error, and has served none since. */
  #failing = false
  #test: { done: Promise<void>; at: number } | undefined

  constructor(host: string, settings: NetlogonSettings) {
    this.#host = host
    this.#settings = settings
    this.#opener = new ChannelOpener(host, settings)
    this.#pool = new Pool(host, settings.maxConnections, async () => {
      const connection = await this.#opener.open()
      this.#answeredAt = performance.now()
      return connection
    })
  }

  /** Sets up a secure channel afresh, which shows that the server is up and takes the computer account. */
  connect(): Promise<void> {
    return this.#pool.connect()
  }

  /** A controller can set up channels and still serve no logon. */
  async check(): Promise<void> {
    await this.connect()
    if (!this.#failing) return
    this.#test = undefined
    await this.#testLogon(new Deadline(this.#settings.timeout))
  }

  /** The controller may pass a name on to an `other` domain, which can be slow even when this server is healthy. */
  async logon(logon: NetworkLogon, other: ForeignDomain | undefined, deadline: Deadline): Promise<LogonReply> {
    const foreign = other !== undefined
    if (other?.realm !== undefined) this.#makeRoomFor(other.realm)
    const quietSince = performance.now() + deadline.timeout / 4
    const alive = (): boolean => this.#answeredAt > quietSince
    const watchdog = foreign
      ? setTimeout(() => alive() || this.connect().catch(() => undefined), deadline.timeout / 2)
      : undefined
    try {
      return await this.#checkReply(await this.#callWithRetry(logon, deadline), foreign, deadline)
    } catch (cause) {
      if (faultOf(cause) === FAULT_BAD_STUB_DATA) {
        throw new AuthError('ERR_NETLOGON_REFUSED', `${this.#host} could not read the logon`, { cause })
      }
      if (!timedOut(cause)) throw cause
      if (alive()) {
        const message = `${this.#host} answers other calls, but did not answer this logon in time`
        // A read-only controller passes on the logons of users whose passwords it lacks.
        const details = { inconclusive: this.#settings.locator.lastReply(this.#host)?.writable === false }
        throw new AuthError(foreign ? 'ERR_NETLOGON_TRUST' : 'ERR_NETLOGON_BUSY', message, { cause, details })
      }
      this.#pool.closeIdle()
      throw cause
    } finally {
      clearTimeout(watchdog)
    }
  }

  close(): void {
    this.#pool.close()
    this.#opener.close()
  }

  /** Each trusted domain's queue adds its own connections, or two silent domains would hold all of ours. */
  #makeRoomFor(realm: string): void {
    const { maxConnections } = this.#settings
    this.#pool.size = maxConnections + this.#trustedRealms.add(realm).size * foreignShare(maxConnections)
  }

  /** Throws unless the reply is authoritative (MS-NRPC 3.4.5.3.2). */
  async #checkReply(reply: LogonReply, foreign: boolean, deadline: Deadline): Promise<LogonReply> {
    const { status, authoritative } = reply
    const details = { ntStatus: describeStatus(status), inconclusive: true }
    if (blamesServer(status)) {
      if (!foreign) throw this.#markFailing(status)
      // The error may come from the user's domain or from this controller. A test logon tells which.
      await this.#testLogon(deadline)
      const message = `${this.#host} or the user's own domain did not serve the logon (status ${details.ntStatus})`
      throw new AuthError('ERR_NETLOGON_TRUST', message, { details })
    }
    if (status !== 0) {
      const { code, message } = logonError(status)
      if (!authoritative || code === 'ERR_NETLOGON_TRUST') throw new AuthError(code, message, { details })
    }
    this.#failing = false
    return reply
  }

  /** Sends a logon for a name in this domain that does not exist. A healthy controller refuses it. */
  #testLogon(deadline: Deadline): Promise<void> {
    if (this.#test === undefined || performance.now() - this.#test.at > TEST_LIFETIME) {
      const logon = {
        user: `health-${randomBytes(6).toString('hex')}`,
        domain: domainOf(this.#settings),
        workstation: this.#settings.computer,
        serverChallenge: randomBytes(8),
        ntResponse: randomBytes(48),
      }
      const done = this.#callWithRetry(logon, deadline).then(({ status }) => {
        if (blamesServer(status)) throw this.#markFailing(status)
        this.#failing = false
      })
      this.#test = { done, at: performance.now() }
    }
    return this.#test.done
  }

  #markFailing(status: number): AuthError {
    this.#failing = true
    return channelError(this.#opener.names, 'NetrLogonSamLogonEx', status)
  }

  /** Retries once: a pooled connection may have died in a restart, or the server may have dropped its session key. */
  async #callWithRetry(logon: NetworkLogon, deadline: Deadline): Promise<LogonReply> {
    for (let last = false; ; last = true) {
      // A call that times out costs its connection, so none starts with its time nearly spent.
      const connection = await this.#pool.acquire(new Deadline(0.8 * deadline.remaining))
      try {
        const stub = encodeLogon(this.#opener.namesOf(connection), logon)
        const reply = await connection.call(Opnum.samLogonEx, stub, decodeLogonReply, deadline)
        this.#answeredAt = performance.now()
        if (last || reply.status !== Status.accessDenied) return reply
        connection.close()
        this.#pool.closeIdle()
      } catch (error) {
        // An RPC fault is not authenticated, so the connection is not trusted after one.
        connection.close()
        if (last || !mayBeStale(error)) throw error
        this.#pool.closeIdle()
      } finally {
        this.#pool.release(connection)
      }
    }
  }
}

function mayBeStale(error: unknown): boolean {
  const fault = faultOf(error)
  if (fault !== undefined) return fault !== FAULT_BAD_STUB_DATA
  return error instanceof AuthError && error.code === 'ERR_DC_UNAVAILABLE' && !timedOut(error)
}
