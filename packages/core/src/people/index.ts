import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { Group, People, PeopleOptions, Person, SearchOptions } from '../contracts/index.ts'
import {
  type CallOptions,
  type ObjectKey,
  readCallOptions,
  readKey,
  readSearchText,
  type SearchText,
} from './arguments.ts'
import { spellingsOf } from './matching.ts'

export { type CallOptions, type ObjectKey, readAttributeNames, type SearchText } from './arguments.ts'
export { beginsWith, hasFullName, spellingsOf } from './matching.ts'

export interface Match<T> {
  result: T
  /** The values that were searched. One that equals the text puts the result first. */
  values: readonly string[]
}

/** What a real domain and a test domain each do in their own way. The arguments have been checked. */
export interface PeopleSource {
  findUser(key: ObjectKey, options: CallOptions): Promise<Person | undefined>
  managerOf(key: ObjectKey, options: CallOptions): Promise<Person | undefined>
  /** In any order. It may give more than the limit, and one result twice. */
  searchUsers(text: SearchText, options: CallOptions): Promise<Match<Person>[]>
  searchGroups(text: SearchText, options: CallOptions): Promise<Match<Group>[]>
  /** Undefined when there is no such group. */
  membersOf(key: ObjectKey, options: CallOptions): Promise<AsyncIterable<Person> | undefined>
}

/** The public methods. `source` is called for each use, so a domain that was closed can open again. */
export function createPeople(source: () => PeopleSource): People {
  async function find(
    method: 'findUser' | 'managerOf',
    who: unknown,
    given?: PeopleOptions,
  ): Promise<Person | undefined> {
    const options = readCallOptions(`${method}()`, ['attributes', 'signal'], given)
    const key = readKey(`${method}()`, who)
    return key && untilAborted(source()[method](key, options), options)
  }

  return {
    findUser: (who, options) => find('findUser', who, options),
    managerOf: (who, options) => find('managerOf', who, options),
    async searchUsers(typed, given?: SearchOptions): Promise<Person[]> {
      const options = readCallOptions('searchUsers()', ['limit', 'attributes', 'signal'], given)
      const text = readSearchText('searchUsers()', typed)
      return text ? best(await untilAborted(source().searchUsers(text, options), options), text, options) : []
    },
    async searchGroups(typed, given): Promise<Group[]> {
      const options = readCallOptions('searchGroups()', ['limit', 'signal'], given)
      const text = readSearchText('searchGroups()', typed)
      return text ? best(await untilAborted(source().searchGroups(text, options), options), text, options) : []
    },
    async *membersOf(group, given): AsyncIterable<Person> {
      const options = readCallOptions('membersOf()', ['attributes', 'signal'], given)
      const key = readKey('membersOf()', group)
      const members = key && (await untilAborted(source().membersOf(key, options), options))
      if (members === undefined) {
        const named = typeof group === 'string' ? group : group.sid
        throw new AuthError('ERR_GROUP_UNKNOWN', `The directory has no group ${JSON.stringify(named)}`)
      }
      for await (const person of members) {
        options.signal?.throwIfAborted()
        yield person
      }
    },
  }
}

export function untilAborted<T>(work: Promise<T>, { signal }: Pick<CallOptions, 'signal'>): Promise<T> {
  return signal ? withTimeLimit(work, { signal }, () => Promise.reject(signal.reason)) : work
}

/** Exact matches first, so that Ann is found among a hundred Annas. Then by the name that a picker shows. */
function best<T extends Group | Person>(matches: Match<T>[], { prefix }: SearchText, { limit }: CallOptions): T[] {
  const { compare } = new Intl.Collator('en', { sensitivity: 'accent' })
  const spellings = spellingsOf(prefix)
  const ranked = [...new Map(matches.map((match) => [match.result.sid, match])).values()].map(({ result, values }) => ({
    result,
    rank: values.some((value) => spellings.some((typed) => compare(value, typed) === 0)) ? 0 : 1,
    label: ('displayName' in result && result.displayName) || result.name,
  }))
  ranked.sort((a, b) => a.rank - b.rank || compare(a.label, b.label) || compare(a.result.name, b.result.name))
  return ranked.slice(0, limit).map(({ result }) => result)
}
