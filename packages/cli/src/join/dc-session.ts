import { Locator } from '@integrated-auth/domain'
import { KdcClient } from '@integrated-auth/kdc'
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
  readonly #resources: { close(): void }[]

  private constructor(dc: DcTarget) {
    this.dc = dc
    this.#resources = [dc.locator]
  }

  static async open({ realm, servers, dnsServers, site, timeout }: DomainAddress): Promise<DcSession> {
    const locator = new Locator({ realm, servers, dnsServers, site, timeout })
    try {
      const { server } = await locator.controller({ writable: true })
      return new DcSession({ realm, locator, server, timeout })
    } catch (error) {
      locator.close()
      if (!(error instanceof AuthError)) throw error
      const remedy =
        "--realm is the domain's DNS name, such as CORP.EXAMPLE.COM. This host must use the domain's DNS servers, or else give --server with a controller that is not read-only."
      throw new CommandError(error.message, remedy, { code: error.code })
    }
  }

  /** The user may be of another domain. A wrong password is tried once. */
  async signIn(username: string, password: string): Promise<AdClient> {
    const { realm, locator, timeout } = this.dc
    const kdc = this.#track(new KdcClient({ credentials: { username, password }, realm, locator, timeout }))
    const directory = this.#track(new AdClient(this.dc, username, kdc))
    await directory.domain().catch((error: AuthError) => {
      const cause = error.code === 'ERR_LDAP_SERVICE_ACCOUNT' ? error.cause : error
      if (!isRefusal(cause)) throw cause
      throw new CommandError(cause.message, `Check --user, and that ${username} can sign in with this password.`, cause)
    })
    return directory
  }

  /** Does no I/O until it is used. */
  asComputer(account: string, password: string): AdClient {
    return this.#track(new AdClient(this.dc, account, this.kdcClient(account, password)))
  }

  /** Asks only this controller, which is the first to know a new password. */
  kdcClient(account: string, password: string): KdcClient {
    const { realm, server, timeout } = this.dc
    return this.#track(
      new KdcClient({ credentials: { username: account, password }, realm, servers: [server], timeout }),
    )
  }

  close(): void {
    for (const one of this.#resources.reverse()) one.close()
  }

  #track<T extends { close(): void }>(one: T): T {
    this.#resources.push(one)
    return one
  }
}
