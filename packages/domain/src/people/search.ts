import type { Group, Person } from '@integrated-auth/core/contracts'
import {
  beginsWith,
  type CallOptions,
  hasFullName,
  type Match,
  type SearchText,
  spellingsOf,
} from '@integrated-auth/core/people'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { type AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { AndFilter, type Filter, NotFilter, OrFilter, SubstringFilter } from 'ldapts'
import { ACCOUNT_DISABLED, expiredBy } from '../ldap/account-state.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import { GroupType } from '../ldap/group-type.ts'
import type { DomainReader } from './domain-reader.ts'
import {
  equals,
  GROUP_ATTRIBUTES,
  hasBit,
  IS_GROUP,
  IS_PERSON,
  personAttributes,
  toGroup,
  toPerson,
} from './entries.ts'

interface PrefixSearch {
  /** What every result must pass. */
  filters: Filter[]
  /** The attributes whose beginnings are compared with the text. */
  searched: readonly string[]
  /** Other ways to match. */
  alternatives: Filter[]
  /** Tried when too few match otherwise. A server overlooks the spaces in these, so `confirm` checks what it finds. */
  loose?: { filters: Filter[]; confirm(entry: LdapEntry): boolean }
  attributes: readonly string[]
}

/** Leaves room for the entries that `confirm` drops. */
const LOOSE_LIMIT = 100

export async function searchUsers(
  reader: DomainReader,
  text: SearchText,
  options: CallOptions,
): Promise<Match<Person>[]> {
  const chosen = await reader.describe(options)
  const search: PrefixSearch = {
    filters: [
      IS_PERSON,
      new NotFilter({ filter: hasBit('userAccountControl', ACCOUNT_DISABLED) }),
      new NotFilter({ filter: expiredBy(Date.now()) }),
    ],
    searched: ['givenName', 'sn', 'displayName', 'sAMAccountName', 'userPrincipalName', 'mail'],
    alternatives: [
      ...text.fullNames.map(
        ({ givenName, surname }) => new AndFilter({ filters: [begins('givenName', givenName), begins('sn', surname)] }),
      ),
      ...principalFilters(text.prefix, reader.domain.realm),
    ],
    loose: {
      filters: text.fullNames.flatMap(displayNameFilters),
      confirm: (entry) => hasFullName(entry.text('displayName') ?? '', text),
    },
    attributes: personAttributes(chosen),
  }
  return searchByPrefix(reader, search, text, options, (entry) => toPerson(entry, reader.domain, chosen))
}

export function searchGroups(reader: DomainReader, text: SearchText, options: CallOptions): Promise<Match<Group>[]> {
  const search: PrefixSearch = {
    filters: [IS_GROUP, new NotFilter({ filter: hasBit('groupType', GroupType.builtin) })],
    searched: ['sAMAccountName', 'cn', 'displayName', 'mail'],
    alternatives: [],
    attributes: GROUP_ATTRIBUTES,
  }
  return searchByPrefix(reader, search, text, options, (entry) => toGroup(entry, reader.domain))
}

/** Once one domain has answered, the others have `graceMs` more. It rejects only if none answers. */
export async function searchEach<T>(
  readers: readonly DomainReader[],
  graceMs: number,
  options: CallOptions,
  search: (reader: DomainReader) => Promise<T[]>,
): Promise<T[]> {
  if (readers.length === 0) return []
  const searches = readers.map((reader) => ({ reader, results: search(reader) }))
  await Promise.any(searches.map(({ results }) => results)).catch(({ errors }) => Promise.reject(errors[0]))
  const answers = searches.map(({ reader, results }) =>
    withTimeLimit(results, { timeout: graceMs }, () => Promise.reject(new Error('it is slower than the others'))).catch(
      (error: AuthError): T[] => {
        options.signal?.throwIfAborted()
        reader.warn(`A search went on without ${reader.domain.realm}: ${messageOf(error)}`, error)
        return []
      },
    ),
  )
  return (await Promise.all(answers)).flat()
}

async function searchByPrefix<T>(
  reader: DomainReader,
  { filters, searched, alternatives, loose, attributes }: PrefixSearch,
  { prefix }: SearchText,
  options: CallOptions,
  describe: (entry: LdapEntry) => T,
): Promise<Match<T>[]> {
  const anyOf = (choices: Filter[], limit = options.limit): Promise<LdapEntry[]> => {
    const filter = new AndFilter({ filters: [new OrFilter({ filters: choices }), ...filters] })
    return reader.search({ filter, attributes: [...attributes, ...searched], limit }, options, 'low')
  }
  const entries = await anyOf([...searched.map((name) => begins(name, prefix)), ...alternatives])
  // The server cuts the list in an order of its own, which may drop the very name that was typed.
  if (entries.length >= options.limit) {
    entries.push(...(await anyOf(searched.flatMap((name) => spellingsOf(prefix).map((one) => equals(name, one))))))
  } else if (loose?.filters.length) {
    entries.push(...(await anyOf(loose.filters, Math.max(options.limit, LOOSE_LIMIT))).filter(loose.confirm))
  }
  return entries.map((entry) => ({ result: describe(entry), values: searched.flatMap((name) => entry.texts(name)) }))
}

/** The filter carries the text as bytes, so `*`, `(` and `\` in it mean only themselves. */
function begins(attribute: string, typed: string): Filter {
  return new OrFilter({ filters: spellingsOf(typed).map((initial) => new SubstringFilter({ attribute, initial })) })
}

/** Each has a beginning, without which a server cannot use its index. */
function displayNameFilters({ givenName, surname }: SearchText['fullNames'][number]): Filter[] {
  return spellingsOf(givenName).flatMap((initial) =>
    spellingsOf(surname).map((later) => new SubstringFilter({ attribute: 'displayName', initial, any: [` ${later}`] })),
  )
}

/** No attribute holds `name@realm`, which may be half typed. */
function principalFilters(typed: string, realm: string): Filter[] {
  const [, name, suffix = ''] = /^(.+)@(.*)$/.exec(typed) ?? []
  return name && beginsWith(realm, suffix) ? spellingsOf(name).map((one) => equals('sAMAccountName', one)) : []
}
