import type { Account, Directory, DirectoryEntry } from '@integrated-auth/core/contracts'
import { readAttributeNames } from '@integrated-auth/core/people'
import { checkOptions } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import { DOMAIN_OPTIONS, DomainConnection } from '../connection/index.ts'
import { accountState, NAMING_ATTRIBUTES, STATE_ATTRIBUTES } from './account-state.ts'
import { type AccountKey, describeUser, findUser, readGroups } from './accounts.ts'
import { AnswerCache, type LdapCacheOptions } from './cache.ts'
import { findDistributionGroups } from './distribution-groups.ts'
import { type DomainInfo, sameName } from './domain-info.ts'
import type { LdapEntry } from './entry.ts'
import { GroupNesting } from './group-nesting.ts'
import { findUsers } from './many-users.ts'
import { type LdapSessionOptions, readLdapOptions } from './options.ts'
import { PasswordChecker } from './password.ts'
import { attributeValues, describeAttributes, ldapNames, type SchemaAttribute } from './schema.ts'
import type { LdapSession } from './session.ts'
import { findNames, findSid } from './sid-names.ts'

export interface LdapDirectoryOptions extends LdapSessionOptions, LookupOptions {}

export interface LookupOptions {
  /** More attributes of the user, for `identity.attributes`. */
  attributes?: readonly string[] | undefined
  cache?: LdapCacheOptions | false | undefined
}

const WHERE = 'ldapDirectory()'
const OPTIONS = ['tls', 'startTls', 'username', 'password', 'kerberos', 'attributes', 'cache'] as const
const SIDS_IN_A_SEARCH = 100

/** Reads users and groups from Active Directory, and checks passwords there. */
export function ldapDirectory(options: LdapDirectoryOptions): Omit<Required<Directory>, 'trusts'> {
  checkOptions(WHERE, options, [...DOMAIN_OPTIONS, ...OPTIONS])
  const domain = new DomainConnection(readLdapOptions(WHERE, options))
  return domain.ownedBy(directoryOver(domain.ldap(), options))
}

/** The session stays its connection's to close. */
export function directoryOver(
  session: LdapSession,
  options: LookupOptions = {},
  groupAttributes?: readonly string[],
): Omit<Required<Directory>, 'close' | 'trusts'> {
  const attributes = readAttributeNames(`${WHERE}: attributes`, options.attributes)
  const cache = new AnswerCache(`${WHERE}: cache`, options.cache)
  const passwords = new PasswordChecker(session)
  const { servers } = session
  const nestingOfRound = new WeakMap<object, GroupNesting>()

  const reported = new Set<string>()

  /** Also warns of a name that the schema lacks, at start-up or else when a server first answers. */
  async function chosenAttributes(): Promise<SchemaAttribute[]> {
    const chosen = await describeAttributes(session, attributes)
    const { log, realm } = servers.settings
    for (const { name, ldapName } of chosen) {
      if (ldapName !== undefined || reported.has(name)) continue
      reported.add(name)
      log.warn({ attribute: name }, `${realm} has no attribute "${name}", so no user will have it. Check its spelling`)
    }
    return chosen
  }

  function describe(
    entry: LdapEntry,
    domain: DomainInfo,
    chosen: SchemaAttribute[],
    groupSids: string[] | undefined,
  ): DirectoryEntry {
    return {
      name: entry.text('sAMAccountName'),
      ...describeUser(entry, domain),
      ...accountState(entry),
      ...(attributes.length > 0 && { attributes: attributeValues(entry, chosen) }),
      ...(groupSids && { groupSids }),
    }
  }

  async function lookup(account: Account, { maxAge }: { maxAge?: number } = {}): Promise<DirectoryEntry | undefined> {
    const key = keyOf(account, servers.settings.realm)
    if (key === undefined) return undefined
    const needsGroups = account.groupSids === undefined
    const wanted = [...STATE_ATTRIBUTES, ...('name' in key ? NAMING_ATTRIBUTES : [])]
    const load = async (): Promise<DirectoryEntry | undefined> => {
      const chosen = await chosenAttributes()
      return session.run(async (connection, domain) => {
        const entry = await findUser(connection, domain, key, [...wanted, ...ldapNames(chosen)])
        return (
          entry &&
          describe(
            entry,
            domain,
            chosen,
            needsGroups ? await readGroups(connection, entry.dn, groupAttributes) : undefined,
          )
        )
      })
    }
    return cache.fetch(JSON.stringify([key, needsGroups]), load, maxAge)
  }

  async function lookupMany(
    this: Pick<Directory, 'lookup'> | undefined,
    accounts: readonly Account[],
    { round = {} }: { round?: object } = {},
  ): Promise<(DirectoryEntry | undefined)[] | undefined> {
    // An app that has wrapped `lookup`, as in `{ ...directory, lookup }`, must not have its own rules passed over.
    if (this?.lookup !== lookup) return undefined
    const nesting = nestingOfRound.get(round) ?? new GroupNesting(session)
    nestingOfRound.set(round, nesting)
    const sids = accounts.map(({ sid = '' }) => normalizeSid(sid) ?? '')
    const chosen = await chosenAttributes()
    const users = await findUsers(session, nesting, sids.filter(Boolean), [...STATE_ATTRIBUTES, ...ldapNames(chosen)])
    return sids.map((sid) => {
      const user = sid === '' ? undefined : users.get(sid)
      return user && describe(user.entry, user.domain, chosen, user.groupSids)
    })
  }

  /** Only groups are cached. A user's name is looked up to revoke that user, and may just have passed to someone else. */
  async function sidOf(typed: string): Promise<string | undefined> {
    const name = typed.trim()
    const cached = cache.get<string>(`SID of ${name}`)
    if (cached) return cached.value
    const found = await session.run((connection, domain) => findSid(connection, domain, name))
    if (found?.isGroup) cache.set(`SID of ${name}`, found.sid)
    return found?.sid
  }

  async function namesOf(sids: readonly string[]): Promise<Map<string, string>> {
    const wanted = [...new Set(sids.flatMap((sid) => normalizeSid(sid) ?? []))]
    const answers = new Map(wanted.map((sid) => [sid, cache.get<string>(`name of ${sid}`)]))
    const unknown = wanted.filter((sid) => answers.get(sid) === undefined)
    for (let at = 0; at < unknown.length; at += SIDS_IN_A_SEARCH) {
      const batch = unknown.slice(at, at + SIDS_IN_A_SEARCH)
      const found = await session.run((connection, domain) => findNames(connection, domain, batch))
      for (const sid of batch) {
        answers.set(sid, { value: found.get(sid) })
        cache.set(`name of ${sid}`, found.get(sid))
      }
    }
    const names = new Map<string, string>()
    for (const sid of sids) {
      const name = answers.get(normalizeSid(sid) ?? '')?.value
      if (name !== undefined) names.set(sid, name)
    }
    return names
  }

  return {
    lookup,
    lookupMany,
    namesOf,
    sidOf,
    distributionGroups: (sids) => findDistributionGroups(session, sids),
    realm: servers.settings.realm,
    verifyPassword: (username, password) => passwords.verify(username, password),
    async start(): Promise<void> {
      await servers.start()
      // An outage has just been logged.
      await chosenAttributes().catch(() => undefined)
    },
    check: () => servers.check(),
  }
}

/** An account that has a SID is never matched by name: the name may have passed to someone else. */
function keyOf({ sid, name, realm }: Account, ownRealm: string): AccountKey | undefined {
  if (sid === undefined) return name !== '' && sameName(realm, ownRealm) ? { name } : undefined
  const normalized = normalizeSid(sid)
  return normalized === undefined ? undefined : { sid: normalized }
}
