import type { Account, Directory, DirectoryEntry, Logger, Trusts } from '@integrated-auth/core/contracts'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import { isDomainSid } from '../domain-sids.ts'
import { findDistributionGroups } from '../ldap/distribution-groups.ts'
import { sameName } from '../ldap/domain-info.ts'
import { DISTINGUISHED_NAME } from '../ldap/sid-names.ts'
import type { DomainList, KnownDomain } from './domain-list.ts'
import type { Forest } from './forest.ts'
import { domainLocalAmong, localGroupsOf } from './local-groups.ts'
import { TrustedDomain, type TrustedDomainOptions } from './trusted-domain.ts'

type OwnDirectory = Required<Pick<Directory, 'realm' | 'lookup' | 'lookupMany' | 'sidOf' | 'namesOf'>>

/** Sends each account, name and SID to the domain that it belongs to. Our own never wait for the list of trusts. */
export class ForestDirectory implements Trusts {
  readonly #forest: Forest
  readonly #own: OwnDirectory
  readonly #options: TrustedDomainOptions
  readonly #log: Logger
  readonly #trusted = new Map<string, TrustedDomain>()

  constructor(forest: Forest, own: OwnDirectory, options: TrustedDomainOptions, log: Logger) {
    this.#forest = forest
    this.#own = own
    this.#options = options
    this.#log = log
  }

  /** What replaces the methods of our own domain's directory. */
  methods(): Pick<Directory, 'lookup' | 'lookupMany' | 'sidOf' | 'namesOf' | 'distributionGroups' | 'trusts'> {
    return {
      lookup: (account, options) => this.#lookup(account, options),
      lookupMany: (accounts, options) => this.#lookupMany(accounts, options),
      sidOf: (name) => this.#sidOf(name.trim()),
      namesOf: (sids) => this.#namesOf(sids),
      distributionGroups: (sids) => this.#distributionGroups(sids),
      trusts: this,
    }
  }

  realmOfName(typed: string): string | undefined {
    return this.#forest.realmOfName(typed)
  }

  realmOfDn(dn: string): string | undefined {
    const domain = this.#forest.known?.ofDn(dn)
    return domain?.kind === 'own' ? undefined : domain?.realm
  }

  forestOf(realm: string): string | undefined {
    return this.#forest.known?.named(realm)?.forest
  }

  hasWrongRealm({ realm, domain, sid }: Account): boolean {
    const list = this.#forest.known
    const named = list?.named(realm)
    if (list === undefined || named === undefined || sid === undefined) return false
    const issuer = list.ofSid(sid)
    // Our forest may map another realm's principal to an account of its own. Only then is there a SID and no domain.
    return issuer !== named && !(domain === undefined && issuer?.forest === list.own.forest)
  }

  showsUsers(realm: string): boolean | undefined {
    if (sameName(realm, this.#own.realm)) return true
    const domain = this.#forest.known?.named(realm)
    return domain?.twoWay && this.#trusted.get(domain.realm)?.shows.users === true
  }

  isReadable(realm: string): boolean | undefined {
    const trusted = this.#trusted.get(this.#forest.known?.named(realm)?.realm ?? '')
    return this.showsUsers(realm) && trusted?.shows.groups !== false
  }

  sidsBeyondDirectory({ sid = '', groupSids = [] }: Account): string[] | undefined {
    const list = this.#forest.known
    const home = list?.ofSid(sid)
    if (list === undefined || !home?.sidHistory) return undefined
    return groupSids.filter((group) => isDomainSid(group) && !list.mayVouchFor(home, group))
  }

  async withLocalGroups(accounts: readonly Account[]): Promise<string[][]> {
    const list = await this.#forest.domains()
    const isOurs = (sid: string): boolean => list.ofSid(sid) === list.own
    const homes = accounts.map(({ sid = '' }) => list.ofSid(sid))
    // Within the forest a ticket also brings our universal groups, and with SID history any SID of ours. Those stay.
    const bringsOurs = homes.map((home) => home?.kind === 'same forest' || home?.sidHistory)
    const inDoubt = accounts.flatMap(({ groupSids = [] }, index) => (bringsOurs[index] ? groupSids : []))
    const local = await domainLocalAmong(this.#forest.ldap(list.own), inDoubt.filter(isOurs))
    const kept = accounts.map(({ groupSids = [] }, index) => {
      const kind = homes[index]?.kind
      if (kind === undefined || kind === 'own') return groupSids
      return groupSids.filter((sid) => !(bringsOurs[index] ? local.has(sid) : isOurs(sid)))
    })
    const tokens = accounts.map(({ sid = '' }, index) => (homes[index] ? [sid, ...(kept[index] ?? [])] : []))
    const added = await localGroupsOf(this.#forest, tokens)
    return kept.map((groups, index) => [...new Set([...groups, ...(added[index] ?? [])])])
  }

  /** The reader of another domain. It is made anew when the list of trusts has been read again. */
  async trusted(domain: KnownDomain): Promise<TrustedDomain> {
    const list = await this.#forest.domains()
    const before = this.#trusted.get(domain.realm)
    if (before?.domain === domain) return before
    const trusted = new TrustedDomain(this.#forest, list, domain, this.#options)
    if (before) trusted.shows = before.shows
    this.#trusted.set(domain.realm, trusted)
    return trusted
  }

  async #lookup(account: Account, options?: { maxAge?: number }): Promise<DirectoryEntry | undefined> {
    const home = await this.#homeOf(account)
    return home ? home.lookup(account, options?.maxAge) : this.#own.lookup(account, options)
  }

  /** A batch is of one realm. Any other is left to `lookup`. */
  async #lookupMany(
    accounts: readonly Account[],
    options?: { round?: object },
  ): Promise<(DirectoryEntry | undefined)[] | undefined> {
    const [home, ...others] = new Set(await Promise.all(accounts.map((account) => this.#homeOf(account))))
    if (others.length > 0) return undefined
    return home ? home.lookupMany(accounts, options?.round) : this.#own.lookupMany(accounts, options)
  }

  /** Undefined for our own domain, and for a realm that is no domain, whose users may be mapped to accounts of ours. */
  async #homeOf({ sid, realm }: Account): Promise<TrustedDomain | undefined> {
    if (sameName(realm, this.#own.realm)) return undefined
    const domain = await this.#forest.find((list) => (sid === undefined ? list.named(realm) : list.ofSid(sid)))
    return domain === undefined || domain.kind === 'own' ? undefined : this.trusted(domain)
  }

  async #sidOf(name: string): Promise<string | undefined> {
    const own = await this.#own.sidOf(name)
    if (own !== undefined) return own
    for (const domain of await this.#candidates(name)) {
      const found = domain.kind === 'own' ? undefined : await (await this.trusted(domain)).find(name)
      if (found?.isDomainLocal) {
        const message = `"${name}" is a domain-local group of ${domain.realm}, and has no members outside that domain`
        this.#log.warn(
          { remedy: 'Use a global or universal group of that domain, or a domain-local one of ours.' },
          message,
        )
      }
      if (found) return found.sid
    }
    return undefined
  }

  async #candidates(name: string): Promise<KnownDomain[]> {
    const isDn = DISTINGUISHED_NAME.test(name)
    if (!isDn && !/[\\/]/.test(name)) return name.includes('@') ? (await this.#forest.domains()).ofUpn(name) : []
    const pick = (list: DomainList): KnownDomain | undefined =>
      isDn ? list.ofDn(name) : list.named(name.replace(/\s*[\\/].*/s, ''))
    return [(await this.#forest.find(pick)) ?? []].flat()
  }

  /** Those of a domain that does not answer are left out. */
  async #distributionGroups(sids: readonly string[]): Promise<Map<string, string>> {
    if (sids.length === 0) return new Map()
    const list = await this.#forest.domains()
    const questions = list.all.map(async (domain) => {
      const theirs = sids.filter((sid) => domain.twoWay && list.ofSid(sid) === domain)
      return theirs.length === 0 ? [] : findDistributionGroups(this.#forest.ldap(domain), theirs).catch(() => [])
    })
    return new Map((await Promise.all(questions)).flatMap((pairs) => [...pairs]))
  }

  /** The names of a domain that does not answer are left out. */
  async #namesOf(sids: readonly string[]): Promise<Map<string, string>> {
    const names = await this.#own.namesOf(sids)
    const missing = sids.filter((sid) => !names.has(sid))
    if (missing.length === 0) return names
    const list = await this.#forest.domains()
    const normalized = missing.flatMap((sid) => normalizeSid(sid) ?? [])
    const questions = list.all.slice(1).map(async (domain) => {
      const theirs = normalized.filter((sid) => list.ofSid(sid) === domain)
      if (theirs.length === 0) return []
      return (await this.trusted(domain)).namesOf(theirs).catch(({ code, message }) => {
        this.#log.warn({ code }, `namesOf() leaves out the names of ${domain.realm}: ${message}`)
        return []
      })
    })
    const found = new Map((await Promise.all(questions)).flatMap((pairs) => [...pairs]))
    for (const sid of missing) {
      const name = found.get(normalizeSid(sid) ?? '')
      if (name !== undefined) names.set(sid, name)
    }
    return names
  }
}
