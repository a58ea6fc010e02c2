import { DomainConnection } from '@integrated-auth/domain'
import type { KdcClient } from '@integrated-auth/kdc'
import { DNS_SILENCE_REMEDY } from '@integrated-auth/protocols/dns'
import { AuthError } from '@integrated-auth/protocols/errors'
import { CommandError } from '../command.ts'
import { isRefusal } from '../working-password.ts'
import { AdClient, type DcTarget } from './directory.ts'

export interface DomainAddress {
  realm: string
  servers?: readonly string[] | undefined
  dnsServers?: readonly string[] | undefined
  site?: string | undefined
  timeout: number
}

/** A command's connections to one writable domain controller. */
export class DcSession {
  readonly dc: DcTarget
  readonly #domain: DomainConnection

  private constructor(domain: DomainConnection, server: string) {
    this.dc = { realm: domain.realm, server, timeout: domain.timeout }
    this.#domain = domain
  }

  static async open({ realm, servers, dnsServers, site, timeout }: DomainAddress): Promise<DcSession> {
    const domain = new DomainConnection({ realm, servers, dnsServers, site, timeout })
    try {
      const { server } = await domain.locator.controller({ writable: true })
      return new DcSession(domain, server)
    } catch (error) {
      domain.close()
      if (!(error instanceof AuthError)) throw error
      if (error.remedy === DNS_SILENCE_REMEDY) throw new CommandError(error.message, error.remedy, { code: error.code })
      const remedy =
        "--realm is the domain's DNS name, such as CORP.EXAMPLE.COM. This host must use the domain's DNS servers, or else give --server with a controller that is not read-only."
      throw new CommandError(error.message, remedy, { code: error.code })
    }
  }

  /** The user may be of another domain. A wrong password is tried once. */
  async signIn(username: string, password: string): Promise<AdClient> {
    const session = this.#domain.withAccount({ credentials: { username, password } }).ldap()
    const directory = new AdClient(session, this.dc.server, username)
    await directory.domain().catch((error: AuthError) => {
      const cause = error.code === 'ERR_LDAP_SERVICE_ACCOUNT' ? error.cause : error
      if (!isRefusal(cause)) throw cause
      throw new CommandError(cause.message, `Check --user, and that ${username} can sign in with this password.`, cause)
    })
    return directory
  }

  /** Does no I/O until it is used. */
  asComputer(account: string, password: string): AdClient {
    return new AdClient(this.#connectAs(account, password).ldap(), this.dc.server, account)
  }

  kdcClient(account: string, password: string): KdcClient {
    return this.#connectAs(account, password).kdc()
  }

  close(): void {
    this.#domain.close()
  }

  /** Uses only this controller's KDC, which is the first to know a new password. */
  #connectAs(username: string, password: string): DomainConnection {
    return this.#domain.withAccount({ credentials: { username, password }, kdcServers: [this.dc.server] })
  }
}
