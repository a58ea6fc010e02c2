import { SingleFlight } from '@integrated-auth/protocols/concurrency'
import type { AuthError } from '@integrated-auth/protocols/errors'
import { Deadline } from '../failover/index.ts'
import type { LdapConnection, LdapQuery } from './connection.ts'
import { type DomainInfo, readDomainInfo } from './domain-info.ts'
import type { LdapEntry } from './entry.ts'
import { LdapServers } from './servers.ts'
import type { ServiceAccount } from './service-account.ts'
import type { LdapSettings } from './settings.ts'

type Work<T> = (connection: LdapConnection, domain: DomainInfo) => Promise<T>

interface BoundConnection {
  connection: LdapConnection
  domain: DomainInfo
  usedAt: number
}

/** Firewalls forget an idle connection without telling either end, and the next request on it would time out. */
const MAX_IDLE = 2 * 60_000

/**
 * Runs LDAP operations as the service account. It shares one connection to each server, and replaces it when it is
 * lost.
 */
export class LdapSession {
  readonly servers: LdapServers
  readonly account: ServiceAccount
  readonly #bound = new Map<string, BoundConnection>()
  readonly #binding = new SingleFlight<BoundConnection>()

  constructor(settings: LdapSettings, account: ServiceAccount) {
    this.account = account
    this.servers = new LdapServers(settings, (server, deadline) => this.runOn(server, deadline, checkAlive))
  }

  /** `work` must only read, because it may be run again. */
  run<T>(work: Work<T>): Promise<T> {
    return this.servers.run((server, deadline) => this.runOn(server, deadline, work))
  }

  /** For writes, which are never repeated. After ERR_DC_UNAVAILABLE, `work` may or may not have taken effect. */
  async runOnce<T>(work: Work<T>, server?: string): Promise<T> {
    const deadline = (): Deadline => new Deadline(this.servers.settings.timeout)
    const { connection, domain } = await (server === undefined
      ? this.run(checkAlive)
      : this.runOn(server, deadline(), checkAlive))
    return connection.within(deadline(), () => work(connection, domain))
  }

  /** By default, in the whole domain. */
  search(query: Partial<LdapQuery> & Pick<LdapQuery, 'attributes'>): Promise<LdapEntry[]> {
    return this.run((connection, domain) => connection.search({ base: domain.baseDn, scope: 'sub', ...query }))
  }

  async runOn<T>(server: string, deadline: Deadline, work: Work<T>): Promise<T> {
    const attempt = (bound: BoundConnection): Promise<T> => {
      bound.usedAt = performance.now()
      return bound.connection.within(deadline, () => work(bound.connection, bound.domain))
    }
    const kept = this.#bound.get(server)
    if (kept && performance.now() - kept.usedAt > MAX_IDLE) kept.connection.close()
    if (kept && !kept.connection.closed) {
      try {
        return await attempt(kept)
      } catch (error) {
        // The server may have dropped the connection just as the request set out.
        if (!kept.connection.closed || (error as AuthError).details.timedOut) throw error
      }
    }
    return attempt(await deadline.race(this.#bindOnce(server, deadline), server))
  }

  close(): void {
    this.servers.close()
  }

  #bindOnce(server: string, deadline: Deadline): Promise<BoundConnection> {
    const current = this.#bound.get(server)
    if (current && !current.connection.closed) return Promise.resolve(current)
    return this.#binding.run(server, () => this.#bind(server, deadline))
  }

  async #bind(server: string, deadline: Deadline): Promise<BoundConnection> {
    const bind = await deadline.race(this.account.prepare(server), 'The password function')
    const connection = await this.servers.connect(server, deadline)
    try {
      const domain = await connection.within(deadline, async () => {
        await bind(connection)
        return readDomainInfo(connection, this.servers.settings.realm)
      })
      const bound = { connection, domain, usedAt: performance.now() }
      this.#bound.set(server, bound)
      return bound
    } catch (error) {
      connection.close()
      throw error
    }
  }
}

async function checkAlive(connection: LdapConnection, domain: DomainInfo): Promise<Omit<BoundConnection, 'usedAt'>> {
  await connection.search({ base: '', scope: 'base', attributes: ['1.1'] })
  return { connection, domain }
}
