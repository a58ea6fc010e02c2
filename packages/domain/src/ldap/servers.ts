import type { HealthCheck } from '@integrated-auth/core/contracts'
import type { DnsError } from '@integrated-auth/protocols/dns'
import { AuthError } from '@integrated-auth/protocols/errors'
import { isInRealm } from '../discovery/index.ts'
import { checkServers, closedError, Deadline, errorFields, Failover } from '../failover/index.ts'
import { LdapConnection } from './connection.ts'
import type { LdapSettings } from './settings.ts'

type Probe = (server: string, deadline: Deadline) => Promise<unknown>

/** Waiting mends none of these, so they stop the start-up. */
const CONFIGURATION_FAULTS: readonly string[] = [
  'ERR_LDAP_TLS',
  'ERR_LDAP_SEALING',
  'ERR_LDAP_SERVICE_ACCOUNT',
  'ERR_LDAP_WRONG_DOMAIN',
]

/** The LDAP servers of one domain, and every connection that is open to them. */
export class LdapServers {
  readonly settings: LdapSettings
  readonly #probe: Probe
  readonly #failover: Failover
  readonly #connections = new Set<LdapConnection>()
  #closed = false

  /** `probe` resolves when a server is fit for its owner's work. */
  constructor(settings: LdapSettings, probe: Probe) {
    const { locator, timeout, log, explain } = settings
    this.settings = settings
    this.#probe = probe
    const servers = async (urgent?: boolean): Promise<string[]> => trustedHosts(await locator.servers(urgent), settings)
    const deprioritize = (server: string): void => locator.deprioritize(server)
    const dnsFault = (server: string): DnsError | undefined => locator.dnsFault(server)
    this.#failover = new Failover({ locator: { servers, deprioritize, dnsFault }, timeout, log, explain, probe })
  }

  /** Moves on to the next server when `attempt` rejects with a 503. */
  run<T>(attempt: (server: string, deadline: Deadline) => Promise<T>): Promise<T> {
    return this.#failover.run(attempt)
  }

  /** A new connection, not yet bound, which the caller closes. */
  async connect(server: string, deadline: Deadline): Promise<LdapConnection> {
    if (this.#closed) throw closedError()
    const connection: LdapConnection = new LdapConnection(server, this.settings, () => {
      this.#connections.delete(connection)
    })
    this.#connections.add(connection)
    try {
      await connection.within(deadline, () => connection.secure())
      return connection
    } catch (error) {
      connection.close()
      throw error
    }
  }

  async start(): Promise<void> {
    const { tls, log } = this.settings
    if (tls.rejectUnauthorized === false) log.warn({}, 'The certificates of LDAP servers are not being verified')
    try {
      await this.run(this.#probe)
    } catch (error) {
      if (!(error instanceof AuthError) || CONFIGURATION_FAULTS.includes(error.code)) throw error
      log.warn(errorFields(error), 'No LDAP server answers yet. Each sign-in tries again')
    }
  }

  check(): Promise<HealthCheck[]> {
    const servers = this.settings.locator.serversToCheck().then((hosts) => trustedHosts(hosts, this.settings))
    return checkServers('ldap', this.settings.locator, servers, (one) =>
      this.#probe(one, new Deadline(this.settings.timeout)).then(() => ({})),
    )
  }

  close(): void {
    this.#closed = true
    this.#failover.close()
    for (const connection of this.#connections) connection.close()
  }
}

/**
 * A certificate is checked against the name that DNS gave, so a forged answer could name any host whose certificate
 * the forger holds, and be sent the passwords (RFC 4513 3.1.3). With `tls.servername`, DNS has no say in the check.
 */
function trustedHosts(hosts: string[], { realm, locator, tls, sealed }: LdapSettings): string[] {
  if (locator.listed || sealed || tls.servername !== undefined) return hosts
  const own = hosts.filter((host) => isInRealm(host, realm))
  if (own.length > 0) return own
  throw new AuthError('ERR_DC_NOT_FOUND', `DNS names only controllers outside ${realm}: ${hosts.join(', ')}`, {
    remedy: 'If these are your domain controllers, list them in servers.',
  })
}
