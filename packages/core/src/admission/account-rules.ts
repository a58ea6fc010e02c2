import { AuthError } from '@integrated-auth/protocols/errors'
import { isGuest } from '@integrated-auth/protocols/validation-info'
import type { Account, DirectoryEntry, TicketFacts } from '../contracts/index.ts'

export function principalOf({ name, realm }: Account): string {
  return `${name}@${realm}`
}

/** The reason to refuse an account that shows in the proof itself, if there is one. */
export function proofRefusal(
  account: Account,
  ticket: TicketFacts | undefined,
  requirePac: boolean,
): AuthError | undefined {
  if (ticket?.guest || hasGuestSid(account)) return guest(account)
  // A client may order a ticket without a PAC. The KDC looks an alias up among UPNs before account names
  // (MS-KILE 3.3.5.6.1), so whoever can set a UPN could then pass for any account.
  if (ticket?.aliasType !== undefined) {
    const client = principalOf(account)
    const message = `The ticket has the alias ${client}, and no PAC that says which account that is`
    return new AuthError('ERR_KRB_NAME_UNRESOLVED', message, {
      details: { ticket: { client, nameType: ticket.aliasType } },
    })
  }
  if (requirePac && ticket?.hasLogonInfo === false) {
    return new AuthError('ERR_KRB_PAC_REQUIRED', `The ticket of ${principalOf(account)} has no logon information`)
  }
  return undefined
}

/** The directory's reason to refuse an account that logged on at `provenAt`. A null entry means that it was deleted. */
export function directoryRefusal(
  account: Account,
  entry: DirectoryEntry | null | undefined,
  provenAt: number,
  now: number,
): AuthError | undefined {
  if (entry === undefined) return undefined
  const principal = principalOf(account)
  if (entry === null) {
    return new AuthError('ERR_ACCOUNT_UNKNOWN', `The directory does not hold ${principal}`, {
      remedy:
        'If the account was not deleted, check that it has replicated, and that the account of the app may read it.',
    })
  }
  if (hasGuestSid(entry)) return guest(account)
  if (account.sid === undefined && (entry.namedAt ?? 0) > provenAt) {
    return new AuthError(
      'ERR_ACCOUNT_REPLACED',
      `The account that now has the name ${principal} got it after that logon`,
    )
  }
  if (entry.disabled) return new AuthError('ERR_ACCOUNT_DISABLED', `The directory says that ${principal} is disabled`)
  if (entry.expiresAt !== undefined && entry.expiresAt <= now) {
    return new AuthError('ERR_ACCOUNT_EXPIRED', `The directory says that ${principal} has expired`)
  }
  return undefined
}

export function wrongRealm(account: Account): AuthError {
  return new AuthError('ERR_REALM_REFUSED', `${principalOf(account)} came with a SID of another domain`, {
    details: { realm: account.realm, sid: account.sid },
    remedy: 'Find the domain that issued this SID. Its controller vouched for a name that is not its own.',
  })
}

function hasGuestSid({ sid = '' }: { sid?: string }): boolean {
  return isGuest({ sid, userFlags: 0 })
}

function guest(account: Account): AuthError {
  return new AuthError('ERR_GUEST_REFUSED', `${principalOf(account)} is a guest`)
}
