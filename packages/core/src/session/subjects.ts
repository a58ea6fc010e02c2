// The `subject` of a revocation says what it ends. The spellings are stored, so they belong to format version 1.
import { parseLogonName } from '@integrated-auth/protocols/text'
import type { Account } from '../contracts/index.ts'

export const SESSION = 'session:'
export const TICKETS = 'tickets:'
/** Ends nothing. Such an entry gives the list its id, and is lost when the list is. */
export const LIST = 'list:'

export function sessionSubject(id: string): string {
  return SESSION + id
}

/** For a principal, UPN, `DOMAIN\name`, bare name or SID, in any letter case. */
export function userSubject(typed: string): string {
  const { domain, user } = parseLogonName(typed)
  // A controller takes `user@realm` as the whole name, whatever domain comes before it.
  const isWhole = domain === '' || user.includes('@')
  const name = isWhole ? user.replace(/(@.+)\.$/, '$1') : `${domain.replace(/(.)\.$/, '$1')}\\${user}`
  return `user:${name.normalize('NFC').toLowerCase()}`
}

export function ticketsSubject(typed: string): string {
  return TICKETS + userSubject(typed)
}

/** Every name under which `revokeUser()` may have been called for this account. */
export function aliasesOf(account: Account): string[] {
  // A ticket with no PAC names no NetBIOS domain. A wrong guess, like a UPN, can only end too much.
  const { name, realm, domain = realm.split('.', 1)[0], sid, upn } = account
  const qualified = [realm, domain].flatMap((home) => [`${name}@${home}`, `${home}\\${name}`])
  return [name, ...qualified, sid, upn].filter((alias): alias is string => Boolean(alias))
}

/** Equal for subjects that name the same thing. A capital sigma has two lower-case forms, by its place in the word. */
export function keyOf(subject: string): string {
  return subject.replaceAll('ς', 'σ')
}
