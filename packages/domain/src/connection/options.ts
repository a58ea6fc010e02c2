import type { Logger } from '@integrated-auth/core/contracts'
import type { KdcCredentials, KdcServers } from '@integrated-auth/kdc'
import { readDnsServers, readRealm, readServers } from '@integrated-auth/protocols/addresses'
import { MAX_TIMEOUT } from '@integrated-auth/protocols/concurrency'
import { positiveNumber } from '@integrated-auth/protocols/options'
import type { LocatorOptions } from '../discovery/index.ts'
import type { LdapTls } from '../ldap/settings.ts'
import type { ChannelOptions } from '../netlogon/options.ts'
import type { DomainContext } from './context.ts'

/** Whom a connection acts as, and how. */
export interface AccountOptions {
  /** Without them, only the locator can be used. */
  credentials?: KdcCredentials | undefined
  /** The account is the app's own. A KDC that refuses it may not have replicated, so another is asked. */
  ownAccount?: boolean | undefined
  allowRc4?: boolean | undefined
  /** Sends Kerberos requests to these, and not to the locator's controllers. A port here is the KDC's. */
  kdcServers?: KdcServers | undefined
  /** Makes LDAP use a simple bind inside TLS. Default: a Kerberos bind, which also encrypts. */
  ldapTls?: LdapTls | undefined
  netlogon?: ChannelOptions | undefined
  explain?: DomainContext['explain']
}

export interface DomainOptions extends LocatorOptions, AccountOptions {
  /** The controllers of other realms. Default: those that DNS names. */
  otherServers?: ReadonlyMap<string, readonly string[]> | undefined
  realmOfName?: DomainContext['realmOfName']
  /** Default: that of the app which starts the component given to `ownedBy`. */
  log?: Logger | undefined
}

export const DOMAIN_OPTIONS = ['realm', 'servers', 'dnsServers', 'timeout'] as const

/** Checks the options that every factory has. `where` begins an error's message. `ports` allows `host:port`. */
export function readDomainOptions(
  where: string,
  { realm, servers, dnsServers, timeout }: { [Name in keyof LocatorOptions]?: unknown },
  { ports }: { ports: boolean },
): LocatorOptions & { timeout: number } {
  return {
    realm: readRealm(`${where} realm`, realm),
    servers: servers === undefined ? undefined : readServers(`${where} servers`, servers, { ports }),
    dnsServers: readDnsServers(`${where} dnsServers`, dnsServers),
    timeout: Math.min(positiveNumber(`${where} timeout`, timeout, 5000), MAX_TIMEOUT),
  }
}
