import type { ConnectionOptions } from 'node:tls'
import { flag } from '@integrated-auth/protocols/options'
import type { DomainContext } from '../connection/context.ts'
import { type LdapTlsOptions, readTlsOptions } from './tls-options.ts'

export interface LdapServerOptions {
  /** The DNS name of the domain, such as `CORP.TEST`. */
  realm: string
  /** `host` or `host:port`, in order of preference. Default: found by DNS SRV. */
  servers?: readonly string[] | undefined
  /** Name servers to ask for the controllers and their addresses. Default: the system's. */
  dnsServers?: readonly string[] | undefined
  tls?: LdapTlsOptions | undefined
  /** StartTLS on port 389 in place of LDAPS on port 636. */
  startTls?: boolean | undefined
  /** For one operation, failover included. Default: 5 seconds. */
  timeout?: number | undefined
}

export interface LdapTls {
  tls: ConnectionOptions
  startTls: boolean
}

export interface LdapSettings extends DomainContext, LdapTls {
  /** Kerberos encrypts, in place of TLS. */
  sealed: boolean
}

export function readLdapTls(where: string, { tls, startTls }: Pick<LdapServerOptions, 'tls' | 'startTls'>): LdapTls {
  return { tls: readTlsOptions(`${where}: tls`, tls), startTls: flag(`${where}: startTls`, startTls, false) }
}

export function ldapSettings(
  { realm, locator, timeout, log, explain, realmOfName }: DomainContext,
  tls: LdapTls | undefined,
): LdapSettings {
  return {
    realm,
    locator,
    timeout,
    log,
    explain,
    realmOfName,
    sealed: tls === undefined,
    tls: {},
    startTls: false,
    ...tls,
  }
}
