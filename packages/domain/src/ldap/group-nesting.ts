import { EqualityFilter, type Filter, OrFilter } from 'ldapts'
import { isDomainSid } from '../domain-sids.ts'
import { keyFilter, readGroups } from './accounts.ts'
import { isInDomain } from './domain-info.ts'
import type { LdapEntry } from './entry.ts'
import { GroupType, isOfType } from './group-type.ts'
import type { LdapSession } from './session.ts'

interface Group {
  /** Undefined for a distribution or BUILTIN group, which no ticket carries and through which nothing nests. */
  sid: string | undefined
  sidHistory: string[]
  memberOf: string[]
}

const GROUPS_IN_A_SEARCH = 200
const GROUP_ATTRIBUTES = ['distinguishedName', 'objectSid', 'groupType', 'sIDHistory', 'memberOf']

/** What an account needs for `groupsOf()`. */
export const MEMBERSHIP_ATTRIBUTES: readonly string[] = ['memberOf', 'primaryGroupID', 'sIDHistory']

/**
 * Works out `tokenGroups` for many accounts, which a server computes only for one in each search. It reads the groups
 * above those accounts and no others, each once, so make a new one to see changes.
 */
export class GroupNesting {
  readonly #session: LdapSession
  /** By distinguished name and by SID. Undefined for a group that is hidden or of another domain. */
  readonly #groups = new Map<string, Group | undefined>()
  /** Every domain has nested groups by default, such as Domain Users in Users. To see none means that they are hidden. */
  #seesNesting = false
  #tokensHaveGroupHistory: boolean | undefined

  constructor(session: LdapSession) {
    this.#session = session
  }

  /** For each account, its groups, or undefined where some of them cannot be read. */
  async groupsOf(accounts: readonly LdapEntry[]): Promise<(string[] | undefined)[]> {
    const direct = accounts.map(directGroups)
    await this.#readUpwards(direct.flatMap((keys) => keys ?? []))
    const lists: (string[] | undefined)[] = []
    for (const [index, account] of accounts.entries()) {
      const groups = this.#seesNesting ? this.#expand(direct[index]) : undefined
      lists.push(groups && (await this.#sidsOf(account, groups)))
    }
    return lists
  }

  #expand(direct: readonly string[] | undefined): Group[] | undefined {
    if (direct === undefined) return undefined
    const groups: Group[] = []
    // A set's iterator also visits what is added on the way, and groups that nest in a circle only once.
    const keys = new Set(direct)
    for (const key of keys) {
      const group = this.#groups.get(key)
      if (group === undefined) return undefined
      groups.push(group)
      if (group.sid !== undefined) for (const parent of group.memberOf) keys.add(parent)
    }
    return groups
  }

  async #sidsOf(account: LdapEntry, groups: readonly Group[]): Promise<string[]> {
    const sids = [...groups.flatMap(({ sid }) => sid ?? []), ...account.sids('sIDHistory')]
    const history = groups.flatMap(({ sidHistory }) => sidHistory)
    if (history.length > 0 && this.#tokensHaveGroupHistory === undefined) {
      // Servers differ in whether tokenGroups has the earlier SIDs of a group.
      const listed = await this.#session.run((connection) => readGroups(connection, account.dn))
      this.#tokensHaveGroupHistory = history.some((sid) => listed.includes(sid))
    }
    return [...new Set(this.#tokensHaveGroupHistory ? [...sids, ...history] : sids)].filter(isDomainSid)
  }

  async #readUpwards(direct: readonly string[]): Promise<void> {
    const seen = new Set<string>()
    for (let level = [...new Set(direct)]; level.length > 0; ) {
      const unread = level.filter((key) => !this.#groups.has(key))
      for (let at = 0; at < unread.length; at += GROUPS_IN_A_SEARCH) {
        await this.#read(unread.slice(at, at + GROUPS_IN_A_SEARCH))
      }
      for (const key of level) seen.add(key)
      const groups = level.flatMap((key) => this.#groups.get(key) ?? [])
      const parents = groups.flatMap(({ sid, memberOf }) => (sid === undefined ? [] : memberOf))
      level = [...new Set(parents)].filter((key) => !seen.has(key))
    }
  }

  async #read(keys: readonly string[]): Promise<void> {
    const filter = new OrFilter({ filters: keys.map(groupFilter) })
    const entries = await this.#session.run(async (connection, domain) => {
      const found = await connection.search({ base: domain.baseDn, scope: 'sub', filter, attributes: GROUP_ATTRIBUTES })
      return found.filter((entry) => isInDomain(entry, domain))
    })
    for (const key of keys) if (!this.#groups.has(key)) this.#groups.set(key, undefined)
    for (const entry of entries) {
      const [sid] = entry.sids('objectSid')
      const type = entry.text('groupType')
      if (sid === undefined || type === undefined) continue
      const counts = isOfType(entry, GroupType.security) && isDomainSid(sid)
      const group: Group = {
        sid: counts ? sid : undefined,
        sidHistory: counts ? entry.sids('sIDHistory') : [],
        memberOf: entry.texts('memberOf'),
      }
      this.#seesNesting ||= group.memberOf.length > 0
      this.#groups.set(sid, group).set(entry.text('distinguishedName') ?? entry.dn, group)
    }
  }
}

/** `memberOf` leaves out the primary group, which is given by its RID. */
function directGroups(account: LdapEntry): string[] | undefined {
  const [sid] = account.sids('objectSid')
  const primary = account.text('primaryGroupID')
  if (sid === undefined || primary === undefined) return undefined
  return [sid.replace(/\d+$/, primary), ...account.texts('memberOf')]
}

function groupFilter(key: string): Filter {
  return isDomainSid(key) ? keyFilter({ sid: key }) : new EqualityFilter({ attribute: 'distinguishedName', value: key })
}
