import { parseHostPort, parseRealm } from '@integrated-auth/protocols/addresses'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { UsageError } from './command.ts'

export interface AccountName {
  /** The sAMAccountName. A computer's ends in `$`. */
  name: string
  /** What followed an `@`, in upper case. */
  realm?: string
}

/** Takes `name`, `DOMAIN\name` or `name@realm`. */
export function parseUserAccount(typed: string, option = '--user'): AccountName {
  // Samba's tools take name%password. As a name, that would be printed, and sent to the KDC in the clear.
  if (typed.includes('%')) {
    throw new UsageError(
      `${option} must not hold a %. A password is never taken as an argument, where others could see it`,
    )
  }
  const [name = '', realm, ...rest] = parseLogonName(typed).user.split('@')
  if (name === '' || realm === '' || rest.length > 0 || /["/\\[\]:;|=,+*?<>\p{Cc}\p{Cf}]/u.test(name)) {
    throw new UsageError(`${option} must be an account name, such as name, DOMAIN\\name or name@realm`)
  }
  return { name, realm: realm?.toUpperCase() }
}

/** Takes the name with or without its `$`, or the computer's DNS name. */
export function parseComputerAccount(typed: string): AccountName {
  const { name, realm } = parseUserAccount(typed, '--computer')
  return { name: `${name.replace(/\$$|\..*/, '').toUpperCase()}$`, realm }
}

export function realmArgument(typed: string): string {
  const realm = parseRealm(typed)
  if (realm === undefined) throw new UsageError("The realm must be the domain's DNS name, such as EXAMPLE.COM")
  return realm
}

export function serverArgument(typed: string): string {
  const address = parseHostPort(typed)
  if (address && address.port === undefined) return address.host
  throw new UsageError('--server must be a host name or an address, with no port')
}
