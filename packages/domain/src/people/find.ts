import type { CallOptions, ObjectKey } from '@integrated-auth/core/people'
import { AndFilter, type Filter } from 'ldapts'
import { keyFilter, matchesKey } from '../ldap/accounts.ts'
import { namesDomain, sameName } from '../ldap/domain-info.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import type { DomainReader } from './domain-reader.ts'
import { equals } from './entries.ts'

/** The one entry of this domain that `key` names and that passes `filter`. */
export async function findEntry(
  reader: DomainReader,
  key: ObjectKey,
  query: { filter: Filter; attributes: readonly string[] },
  options: CallOptions,
): Promise<LdapEntry | undefined> {
  const where = (filter: Filter): Promise<LdapEntry[]> =>
    reader.search({ ...query, filter: new AndFilter({ filters: [filter, query.filter] }) }, options)
  if ('dn' in key) return (await reader.search({ ...query, base: key.dn, scope: 'base' }, options))[0]
  if (!('upn' in key)) return (await where(keyFilter(key))).find((entry) => matchesKey(entry, key))
  // A principal comes first: an administrator can give one user the principal of another as a UPN.
  const [, name = '', domain = ''] = /^(.+)@(.+)$/.exec(key.upn) ?? []
  const named = namesDomain(domain, reader.domain) && (await findEntry(reader, { domain, name }, query, options))
  if (named) return named
  const entries = await where(equals('userPrincipalName', key.upn))
  return entries.find((entry) => sameName(entry.text('userPrincipalName') ?? '', key.upn))
}
