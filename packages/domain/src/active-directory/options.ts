import type { ConnectionOptions } from 'node:tls'
import { readRealm, readServers } from '@integrated-auth/protocols/addresses'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, requiredText } from '@integrated-auth/protocols/options'
import { parseLogonName, passwordText } from '@integrated-auth/protocols/text'
import { DOMAIN_OPTIONS, readDomainOptions } from '../connection/index.ts'
import { type CredentialsSource, type LoadedCredentials, loadCredentials } from '../credentials/load.ts'
import type { LocatorOptions } from '../discovery/index.ts'

/** Give `credentials`; or `realm`, `account` and `password`; or `realm` and `keytab`. */
export interface ActiveDirectoryOptions {
  /** The path of the file that `integrated-auth join` wrote, which is then followed; or its text. */
  credentials?: CredentialsSource | undefined
  /** The DNS name of the domain, such as `CORP.TEST`. */
  realm?: string | undefined
  /** `svc-app`, or `APP1$` for a computer. A keytab needs it when it names only services. */
  account?: string | undefined
  /** Text, or the bytes of a file. */
  password?: string | Uint8Array | undefined
  /** A path, the bytes of a keytab, or those bytes as base64 text. */
  keytab?: string | Uint8Array | undefined
  /** A group managed service account to run as. The other account only has to be allowed to read its password. */
  managedAccount?: string | undefined
  /** Default: true, where there is a computer's password to check NTLM with. */
  ntlm?: boolean | undefined
  /** Domain controllers in order of preference, or such a list for each realm. Default: those that DNS names. */
  servers?: readonly string[] | Readonly<Record<string, readonly string[]>> | undefined
  /** Default: the one that a controller names for this host's address. */
  site?: string | undefined
  /** Default: the system's. */
  dnsServers?: readonly string[] | undefined
  /** Milliseconds for one question to the domain, failover included. Default: 5000. */
  timeout?: number | undefined
  /** For the connections of `fetchAs`, such as `ca`. */
  tls?: Omit<ConnectionOptions, 'host' | 'port' | 'servername' | 'socket' | 'ALPNProtocols'> | undefined
}

export type AccountSecret =
  | ({ kind: 'credentials' } & LoadedCredentials)
  | { kind: 'password'; account: string; password: string }
  | { kind: 'keytab'; account: string | undefined; keytab: string | Uint8Array }

export interface ActiveDirectorySettings extends LocatorOptions {
  otherServers: ReadonlyMap<string, readonly string[]>
  secret: AccountSecret
  managedAccount: string | undefined
  ntlm: boolean
  tls: ActiveDirectoryOptions['tls']
}

const WHERE = 'activeDirectory()'
const SECRETS = ['credentials', 'password', 'keytab'] as const
const OPTIONS = [...SECRETS, ...DOMAIN_OPTIONS, 'account', 'managedAccount', 'ntlm', 'site', 'tls'] as const

export function readOptions(options: ActiveDirectoryOptions): ActiveDirectorySettings {
  checkOptions(WHERE, options, OPTIONS)
  const secret = readSecret(options)
  const stored = secret.kind === 'credentials' ? secret.credentials : undefined
  const { dnsServers = stored?.dnsServers } = options
  const { site = stored?.site, timeout, tls } = options
  const realm = readRealm(`${WHERE} realm`, options.realm ?? stored?.realm)
  const otherServers = serversByRealm(options.servers, realm)
  const merged = { realm, servers: otherServers.get(realm) ?? stored?.servers, dnsServers, timeout }
  otherServers.delete(realm)
  const domain = readDomainOptions(WHERE, merged, { ports: false })
  if (stored && stored.realm !== domain.realm) {
    throw configError(`The credentials are for ${stored.realm}, not ${domain.realm}`)
  }
  if (tls !== undefined && (typeof tls !== 'object' || tls === null)) {
    throw configError(`${WHERE} tls must be an object of options for tls.connect()`)
  }
  const managedAccount =
    options.managedAccount === undefined
      ? undefined
      : accountName('managedAccount', options.managedAccount).replace(/\$?(@.*)?$/, '$$')
  const account = secret.kind === 'credentials' ? secret.credentials.account : secret.account
  const hasChannel = managedAccount !== undefined || (secret.kind !== 'keytab' && account?.endsWith('$') === true)
  const ntlm = flag(`${WHERE} ntlm`, options.ntlm, hasChannel)
  if (ntlm && !hasChannel) {
    throw configError(`${WHERE} ntlm needs the password of a computer account, whose name ends in $`)
  }
  return {
    ...domain,
    otherServers,
    secret,
    managedAccount,
    ntlm,
    site: site === undefined ? undefined : requiredText(`${WHERE} site`, site),
    tls,
  }
}

/** A plain list is for our own realm. */
function serversByRealm(servers: unknown, ownRealm: string): Map<string, string[]> {
  const read = (option: string, list: unknown): string[] => readServers(`${WHERE} ${option}`, list, { ports: false })
  if (servers === undefined) return new Map()
  if (typeof servers !== 'object' || servers === null || Array.isArray(servers)) {
    return new Map([[ownRealm, read('servers', servers)]])
  }
  return new Map(
    Object.entries(servers).map(([realm, list]) => [
      readRealm(`${WHERE} servers: each key`, realm),
      read(`servers['${realm}']`, list),
    ]),
  )
}

function readSecret(options: ActiveDirectoryOptions): AccountSecret {
  const given = SECRETS.filter((kind) => options[kind] !== undefined)
  if (given.length > 1) throw configError(`${WHERE} takes one of ${given.join(' and ')}`)
  // An option that is present but undefined gets the error about an unset environment variable.
  const kind = given[0] ?? SECRETS.find((name) => name in options)
  const { account, credentials = '', keytab = '' } = options
  if (kind === 'password') {
    return {
      kind,
      account: accountName('account', account),
      password: passwordText(`${WHERE} password`, options[kind]),
    }
  }
  if (kind === 'keytab')
    return { kind, keytab, account: account === undefined ? account : accountName('account', account) }
  if (kind === undefined) {
    throw configError(
      `${WHERE} needs credentials, the file that \`integrated-auth join\` writes; or a password or keytab`,
    )
  }
  if (account !== undefined) throw configError(`${WHERE} credentials name their account. Drop account`)
  return { kind, ...loadCredentials(credentials) }
}

/** The account is always in the realm, so `DOMAIN\` and a computer's `@realm` are dropped. */
function accountName(option: string, typed: unknown): string {
  const name = parseLogonName(requiredText(`${WHERE} ${option}`, typed)).user.replace(/\$@.*/, '$$')
  if (/^[^\p{Cc}/\\=@][^\p{Cc}/\\=]*$/u.test(name)) return name
  throw configError(`${WHERE} ${option} must be a logon name, such as svc-app or APP1$`)
}
