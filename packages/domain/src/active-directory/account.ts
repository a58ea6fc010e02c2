import type { Keytab, KeytabKey } from '@integrated-auth/core/contracts'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'

/** An account of the app's own: its keys, which open users' tickets, and the means to act as it. */
export interface OwnAccount extends Keytab {
  readonly name: string
  /** To the domain, as this account. */
  readonly connection: DomainConnection
  /** What to do when the domain does not let it log on. */
  readonly remedy: string
  start?(): Promise<void>
}

/** The domain has answered, and said no. */
export function cannotLogOn({ name, remedy }: OwnAccount, cause: AuthError): AuthError {
  const isSecret = cause.code === 'ERR_BAD_CREDENTIALS' || cause.code === 'ERR_ACCOUNT_UNKNOWN'
  return new AuthError('ERR_DOMAIN_ACCOUNT', `The app cannot sign in as ${name}. ${cause.message}`, {
    cause,
    remedy: isSecret ? remedy : cause.remedy,
  })
}

export function describeKeys({ name, keys }: OwnAccount): string {
  return `${name} has the key versions ${versions(keys).join(', ')}`
}

/** Says why no key opens a ticket without a word of keytabs. `ifNewer` is the remedy for a password that we lack. */
export function explainTicket(account: OwnAccount, refusal: AuthError, ifNewer: string): AuthError {
  const { code, details, message } = refusal
  const { principal, kvno = 0 } = details.ticket as { principal: string; kvno?: number }
  if (code === 'ERR_KRB_UNKNOWN_SPN') {
    const remedy = `If ${principal} is a name of ${account.name}, list it in kerberos.servicePrincipals.`
    return new AuthError(code, message, { details, remedy })
  }
  const cure = kvno < Math.min(...versions(account.keys)) ? 'the user needs a new ticket (`klist purge`).' : ifNewer
  return new AuthError(code, `No key opens the ticket for ${principal}, of version ${kvno}. ${describeKeys(account)}`, {
    details,
    remedy: `Check that the name belongs to ${account.name} (\`setspn -Q\`). If it does, ${cure}`,
  })
}

function versions(keys: readonly KeytabKey[]): number[] {
  return [...new Set(keys.map(({ kvno }) => kvno))]
}
