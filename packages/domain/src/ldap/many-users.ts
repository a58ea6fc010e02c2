import { randomInt } from 'node:crypto'
import { AndFilter, OrFilter } from 'ldapts'
import { GUEST_RID } from '../domain-sids.ts'
import { ACCOUNT_ATTRIBUTES, IS_USER, keyFilter, readGroups } from './accounts.ts'
import { type DomainInfo, isInDomain } from './domain-info.ts'
import type { LdapEntry } from './entry.ts'
import { type GroupNesting, MEMBERSHIP_ATTRIBUTES } from './group-nesting.ts'
import type { LdapSession } from './session.ts'

export interface FoundUser {
  entry: LdapEntry
  domain: DomainInfo
  /** Undefined where `memberOf` may not show them all. */
  groupSids: string[] | undefined
}

const SAMPLE_SIZE = 3

/** The users with these SIDs, by SID, from one search and those that their groups need. */
export async function findUsers(
  session: LdapSession,
  nesting: GroupNesting,
  sids: readonly string[],
  attributes: readonly string[],
): Promise<Map<string, FoundUser>> {
  if (sids.length === 0) return new Map()
  // Guest is in the group Guests by default, so its entry shows whether we may read memberOf at all.
  const guests = sids.map((sid) => sid.replace(/\d+$/, String(GUEST_RID)))
  const anySid = new OrFilter({ filters: [...new Set([...sids, ...guests])].map((sid) => keyFilter({ sid })) })
  const { entries, domain } = await session.run(async (connection, domain) => {
    const found = await connection.search({
      base: domain.baseDn,
      scope: 'sub',
      filter: new AndFilter({ filters: [anySid, IS_USER] }),
      attributes: [...new Set([...ACCOUNT_ATTRIBUTES, ...MEMBERSHIP_ATTRIBUTES, ...attributes])],
    })
    return { entries: found.filter((entry) => isInDomain(entry, domain)), domain }
  })
  const groups = await nesting.groupsOf(entries)
  const users = entries.map((entry, index): FoundUser => ({ entry, domain, groupSids: groups[index] }))
  // A hidden memberOf looks like an empty one.
  const empty = users.filter(({ entry }) => entry.values('memberOf').length === 0)
  if (empty.length === users.length || !(await sampleAgrees(session, empty))) {
    for (const user of empty) user.groupSids = undefined
  }
  return new Map(users.map((user) => [user.entry.sids('objectSid')[0] ?? '', user]))
}

/** Finds a memberOf that is hidden for part of the domain only, by asking for the real groups of a few users. */
async function sampleAgrees(session: LdapSession, users: readonly FoundUser[]): Promise<boolean> {
  const left = users.filter(({ groupSids }) => groupSids !== undefined)
  for (let count = 0; count < SAMPLE_SIZE && left.length > 0; count++) {
    const [{ entry, groupSids = [] }] = left.splice(randomInt(left.length), 1) as [FoundUser]
    const listed = await session.run((connection) => readGroups(connection, entry.dn))
    if (listed.some((sid) => !groupSids.includes(sid))) return false
  }
  return true
}
