import type { Account } from '@integrated-auth/core/contracts'
import { AuthError } from '@integrated-auth/protocols/errors'
import { windowsUpperCase } from '@integrated-auth/protocols/ntlm'
import { sidToBytes } from '@integrated-auth/protocols/sid'
import { AndFilter, EqualityFilter, type Filter } from 'ldapts'
import { isDomainSid, refuseGuest } from '../domain-sids.ts'
import type { LdapConnection } from './connection.ts'
import { type DomainInfo, isInDomain, namesDomain, sameName } from './domain-info.ts'
import type { LdapEntry } from './entry.ts'

export type AccountKey = { sid: string } | { name: string }

export const IS_USER: Filter = new EqualityFilter({ attribute: 'objectClass', value: 'user' })
export const ACCOUNT_ATTRIBUTES: readonly string[] = [
  'sAMAccountName',
  'objectSid',
  'userPrincipalName',
  'displayName',
  'mail',
  'sAMAccountType',
]
/** The sAMAccountType of a person (MS-SAMR 2.2.1.9). Unlike userAccountControl, every account may read it. */
export const SAM_USER_OBJECT: string = String(0x3000_0000)

export function keyFilter(key: AccountKey): Filter {
  return 'sid' in key
    ? new EqualityFilter({ attribute: 'objectSid', value: sidToBytes(key.sid) })
    : new EqualityFilter({ attribute: 'sAMAccountName', value: key.name.normalize() })
}

/** Servers match names loosely, overlooking accents, spaces or what follows a NUL. That could be another person. */
export function matchesKey(entry: LdapEntry, key: AccountKey): boolean {
  return 'sid' in key || sameName(entry.text('sAMAccountName') ?? '', key.name)
}

/** A user or a computer, never a group. */
export async function findUser(
  connection: LdapConnection,
  domain: DomainInfo,
  key: AccountKey,
  attributes: readonly string[] = [],
): Promise<LdapEntry | undefined> {
  const entries = await connection.search({
    base: domain.baseDn,
    scope: 'sub',
    filter: new AndFilter({ filters: [keyFilter(key), IS_USER] }),
    attributes: [...new Set([...ACCOUNT_ATTRIBUTES, ...attributes])],
  })
  return entries.find((entry) => isInDomain(entry, domain) && matchesKey(entry, key))
}

export function describeUser(entry: LdapEntry, domain: DomainInfo): Omit<Account, 'name' | 'realm'> {
  const [sid] = entry.sids('objectSid')
  const [upn, displayName, email] = ['userPrincipalName', 'displayName', 'mail'].map((name) => entry.text(name))
  const type = entry.text('sAMAccountType')
  return {
    domain: domain.name,
    ...(type && { kind: type === SAM_USER_OBJECT ? 'person' : 'computer' }),
    ...(sid && { sid }),
    ...(upn && { upn }),
    ...(displayName && { displayName }),
    ...(email && { email }),
  }
}

/**
 * Primary, nested and domain-local groups, and the SIDs that a migrated user had before, which a ticket carries too.
 * A server computes `tokenGroups` in a base search only.
 */
export async function readGroups(
  connection: LdapConnection,
  dn: string,
  attributes: readonly string[] = ['tokenGroups', 'sIDHistory'],
): Promise<string[]> {
  const [entry] = await connection.search({ base: dn, scope: 'base', attributes })
  const [sids = [], history = []] = attributes.map((name) => entry?.sids(name))
  // Everyone has a primary group, so none at all means that the attribute is hidden from us.
  if (sids.length > 0) return [...new Set([...sids, ...history])].filter(isDomainSid)
  throw new AuthError('ERR_LDAP_GROUPS_HIDDEN', `${connection.server} does not show the groups of ${dn}`)
}

/** The account that the server says this connection is bound as. The name that was typed plays no part. */
export async function readBoundAccount(
  connection: LdapConnection,
  readDomain: () => Promise<DomainInfo>,
): Promise<Account> {
  const bound = await boundIdentity(connection)
  return readAccount(connection, await readDomain(), bound)
}

type BoundIdentity = { sid: string } | { domain: string; name: string }

/** The account whose password or response a controller has accepted. */
export async function readAccount(
  connection: LdapConnection,
  domain: DomainInfo,
  bound: BoundIdentity,
): Promise<Account> {
  const isOurs = 'sid' in bound || namesDomain(bound.domain, domain)
  const entry = isOurs ? await findUser(connection, domain, bound) : undefined
  const name = entry?.text('sAMAccountName')
  // The server spells the name as it is stored, so another Unicode form of it belongs to another account.
  const isOther = 'name' in bound && windowsUpperCase(name ?? '') !== windowsUpperCase(bound.name)
  if (entry === undefined || name === undefined || isOther) {
    throw new AuthError('ERR_ACCOUNT_UNKNOWN', `${connection.server} bound an account from outside ${domain.realm}`, {
      details: bound,
      remedy: 'Users of trusted domains need Kerberos or netlogon().',
    })
  }
  const details = describeUser(entry, domain)
  refuseGuest(details.sid ?? '')
  return { name, realm: domain.realm, ...details, groupSids: await readGroups(connection, entry.dn) }
}

async function boundIdentity(connection: LdapConnection): Promise<BoundIdentity> {
  const authzId = await connection.whoAmI()
  if (authzId === undefined) {
    // Samba 4.17 lacks "Who am I?". Its root entry lists the SIDs of the connection, the user's own first.
    const [root] = await connection.search({ base: '', scope: 'base', attributes: ['tokenGroups'] })
    const [sid = ''] = root?.sids('tokenGroups') ?? []
    refuseGuest(sid)
    return { sid }
  }
  // Active Directory answers `u:DOMAIN\name`, and nothing for an anonymous connection.
  if (!authzId.startsWith('u:')) throw new AuthError('ERR_GUEST_REFUSED', `${connection.server} bound no named user`)
  // Nothing is trimmed: a name may begin or end with a no-break space, and without it be someone else's.
  const [domain = '', ...name] = authzId.slice(2).split('\\')
  return { domain, name: name.join('\\') }
}
