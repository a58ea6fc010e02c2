import { parseHostPort } from '@integrated-auth/protocols/addresses'
import { AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { flag, requiredText } from '@integrated-auth/protocols/options'
import { passwordText } from '@integrated-auth/protocols/text'
import { type DomainOptions, readDomainOptions } from '../connection/index.ts'
import { Deadline } from '../failover/index.ts'
import { type LdapServerOptions, readLdapTls } from './settings.ts'
import { TLS_PORTS } from './tls-fault.ts'

type PasswordValue = string | Uint8Array

export interface PasswordOptions {
  /** `WEB1$` for a computer account; else `name`, `DOMAIN\name`, `name@domain` or a distinguished name. */
  username: string
  /** Text, or the bytes of a file. A function is called at each sign-in of the account, so the password can change. */
  password: PasswordValue | (() => PasswordValue | Promise<PasswordValue>)
  /** Signs in by Kerberos and encrypts with its keys, on port 389. The controller needs no certificate. */
  kerberos?: boolean | undefined
}

export interface LdapSessionOptions extends LdapServerOptions, PasswordOptions {}

/** `where` begins the message of a configuration error. */
export function readLdapOptions(where: string, options: LdapSessionOptions): DomainOptions {
  const domain = readDomainOptions(`${where}:`, options, { ports: true })
  const username = requiredText(`${where}: username`, options.username)
  const credentials = { username, password: passwordReader(`${where}: password`, options.password, domain.timeout) }
  const ldapTls = readLdapTls(where, options)
  if (!flag(`${where}: kerberos`, options.kerberos, false)) return { ...domain, credentials, ldapTls }
  // A controller allows no sealing inside TLS.
  if (options.tls !== undefined || options.startTls) {
    throw configError(`${where}: kerberos encrypts by itself. Remove tls and startTls`)
  }
  const wrong = domain.servers?.find((server) => TLS_PORTS.includes(parseHostPort(server)?.port ?? 0))
  if (wrong) throw configError(`${where}: servers holds "${wrong}", a port for TLS. With kerberos, leave the port out`)
  if (username.includes('=')) throw configError(`${where}: with kerberos, username is a logon name, not a DN`)
  return { ...domain, credentials, ownAccount: true }
}

function passwordReader(
  name: string,
  source: PasswordOptions['password'],
  timeout: number,
): string | (() => Promise<string>) {
  if (typeof source !== 'function') return passwordText(name, source)
  const read = async (): Promise<string> => {
    try {
      return passwordText('its result', await source())
    } catch (cause) {
      throw new AuthError('ERR_LDAP_SERVICE_ACCOUNT', `The password function failed: ${messageOf(cause)}`, { cause })
    }
  }
  return () => new Deadline(timeout).race(read(), 'The password function')
}
