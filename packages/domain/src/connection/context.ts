import type { Logger } from '@integrated-auth/core/contracts'
import type { KdcCredentials } from '@integrated-auth/kdc'
import { configError } from '@integrated-auth/protocols/errors'
import type { Locator } from '../discovery/index.ts'

/** What a `DomainConnection` shares with its LDAP and Netlogon clients. */
export interface DomainContext {
  readonly realm: string
  readonly locator: Locator
  /** Milliseconds for one operation, failover included. */
  readonly timeout: number
  readonly log: Logger
  /** The trusted domain that a logon name belongs to, where the trusts are known. */
  readonly realmOfName?: ((typed: string) => string | undefined) | undefined
  /** Adds what the account knows to an error of LDAP or Netlogon, such as why its password is out of date. */
  readonly explain?: ((error: unknown) => unknown) | undefined
}

/** Writes to every logger that `targets` gives at the time. */
export function fanOutLogger(targets: () => Logger[]): Logger {
  const at =
    (level: keyof Logger) =>
    (fields: object, message: string): void => {
      for (const log of new Set(targets())) log[level](fields, message)
    }
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}

export interface PasswordCredentials {
  username: string
  /** The likeliest first. */
  passwords(): Promise<string[]>
}

/** Netlogon and a simple bind need the password itself, which a keytab does not hold. */
export function passwordCredentials(credentials: KdcCredentials): PasswordCredentials {
  if (!('password' in credentials)) throw configError('This needs the password of the account')
  const { username, password } = credentials
  return { username, passwords: async () => [typeof password === 'string' ? password : await password()].flat() }
}
