import { AndFilter, EqualityFilter, type Filter, OrFilter } from 'ldapts'
import { isDomainSid } from '../domain-sids.ts'
import { keyFilter } from '../ldap/accounts.ts'
import { isInDomain } from '../ldap/domain-info.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import { GroupType } from '../ldap/group-type.ts'
import type { LdapSession } from '../ldap/session.ts'
import type { DomainList } from './domain-list.ts'
import type { Forest } from './forest.ts'

const TERMS_IN_A_SEARCH = 200
const IS_DOMAIN_LOCAL = new EqualityFilter({
  attribute: 'groupType',
  value: String(GroupType.security | GroupType.domainLocal),
})

/**
 * For each list of SIDs, the domain-local groups of ours that hold one of them, also by nesting. Our KDC adds just these
 * to a ticket from another domain (MS-KILE 3.3.5.7.3). LDAP's own rule for chains would nest through distribution groups.
 */
export async function localGroupsOf(forest: Forest, tokens: readonly (readonly string[])[]): Promise<string[][]> {
  const list = await forest.domains()
  const dnBySid = await findMembers(forest, list, [...new Set(tokens.flat())])
  const parents = new Map<string, LdapEntry[]>([...dnBySid.values()].map((dn) => [dn, []]))
  // For one user it does not matter which of the members a group holds, and a list of members can be long.
  const attributes = tokens.length > 1 ? ['objectSid', 'member'] : ['objectSid']
  for (let level = [...parents.keys()]; level.length > 0; ) {
    const terms = level.map((value) => new EqualityFilter({ attribute: 'member', value }))
    const groups = await searchAny(forest.ldap(list.own), terms, attributes, IS_DOMAIN_LOCAL)
    const asked = new Map(level.map((dn) => [dn.toLowerCase(), dn]))
    for (const group of groups) {
      const members =
        tokens.length > 1 ? group.texts('member').flatMap((dn) => asked.get(dn.toLowerCase()) ?? []) : level
      for (const member of members) parents.get(member)?.push(group)
    }
    level = [...new Set(groups.map(({ dn }) => dn))].filter((dn) => !parents.has(dn))
    for (const dn of level) parents.set(dn, [])
  }
  return tokens.map((token) => {
    const sids = new Set<string>()
    // A set's iterator also visits what is added on the way.
    const members = new Set(token.flatMap((sid) => dnBySid.get(sid) ?? []))
    for (const member of members) {
      for (const group of parents.get(member) ?? []) {
        members.add(group.dn)
        for (const sid of group.sids('objectSid')) sids.add(sid)
      }
    }
    return [...sids].filter(isDomainSid)
  })
}

/** Those of the SIDs that are domain-local groups of the session's domain. They count nowhere else. */
export async function domainLocalAmong(session: LdapSession, sids: readonly string[]): Promise<Set<string>> {
  const groups = await searchAny(session, bySid(sids), ['objectSid'], IS_DOMAIN_LOCAL)
  return new Set(groups.flatMap((group) => group.sids('objectSid')))
}

/**
 * The name under which each SID would be a member. Within our forest that is the object's own. From outside, it is that
 * of a placeholder in CN=ForeignSecurityPrincipals, which exists once the SID has joined a group (MS-SAMR 3.1.1.8.9).
 */
async function findMembers(forest: Forest, list: DomainList, sids: readonly string[]): Promise<Map<string, string>> {
  const holderOf = (sid: string): string => {
    const issuer = list.ofSid(sid)
    return issuer?.kind === 'same forest' ? issuer.realm : list.own.realm
  }
  const searches = [...new Set(sids.map(holderOf))].map((realm) =>
    searchAny(forest.ldap({ realm }), bySid(sids.filter((sid) => holderOf(sid) === realm)), ['objectSid']),
  )
  const entries = (await Promise.all(searches)).flat()
  return new Map(entries.map((entry) => [entry.sids('objectSid')[0] ?? '', entry.dn]))
}

function bySid(sids: readonly string[]): Filter[] {
  return [...new Set(sids)].map((sid) => keyFilter({ sid }))
}

async function searchAny(
  session: LdapSession,
  terms: readonly Filter[],
  attributes: readonly string[],
  condition?: Filter,
): Promise<LdapEntry[]> {
  const entries: LdapEntry[] = []
  for (let at = 0; at < terms.length; at += TERMS_IN_A_SEARCH) {
    const any = new OrFilter({ filters: terms.slice(at, at + TERMS_IN_A_SEARCH) })
    const filter = condition ? new AndFilter({ filters: [condition, any] }) : any
    const found = await session.run(async (connection, domain) => {
      const all = await connection.search({ base: domain.baseDn, scope: 'sub', filter, attributes })
      return all.filter((entry) => isInDomain(entry, domain))
    })
    entries.push(...found)
  }
  return entries
}
