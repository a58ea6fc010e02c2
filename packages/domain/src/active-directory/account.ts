import type { Keytab, KeytabKey } from '@integrated-auth/core/contracts'
import type { ThrottledReloader } from '@integrated-auth/core/keytab'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'

/** The app's own account: the keys that decrypt users' tickets, and a connection that acts as it. */
export interface AppAccount extends Keytab {
  readonly name: string
  /** To the domain, as this account. */
  readonly connection: DomainConnection
  /** The remedy for when the domain refuses the account's secret. */
  readonly remedy: string
  start?(): Promise<void>
}

/** What the accounts whose keys are derived from passwords have in common. */
export abstract class DerivedKeytab {
  readonly path = undefined
  abstract readonly keys: readonly KeytabKey[]
  protected abstract readonly reloader: ThrottledReloader | undefined

  async refresh(): Promise<boolean> {
    const before = this.keys
    await this.reloader?.reloadWhenAllowed()
    return this.keys !== before
  }

  async close(): Promise<void> {
    this.reloader?.close()
  }
}

/** For a logon that the domain refused, as opposed to one that got no answer. */
export function logonRefusedError({ name, remedy }: AppAccount, cause: AuthError): AuthError {
  const isSecret = cause.code === 'ERR_BAD_CREDENTIALS' || cause.code === 'ERR_ACCOUNT_UNKNOWN'
  return new AuthError('ERR_DOMAIN_ACCOUNT', `The app cannot sign in as ${name}. ${cause.message}`, {
    cause,
    remedy: isSecret ? remedy : cause.remedy,
  })
}

export function describeKeys({ name, keys }: AppAccount): string {
  return `${name} has the key versions ${versions(keys).join(', ')}`
}

/**
 * Rewrites a keytab error for an account that has no keytab. `ifNewer` is the remedy when the ticket's key is newer
 * than ours.
 */
export function explainTicket(account: AppAccount, refusal: AuthError, ifNewer: string): AuthError {
  const { code, details, message } = refusal
  const { principal, kvno = 0 } = details.ticket as { principal: string; kvno?: number }
  if (code === 'ERR_KRB_UNKNOWN_SPN') {
    const remedy = `If ${principal} is a name of ${account.name}, list it in kerberos.servicePrincipals.`
    return new AuthError(code, message, { details, remedy })
  }
  const remedy = kvno < Math.min(...versions(account.keys)) ? 'the user needs a new ticket (`klist purge`).' : ifNewer
  return new AuthError(code, `No key opens the ticket for ${principal}, of version ${kvno}. ${describeKeys(account)}`, {
    details,
    remedy: `Check that the name belongs to ${account.name} (\`setspn -Q\`). If it does, ${remedy}`,
  })
}

function versions(keys: readonly KeytabKey[]): number[] {
  return [...new Set(keys.map(({ kvno }) => kvno))]
}
