import type { Group, Person } from '@integrated-auth/core/contracts'
import {
  beginsWith,
  type CallOptions,
  hasFullName,
  type Match,
  type ObjectKey,
  type PeopleSource,
  type SearchText,
} from '@integrated-auth/core/people'
import type { RealmNames } from '../users.ts'
import type { TestAccount, TestAccounts } from './accounts.ts'
import { chosenAttributes } from './directory.ts'

export function peopleOf(accounts: TestAccounts, { domain, realm }: RealmNames, now: number): PeopleSource {
  const isOurs = (name: string): boolean => ['', domain, realm].includes(name.toUpperCase())
  const isDisabled = ({ disabled, expiresAt = Number.POSITIVE_INFINITY }: TestAccount): boolean =>
    disabled || expiresAt <= now
  const people = (): TestAccount[] => accounts.all().filter(({ user }) => !user.name.endsWith('$'))

  function toPerson(account: TestAccount, { attributes }: CallOptions): Person {
    const { user, email } = account
    return {
      sid: user.sid,
      name: user.name,
      domain,
      realm,
      principal: `${user.name}@${realm}`,
      ...(user.displayName && { displayName: user.displayName }),
      ...(email && { email }),
      disabled: isDisabled(account),
      attributes: chosenAttributes(account, attributes),
    }
  }

  function findAccount(key: ObjectKey): TestAccount | undefined {
    if ('sid' in key) return accounts.find(key.sid)
    if ('dn' in key) return accounts.find(accounts.sidOf(key.dn))
    if ('name' in key) return isOurs(key.domain) ? accounts.findBy('name', key.name) : undefined
    const [, name = '', suffix] = /^(.+)@(.+)$/.exec(key.upn) ?? []
    return (suffix ? findAccount({ domain: suffix, name }) : undefined) ?? accounts.findBy('upn', key.upn)
  }

  function findPerson(key: ObjectKey): TestAccount | undefined {
    const account = findAccount(key)
    return account?.user.name.endsWith('$') ? undefined : account
  }

  function groupSid(key: ObjectKey): string | undefined {
    if ('sid' in key) return key.sid
    return accounts.sidOf('dn' in key ? key.dn : 'upn' in key ? key.upn : `${key.domain}\\${key.name}`)
  }

  return {
    async findUser(key, options): Promise<Person | undefined> {
      const account = findPerson(key)
      return account && toPerson(account, options)
    },
    async managerOf(key, options): Promise<Person | undefined> {
      const name = findPerson(key)?.manager
      const manager = name === undefined ? undefined : findPerson({ sid: accounts.sidOf(name) ?? '' })
      return manager && toPerson(manager, options)
    },
    async searchUsers(text: SearchText, options): Promise<Match<Person>[]> {
      return (isOurs(text.domain) ? people() : []).flatMap((account) => {
        const { user, email, givenName = '', surname = '' } = account
        const values = [givenName, surname, user.displayName, user.name, user.upn, email].flatMap(
          (value) => value ?? [],
        )
        const matches =
          [...values, `${user.name}@${realm}`].some((value) => beginsWith(value, text.prefix)) ||
          hasFullName(user.displayName ?? '', text) ||
          text.fullNames.some((typed) => beginsWith(givenName, typed.givenName) && beginsWith(surname, typed.surname))
        return matches && !isDisabled(account) ? { result: toPerson(account, options), values } : []
      })
    },
    async searchGroups(text): Promise<Match<Group>[]> {
      return [...accounts.groups]
        .filter(([, name]) => isOurs(text.domain) && beginsWith(name, text.prefix))
        .map(([sid, name]) => ({ result: { sid, name, domain, realm, distribution: false }, values: [name] }))
    },
    async membersOf(key, options): Promise<AsyncIterable<Person> | undefined> {
      const sid = groupSid(key) ?? ''
      const members = people().filter(({ user }) => user.groupSids.includes(sid))
      if (members.length === 0 && !accounts.groups.has(sid)) return undefined
      return (async function* (): AsyncIterable<Person> {
        for (const account of members) yield toPerson(account, options)
      })()
    },
  }
}
