import type { Account, DirectoryEntry } from '@integrated-auth/core/contracts'
import { AuthError } from '@integrated-auth/protocols/errors'
import { SidType } from '@integrated-auth/protocols/lsa'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { GUEST_RID } from '../domain-sids.ts'
import { AnswerCache } from '../ldap/cache.ts'
import { directoryOver, type LookupOptions } from '../ldap/directory.ts'
import type { LdapSession } from '../ldap/session.ts'
import { DISTINGUISHED_NAME } from '../ldap/sid-names.ts'
import type { LsaClient } from '../netlogon/lsa-client.ts'
import type { DomainList, KnownDomain } from './domain-list.ts'
import type { Forest } from './forest.ts'
import { domainLocalAmong, localGroupsOf } from './local-groups.ts'

export interface TrustedDomainOptions extends LookupOptions {
  /** Absent for an account that has no secure channel. */
  lsa: ((realm: string) => LsaClient) | undefined
}

const SIDS_IN_A_CALL = 1000
const DOMAIN_USERS_RID = 513
/** The errors whose own remedy is right for another domain too. */
const SELF_EXPLAINING: readonly string[] = ['ERR_LDAP_GROUPS_HIDDEN', 'ERR_OVERLOADED']

function hidesGroups(error: unknown): boolean {
  return error instanceof AuthError && error.code === 'ERR_LDAP_GROUPS_HIDDEN'
}

function isBarred(entry: DirectoryEntry | undefined): boolean {
  return entry?.disabled === true || (entry?.expiresAt ?? Number.POSITIVE_INFINITY) <= Date.now()
}

/** Reads one domain that ours trusts, and believes no more of it than our KDC would believe of its tickets. */
export class TrustedDomain {
  readonly domain: KnownDomain
  /** What its directory has let this process see. `groups` is false while it has only ever hidden them. */
  shows: { users?: boolean; groups?: boolean } = {}
  readonly #forest: Forest
  readonly #list: DomainList
  readonly #session: LdapSession
  readonly #directory: ReturnType<typeof directoryOver>
  readonly #cache: AnswerCache
  readonly #lsa: TrustedDomainOptions['lsa']

  constructor(forest: Forest, list: DomainList, domain: KnownDomain, options: TrustedDomainOptions) {
    this.domain = domain
    this.#forest = forest
    this.#list = list
    this.#session = forest.ldap(domain)
    // Domain-local groups stay in their domain, and earlier SIDs in their forest.
    const groupAttributes = ['tokenGroupsGlobalAndUniversal', ...(domain.kind === 'same forest' ? ['sIDHistory'] : [])]
    this.#directory = directoryOver(this.#session, { ...options, cache: false }, groupAttributes)
    this.#cache = new AnswerCache('directory.cache', options.cache)
    this.#lsa = options.lsa
  }

  async lookup(account: Account, maxAge?: number): Promise<DirectoryEntry | undefined> {
    if (!this.domain.twoWay) return undefined
    const load = async (): Promise<DirectoryEntry | undefined> => {
      const entry = await this.#read(account)
      // A hidden user looks like a deleted one, unless the directory shows some other user.
      if (entry === undefined && !this.shows.users) await this.#read({ ...this.#guest(), groupSids: [] })
      return (await this.#complete([entry]))[0]
    }
    return this.#cache.fetch(JSON.stringify([account.sid ?? [account.name], !account.groupSids]), load, maxAge)
  }

  async lookupMany(accounts: readonly Account[], round?: object): Promise<(DirectoryEntry | undefined)[] | undefined> {
    if (!this.domain.twoWay) return accounts.map(() => undefined)
    const entries = await this.#ask(() => this.#directory.lookupMany(accounts, { round }))
    if (entries === undefined) return undefined
    if (entries.some(Boolean)) this.shows.users = true
    const all = entries.flatMap((entry) => entry?.groupSids ?? [])
    const theirs = await this.#ask(() => domainLocalAmong(this.#session, all))
    return this.#complete(
      entries.map((entry) => entry && { ...entry, groupSids: entry.groupSids?.filter((sid) => !theirs.has(sid)) }),
    )
  }

  /** For `DOMAIN\name`, a UPN or a distinguished name. */
  async find(name: string): Promise<{ sid: string; isDomainLocal: boolean } | undefined> {
    const { domain, user } = parseLogonName(name)
    const isDn = DISTINGUISHED_NAME.test(name)
    const qualified = isDn || domain === '' ? name : `${this.domain.realm}\\${user}`
    const found = await this.#byLdapOrLsa(
      async () => {
        const sid = await this.#directory.sidOf(qualified)
        return sid && { sid, isDomainLocal: (await domainLocalAmong(this.#session, [sid])).has(sid) }
      },
      isDn
        ? undefined
        : async (lsa) => {
            const found = await lsa.sidOf(qualified)
            return found && { sid: found.sid, isDomainLocal: found.type === SidType.alias }
          },
    )
    return found && this.#issued(found.sid) ? found : undefined
  }

  /** `DOMAIN\name` by SID. */
  async namesOf(sids: readonly string[]): Promise<Map<string, string>> {
    const names = new Map(sids.map((sid) => [sid, this.#cache.get<string>(`name of ${sid}`)]))
    const unknown = [...names.keys()].filter((sid) => names.get(sid) === undefined)
    for (let at = 0; at < unknown.length; at += SIDS_IN_A_CALL) {
      const batch = unknown.slice(at, at + SIDS_IN_A_CALL)
      const found = await this.#byLdapOrLsa(
        () => this.#directory.namesOf(batch).then((all) => batch.map((sid) => all.get(sid)?.replace(/^.*?\\/, ''))),
        (lsa) => lsa.namesOf(batch),
      )
      for (const [index, sid] of batch.entries()) {
        const value = found[index] && `${this.domain.name}\\${found[index]}`
        names.set(sid, { value })
        this.#cache.set(`name of ${sid}`, value)
      }
    }
    return new Map([...names].flatMap(([sid, answer]) => (answer?.value ? [[sid, answer.value]] : [])))
  }

  /** Whether its directory shows a user with groups. Rejects if it does not answer. */
  async probe(): Promise<boolean> {
    const entry = await this.#read(this.#guest()).catch((error) =>
      hidesGroups(error) ? undefined : Promise.reject(error),
    )
    return entry !== undefined
  }

  /** Every domain has this account, and it cannot be deleted. */
  #guest(): Account {
    return { name: '', realm: this.domain.realm, sid: `${this.domain.sid}-${GUEST_RID}` }
  }

  async #read(account: Account): Promise<DirectoryEntry | undefined> {
    try {
      const entry = await this.#ask(() => this.#directory.lookup(account))
      if (entry) this.shows.users = true
      if (entry?.groupSids) this.shows.groups = true
      return entry
    } catch (error) {
      if (hidesGroups(error)) Object.assign(this.shows, { users: true, groups: this.shows.groups ?? false })
      throw error
    }
  }

  /** Drops what the domain has no authority over, and adds our own domain-local groups. */
  async #complete(found: readonly (DirectoryEntry | undefined)[]): Promise<(DirectoryEntry | undefined)[]> {
    const entries = found.map((entry) => (entry && this.#issued(entry.sid ?? '') ? entry : undefined))
    // Local groups may need a third domain. Its silence must not hide that an account is disabled, also in a batch.
    const home = entries.map((entry) =>
      isBarred(entry) ? undefined : entry?.groupSids?.filter((sid) => this.#list.mayVouchFor(this.domain, sid)),
    )
    const tokens = home.map((groups, index) => (groups ? [entries[index]?.sid ?? '', ...groups] : []))
    const local = await localGroupsOf(this.#forest, tokens).catch((error) =>
      entries.some(isBarred) ? undefined : Promise.reject(error),
    )
    return entries.map((entry, index) => {
      const groupSids = local && home[index] && [...new Set([...home[index], ...(local[index] ?? [])])]
      return entry && { ...entry, domain: this.domain.name, groupSids }
    })
  }

  #issued(sid: string): boolean {
    return this.#list.ofSid(sid)?.sid === this.domain.sid
  }

  /** Where we cannot read the domain, our own controllers can still ask it for names. */
  async #byLdapOrLsa<T>(byLdap: () => Promise<T>, byLsa: ((lsa: LsaClient) => Promise<T>) | undefined): Promise<T> {
    const { realm, name, twoWay } = this.domain
    const lsa = this.#lsa
    if (lsa === undefined || byLsa === undefined) {
      if (twoWay) return this.#ask(byLdap)
      throw new AuthError('ERR_CONFIG', `${realm} does not trust our domain, so its directory cannot be read`, {
        remedy: lsa ? `Write the name as ${name}\\name.` : 'Its names can be looked up only by a computer account.',
      })
    }
    const askLsa = async (): Promise<T> => {
      const found = await byLsa(lsa(realm))
      if ([found].flat().some(Boolean)) return found
      // A controller may say "not found" for a domain that it cannot reach. Every domain has Domain Users.
      if ((await lsa(realm).namesOf([`${this.domain.sid}-${DOMAIN_USERS_RID}`]))[0]) return found
      throw new AuthError('ERR_NETLOGON_TRUST', `Our domain controller gets no names from ${realm}`)
    }
    return twoWay ? this.#ask(byLdap).catch((error) => askLsa().catch(() => Promise.reject(error))) : askLsa()
  }

  async #ask<T>(question: () => Promise<T>): Promise<T> {
    const { realm } = this.domain
    try {
      return await question()
    } catch (cause) {
      if (!(cause instanceof AuthError) || SELF_EXPLAINING.includes(cause.code)) throw cause
      const code = cause.status === 503 ? cause.code : 'ERR_DC_UNAVAILABLE'
      throw new AuthError(code, `The directory of ${realm} cannot be read. ${cause.message}`, {
        cause,
        details: { realm },
        remedy: `Let this server reach ports 88 and 389 of the controllers of ${realm}. If DNS does not name them, list them in servers: { '${realm}': [...] }.`,
      })
    }
  }
}
