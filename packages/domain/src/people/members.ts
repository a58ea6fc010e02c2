import type { Person } from '@integrated-auth/core/contracts'
import type { CallOptions } from '@integrated-auth/core/people'
import { AndFilter, type Filter, OrFilter } from 'ldapts'
import { keyFilter, SAM_USER_OBJECT } from '../ldap/accounts.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import { GroupType, isOfType } from '../ldap/group-type.ts'
import type { DomainReader } from './domain-reader.ts'
import { equals, IS_PERSON, linkTarget, personAttributes, sidOf, toPerson } from './entries.ts'
import type { DomainReaders } from './readers.ts'

export interface FoundGroup {
  reader: DomainReader
  entry: LdapEntry
}

/** Windows gives 1,500 values at most. Asking for just those makes every server hand the rest over in the same way. */
const FIRST_MEMBERS = 'member;range=0-1499'
const ENTRIES_IN_A_SEARCH = 200

/**
 * Walks down from a group. It follows `member`, since `memberOf` shows no link from another domain. No search stays
 * open while the caller works on a result, so the caller may take as long as it likes, or stop.
 */
export async function* listMembers(
  readers: DomainReaders,
  top: FoundGroup,
  options: CallOptions,
): AsyncIterable<Person> {
  const groups = [top]
  const seen = new Set([sidOf(top.entry)])

  /** Gives the people that are new, and adds the groups that are new to `groups`. */
  async function* read(reader: DomainReader, keys: Filter[], parent: DomainReader): AsyncIterable<Person> {
    const chosen = await reader.describe(options)
    const attributes = [...personAttributes(chosen), 'groupType']
    for (const filter of inBatches(keys)) {
      for (const entry of await reader.search({ filter, attributes }, options)) {
        // A domain-local group means nothing outside its domain, so no ticket would carry it.
        if (seen.has(sidOf(entry)) || (reader !== parent && isOfType(entry, GroupType.domainLocal))) continue
        seen.add(sidOf(entry))
        if (entry.text('sAMAccountType') === SAM_USER_OBJECT) yield toPerson(entry, reader.domain, chosen)
        else if (entry.text('groupType') !== undefined) groups.push({ reader, entry })
      }
    }
  }

  // The loop also visits the groups that are added on the way.
  for (const group of groups) {
    for (const [reader, keys] of await directMembers(readers, group, options)) {
      if (mayHold(group, reader, top)) yield* read(reader, keys, group.reader)
    }
  }
  // `member` leaves out those whose primary group it is.
  for (const reader of new Set(groups.map((group) => group.reader))) {
    const rids = groups.filter((group) => group.reader === reader).map(({ entry }) => sidOf(entry).replace(/.*-/, ''))
    for (const anyRid of inBatches(rids.map((rid) => equals('primaryGroupID', rid)))) {
      const sids = await reader.listSids(new AndFilter({ filters: [anyRid, IS_PERSON] }), options)
      yield* read(
        reader,
        sids.filter((sid) => !seen.has(sid)).map((sid) => keyFilter({ sid })),
        reader,
      )
    }
  }
}

/** As in a ticket, only a domain-local group of `top`'s own domain takes in another forest, whatever a partner lists. */
function mayHold({ reader, entry }: FoundGroup, members: DomainReader, top: FoundGroup): boolean {
  if (members.domain.forest === reader.domain.forest) return true
  return reader.domain.sid === top.reader.domain.sid && isOfType(entry, GroupType.domainLocal)
}

/** A filter for each member, by the domain that holds it. */
async function directMembers(
  readers: DomainReaders,
  { reader, entry }: FoundGroup,
  options: CallOptions,
): Promise<Map<DomainReader, Filter[]>> {
  const query = { filter: keyFilter({ sid: sidOf(entry) }), attributes: ['objectSid', FIRST_MEMBERS] }
  const [group] = await reader.search(query, options)
  const members = new Map<DomainReader, Filter[]>()
  for (const key of (group?.texts('member') ?? []).map(linkTarget)) {
    const [holder] = await readers.holding(key)
    if (holder === undefined) continue
    const keys = members.get(holder) ?? []
    keys.push('sid' in key ? keyFilter(key) : equals('distinguishedName', key.dn))
    members.set(holder, keys)
  }
  return members
}

function* inBatches(filters: readonly Filter[]): Iterable<Filter> {
  for (let at = 0; at < filters.length; at += ENTRIES_IN_A_SEARCH) {
    yield new OrFilter({ filters: filters.slice(at, at + ENTRIES_IN_A_SEARCH) })
  }
}
