import { Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  decodeLookupNamesReply,
  decodeLookupSidsReply,
  encodeLookupNames,
  encodeLookupSids,
  type LookupReply,
  LSA,
  LsaOpnum,
} from '@integrated-auth/protocols/lsa'
import { describeStatus } from '@integrated-auth/protocols/netlogon'
import { faultOf } from '@integrated-auth/protocols/rpc'
import { closedError, type Deadline, Failover } from '../failover/index.ts'
import type { RpcConnection } from './connection.ts'
import { ChannelOpener } from './opener.ts'
import type { NetlogonSettings } from './options.ts'
import { Pool } from './pool.ts'

const TRIES = 3
/** Samba's answer when the other domain knows none of the names, and when it does not answer. */
const FAULT_CANNOT_PERFORM = 0x6d8

/** Has our own controllers translate the names and SIDs of a domain that they trust (MS-LSAT). */
export class LsaClient {
  readonly #settings: NetlogonSettings
  readonly #failover: Failover
  readonly #servers = new Map<string, { opener: ChannelOpener; pool: Pool<RpcConnection> }>()
  readonly #calls = new Semaphore({
    maxRunning: 1,
    maxWaiting: 1000,
    whenBusy: () => new AuthError('ERR_NETLOGON_BUSY', 'Too many lookups of names are waiting'),
  })
  #closed = false

  constructor(settings: NetlogonSettings) {
    const { locator, timeout } = settings
    this.#settings = settings
    this.#failover = new Failover({
      // A lookup may hang on the other domain, which must not count against our controller elsewhere.
      locator: { servers: () => locator.servers(), deprioritize: () => {} },
      timeout,
      probe: (server) => this.#pool(server).connect(),
    })
  }

  /** For `DOMAIN\name` or a UPN. */
  async sidOf(name: string): Promise<{ sid: string; type: number } | undefined> {
    return (await this.#call(LsaOpnum.lookupNames4, encodeLookupNames([name]), decodeLookupNamesReply))[0]
  }

  /** The account name of each SID, in order. */
  async namesOf(sids: readonly string[]): Promise<(string | undefined)[]> {
    const results = await this.#call(LsaOpnum.lookupSids3, encodeLookupSids(sids), decodeLookupSidsReply)
    return sids.map((_, index) => results[index]?.name)
  }

  close(): void {
    this.#closed = true
    this.#failover.close()
    for (const { opener, pool } of this.#servers.values()) {
      pool.close()
      opener.close()
    }
  }

  #call<T>(opnum: number, stub: Buffer, decode: (reply: Buffer) => LookupReply<T>): Promise<LookupReply<T>['results']> {
    const attempt = async (server: string, deadline: Deadline): Promise<LookupReply<T>['results']> => {
      const { status, results } = await this.#withRetries(server, deadline, (connection) =>
        connection.call(opnum, stub, decode, deadline).catch((error) => {
          if (faultOf(error) !== FAULT_CANNOT_PERFORM) throw error
          // A fault is not authenticated, so the connection is not trusted after one.
          connection.close()
          return { status: 0, results: [] }
        }),
      )
      if (status === 0) return results
      const message = `${server} could not look the name up in the other domain (status ${describeStatus(status)})`
      throw new AuthError('ERR_NETLOGON_TRUST', message, { details: { inconclusive: true } })
    }
    return this.#calls.run(() => this.#failover.run(attempt), this.#settings.timeout)
  }

  /** A kept connection may have died, and another set-up may have replaced the key of a new one. */
  async #withRetries<T>(
    server: string,
    deadline: Deadline,
    call: (connection: RpcConnection) => Promise<T>,
  ): Promise<T> {
    const pool = this.#pool(server)
    for (let attempt = 1; ; attempt++) {
      const connection = await pool.acquire(deadline)
      try {
        return await call(connection)
      } catch (error) {
        const isStale = faultOf(error) !== undefined || connection.closed
        connection.close()
        if (!isStale || attempt === TRIES || deadline.remaining < deadline.timeout / 4) throw error
      } finally {
        pool.release(connection)
      }
    }
  }

  #pool(server: string): Pool<RpcConnection> {
    if (this.#closed) throw closedError()
    const known = this.#servers.get(server)
    if (known) return known.pool
    const opener = new ChannelOpener(server, { ...this.#settings, syntax: LSA })
    const pool = new Pool(server, 1, () => opener.open())
    this.#servers.set(server, { opener, pool })
    return pool
  }
}
