import { OrFilter } from 'ldapts'
import { keyFilter } from './accounts.ts'
import { GroupType, isOfType } from './group-type.ts'
import type { LdapSession } from './session.ts'

/** The names of those of `sids` that are distribution groups of this domain, by SID. */
export async function findDistributionGroups(
  session: LdapSession,
  sids: readonly string[],
): Promise<Map<string, string>> {
  if (sids.length === 0) return new Map()
  const filter = new OrFilter({ filters: sids.map((sid) => keyFilter({ sid })) })
  const entries = await session.search({ filter, attributes: ['objectSid', 'sAMAccountName', 'groupType'] })
  const groups = entries.filter(
    (entry) => entry.text('groupType') !== undefined && !isOfType(entry, GroupType.security),
  )
  return new Map(groups.map((group) => [group.sids('objectSid')[0] ?? '', group.text('sAMAccountName') ?? '']))
}
