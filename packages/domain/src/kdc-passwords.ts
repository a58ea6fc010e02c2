import type { PasswordLogon, PasswordTarget } from '@integrated-auth/core/contracts'
import { defaultLocator, type IssuedTicket, type KdcClient, type KdcServers } from '@integrated-auth/kdc'
import { KerberosContext } from '@integrated-auth/kdc/context'
import { AuthError } from '@integrated-auth/protocols/errors'
import { checkOptions, positiveNumber } from '@integrated-auth/protocols/options'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { DomainConnection } from './connection/index.ts'
import { closedError } from './failover/index.ts'
import { foreignDomain, PasswordChecks } from './password-checks.ts'

export interface KdcPasswordsOptions {
  /** The controllers of the keytab's realm, or those of each realm by its name. Default: those that DNS names. */
  servers?: KdcServers | undefined
  dnsServers?: readonly string[] | undefined
  /** Milliseconds for a logon, with all its servers. Default: 10 seconds. */
  timeout?: number | undefined
}

/** For `kerberos.passwords`: has the domain's KDC turn a user's password into a ticket for this service. */
export function kdcPasswords(options: KdcPasswordsOptions = {}): PasswordLogon {
  checkOptions('kdcPasswords', options, ['servers', 'dnsServers', 'timeout'])
  const { servers, dnsServers } = options
  const timeout = positiveNumber('timeout', options.timeout, 10_000)
  // The realm is not known before the first logon, so this checks the options now.
  defaultLocator({ servers, dnsServers })
  let domain: DomainConnection | undefined
  let closed = false
  const connectionTo = (realm: string): DomainConnection => {
    if (closed) throw closedError()
    domain ??= new DomainConnection({ realm, kdcServers: servers, dnsServers, timeout, kerberosFallback: true })
    return domain.forRealm(realm)
  }
  return {
    ...kdcPasswordsOver(connectionTo, timeout),
    async close(): Promise<void> {
      closed = true
      domain?.close()
    },
  }
}

/** The same over the caller's connections, which stay theirs to close. */
export function kdcPasswordsOver(connectionTo: (realm: string) => DomainConnection, timeout: number): PasswordLogon {
  const checks = new PasswordChecks(timeout)
  return {
    async logOn(typed, password, target): Promise<Buffer> {
      const name = parseLogonName(typed)
      const connection = connectionTo(target.realm)
      return checks.run(foreignDomain(name, connection), async () => {
        // In a form, a slash separates the domain from the name even where the two look like a service.
        const credentials = { username: `${name.domain || '.'}\\${name.user}`, password }
        const asUser = connection.withAccount({ credentials, allowRc4: target.allowRc4 })
        try {
          const ticket = await ticketFor(asUser.kdc(), target)
          return new KerberosContext({ ...ticket, clockOffset: target.clock() - Date.now() }, { mutual: false }).token
        } finally {
          asUser.close()
        }
      })
    },
  }
}

/** A keytab may still hold names that the account has given up. */
async function ticketFor(client: KdcClient, { services, realm }: PasswordTarget): Promise<IssuedTicket> {
  let unknown: unknown
  for (const service of services) {
    try {
      return await client.ticket(`${service}@${realm}`)
    } catch (error) {
      if (!(error instanceof AuthError) || error.code !== 'ERR_KDC_UNKNOWN_SERVICE') throw withoutName(error, realm)
      unknown ??= error
    }
  }
  throw unknown
}

/** Drops the typed name from the error: no account was found, and people type passwords into the name field. */
function withoutName(error: unknown, realm: string): unknown {
  if (!(error instanceof AuthError) || error.code !== 'ERR_KDC_WRONG_REALM' || !error.details.server) return error
  return new AuthError(error.code, `${error.details.server} serves neither ${realm} nor the realm that was typed`)
}
