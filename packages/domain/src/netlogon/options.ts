import type { KdcCredentials } from '@integrated-auth/kdc'
import { configError } from '@integrated-auth/protocols/errors'
import { requiredText } from '@integrated-auth/protocols/options'
import { type DomainContext, passwordCredentials } from '../connection/context.ts'

export interface NetlogonOptions {
  /** NetBIOS name of the domain, such as `CORP`. Default: the one that a domain controller gives. */
  domain?: string
  /** DNS name of the domain, such as `CORP.TEST`. */
  realm: string
  /** Name of the computer account, with or without its `$`. */
  computer: string
  /**
   * Password of the computer account, or the bytes of a file that holds it. A function is asked for each new
   * connection, so it can follow a rotation.
   */
  password: string | Uint8Array | (() => string | Uint8Array | Promise<string | Uint8Array>)
  /** Domain controllers, by name or address, in order of preference. Default: those that DNS names for `realm`. */
  servers?: readonly string[]
  /** Name servers to ask for the controllers and their addresses. Default: the system's. */
  dnsServers?: readonly string[]
  /** The fixed Netlogon port of the domain controllers. Default: ask their endpoint mapper, on port 135. */
  port?: number
  /** Milliseconds for one logon, with its connecting and failover, from when its turn comes. Default: 5000. */
  timeout?: number
  /** To each domain controller. Default: 4. */
  maxConnections?: number
}

export type ChannelOptions = { [Name in 'domain' | 'port' | 'maxConnections']?: NetlogonOptions[Name] | undefined }

export interface NetlogonSettings extends DomainContext {
  /** The NetBIOS name. Undefined when it is learnt from a ping, which is not authenticated. */
  domain: string | undefined
  computer: string
  /** Called for each new connection. They are tried in turn. */
  passwords(): Promise<string[]>
  port: number | undefined
  maxConnections: number
  /** The RPC interface that the sealed connections are for. Default: Netlogon's own. */
  syntax?: Buffer
}

const NETBIOS_NAME = /^[\w !#$%&'().@^{}~-]{1,15}$/

export function netlogonSettings(
  { realm, locator, timeout, log, explain, realmOfName }: DomainContext,
  credentials: KdcCredentials,
  options: ChannelOptions = {},
): NetlogonSettings {
  const { username, passwords } = passwordCredentials(credentials)
  const domain =
    options.domain === undefined ? undefined : requiredText('netlogon() domain', options.domain).toUpperCase()
  if (domain !== undefined && (!NETBIOS_NAME.test(domain) || (domain === realm && domain.includes('.')))) {
    throw configError(
      `netlogon() domain must be the NetBIOS name of the domain (up to 15 ASCII characters, such as CORP), not "${domain}"`,
    )
  }
  const computer = requiredText('netlogon() computer', username).replace(/\$$/, '').toUpperCase()
  if (!NETBIOS_NAME.test(computer) || /[.@]/.test(computer)) {
    throw configError(
      `netlogon() computer must be the account's name alone (up to 15 ASCII characters, such as WEB1), not "${computer}"`,
    )
  }
  const port = options.port === undefined ? undefined : wholeNumber('port', options.port, 65_535)
  const maxConnections = wholeNumber('maxConnections', options.maxConnections ?? 4, 64)
  return { realm, locator, timeout, log, explain, realmOfName, domain, computer, passwords, port, maxConnections }
}

/** The NetBIOS name. Until a controller has given it, the first label of the realm is a good guess. */
export function domainOf({ domain, realm, locator }: NetlogonSettings): string {
  return domain ?? locator.domain ?? guessDomain(realm)
}

export function guessDomain(realm: string): string {
  return realm.replace(/\..*/, '').slice(0, 15)
}

function wholeNumber(name: string, value: number, maximum: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= maximum) return value
  throw configError(`netlogon() ${name} must be a whole number from 1 to ${maximum}`)
}
