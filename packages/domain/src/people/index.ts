import type { Group, Person } from '@integrated-auth/core/contracts'
import type { CallOptions, Match, ObjectKey, PeopleSource, SearchText } from '@integrated-auth/core/people'
import type { DomainConnection } from '../connection/index.ts'
import type { Forest } from '../forest/index.ts'
import { namesDomain } from '../ldap/domain-info.ts'
import type { DomainReader } from './domain-reader.ts'
import { GROUP_ATTRIBUTES, IS_GROUP, IS_PERSON, linkTarget, personAttributes, toPerson } from './entries.ts'
import { findEntry } from './find.ts'
import { listMembers } from './members.ts'
import { DomainReaders } from './readers.ts'
import { searchEach, searchGroups, searchUsers } from './search.ts'

/** The people and groups of our domain and of those that it trusts both ways. Its connections close with `connection`. */
export class LdapPeople implements PeopleSource {
  readonly #lookups: DomainReaders
  /** Apart from the others: a server keeps ten paged searches for a connection, and a picker would push a listing's out. */
  readonly #listings: DomainReaders
  readonly #graceMs: number
  readonly #isSearched: (realm: string) => boolean

  constructor(forest: Forest, connection: DomainConnection, isSearched: (realm: string) => boolean) {
    this.#lookups = new DomainReaders(forest, connection, 'people')
    this.#listings = new DomainReaders(forest, connection, 'members')
    this.#graceMs = connection.timeout / 5
    this.#isSearched = isSearched
  }

  async findUser(key: ObjectKey, options: CallOptions): Promise<Person | undefined> {
    for (const reader of await this.#lookups.holding(key)) {
      const chosen = await reader.describe(options)
      const entry = await findEntry(reader, key, { filter: IS_PERSON, attributes: personAttributes(chosen) }, options)
      if (entry) return toPerson(entry, reader.domain, chosen)
    }
    return undefined
  }

  async managerOf(key: ObjectKey, options: CallOptions): Promise<Person | undefined> {
    const user = await this.findUser(key, { ...options, attributes: ['manager'] })
    const manager = user?.attributes.manager
    return typeof manager === 'string' ? this.findUser(linkTarget(manager), options) : undefined
  }

  async searchUsers(text: SearchText, options: CallOptions): Promise<Match<Person>[]> {
    return searchEach(await this.#searched(text), this.#graceMs, options, (reader) =>
      searchUsers(reader, text, options),
    )
  }

  async searchGroups(text: SearchText, options: CallOptions): Promise<Match<Group>[]> {
    return searchEach(await this.#searched(text), this.#graceMs, options, (reader) =>
      searchGroups(reader, text, options),
    )
  }

  async membersOf(key: ObjectKey, options: CallOptions): Promise<AsyncIterable<Person> | undefined> {
    const query = { filter: IS_GROUP, attributes: GROUP_ATTRIBUTES }
    for (const reader of await this.#listings.holding(key)) {
      const entry = await findEntry(reader, key, query, options)
      if (entry) return listMembers(this.#listings, { reader, entry }, options)
    }
    return undefined
  }

  async #searched(text: SearchText): Promise<DomainReader[]> {
    return (await this.#lookups.all()).filter(
      ({ domain }) => this.#isSearched(domain.realm) && (text.domain === '' || namesDomain(text.domain, domain)),
    )
  }
}
