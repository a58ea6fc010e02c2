import { parseLogonName } from '@integrated-auth/protocols/text'
import { EqualityFilter, OrFilter } from 'ldapts'
import { isDomainSid } from '../domain-sids.ts'
import { keyFilter, matchesKey } from './accounts.ts'
import type { LdapConnection } from './connection.ts'
import { type DomainInfo, isInDomain, namesDomain, sameName } from './domain-info.ts'
import type { LdapEntry } from './entry.ts'

/** An account name cannot hold "=", so this is never the start of `DOMAIN\name`. */
export const DISTINGUISHED_NAME: RegExp = /^[a-z]+\s*=/i

/** BUILTIN groups give undefined: no identity carries them, so a role that named one would never be granted. */
export async function findSid(
  connection: LdapConnection,
  domain: DomainInfo,
  name: string,
): Promise<{ sid: string; isGroup: boolean } | undefined> {
  const entry = await findNamed(connection, domain, name)
  const sid = entry?.sids('objectSid').find(isDomainSid)
  return entry && sid ? { sid, isGroup: entry.texts('objectClass').includes('group') } : undefined
}

async function findNamed(connection: LdapConnection, domain: DomainInfo, name: string): Promise<LdapEntry | undefined> {
  const attributes = ['objectSid', 'objectClass', 'sAMAccountName', 'userPrincipalName']
  if (DISTINGUISHED_NAME.test(name)) return (await connection.search({ base: name, scope: 'base', attributes }))[0]
  const parsed = parseLogonName(name)
  if (parsed.domain === '' && name.includes('@')) {
    const filter = new EqualityFilter({ attribute: 'userPrincipalName', value: name.normalize() })
    const entries = await connection.search({ base: domain.baseDn, scope: 'sub', filter, attributes })
    // Servers match loosely, overlooking accents or what follows a NUL.
    return entries.find((entry) => isInDomain(entry, domain) && sameName(entry.text('userPrincipalName') ?? '', name))
  }
  if (parsed.user === '' || !namesDomain(parsed.domain, domain)) return undefined
  const key = { name: parsed.user }
  const entries = await connection.search({ base: domain.baseDn, scope: 'sub', filter: keyFilter(key), attributes })
  return entries.find((entry) => isInDomain(entry, domain) && matchesKey(entry, key))
}

/** `DOMAIN\name` by SID, in one search. */
export async function findNames(
  connection: LdapConnection,
  domain: DomainInfo,
  sids: readonly string[],
): Promise<Map<string, string>> {
  const entries = await connection.search({
    base: domain.baseDn,
    scope: 'sub',
    filter: new OrFilter({ filters: sids.map((sid) => keyFilter({ sid })) }),
    attributes: ['objectSid', 'sAMAccountName'],
  })
  const names = new Map<string, string>()
  for (const entry of entries) {
    const [sid] = entry.sids('objectSid')
    // The placeholder for a member from another forest has a SID but no name.
    const name = entry.text('sAMAccountName')
    if (sid && name && isInDomain(entry, domain))
      names.set(sid, `${isDomainSid(sid) ? domain.name : 'BUILTIN'}\\${name}`)
  }
  return names
}
