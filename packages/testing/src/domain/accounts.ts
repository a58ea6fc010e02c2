import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, requiredText, textList } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { completeUser, type RealmNames, sidFor, type TestUser } from '../users.ts'

export interface TestDomainUser extends Omit<TestUser, 'groupSids'> {
  /** For the form and NTLM. Without one, only `as()` signs the user in. */
  password?: string
  /** `Engineering`, `CORP\Engineering`, a distinguished name or a SID. Every user is in Domain Users as well. */
  groups?: readonly string[]
  email?: string
  /** For `searchUsers()`. Default: the first word of `displayName`. */
  givenName?: string
  /** For `searchUsers()`. Default: the last word of `displayName`. */
  surname?: string
  /** The name of another user, for `managerOf()`. */
  manager?: string
  /** The user cannot sign in, and searches leave them out. */
  disabled?: boolean
  /** When the account expires, in epoch milliseconds. From then on it counts as disabled. */
  expiresAt?: number
  /** What `directory: { attributes }` can ask for. */
  attributes?: Readonly<Record<string, string | readonly string[]>>
}

export interface TestDomainGroup {
  name: string
  /** The groups that this one is a member of. */
  groups?: readonly string[]
}

export interface TestAccount
  extends Pick<
    TestDomainUser,
    'password' | 'email' | 'givenName' | 'surname' | 'manager' | 'expiresAt' | 'attributes'
  > {
  disabled: boolean
  /** As tickets describe it. */
  user: TestUser & Required<Omit<TestUser, 'displayName'>>
}

const FIELDS = [
  'name',
  'password',
  'groups',
  'displayName',
  'email',
  'upn',
  'sid',
  'givenName',
  'surname',
  'manager',
  'disabled',
  'expiresAt',
  'attributes',
] as const
/** MS-DTYP 2.4.2.4 */
const WELL_KNOWN_RIDS = new Map([
  ['domain admins', 512],
  ['domain users', 513],
])

export const keyOf = (name: string): string => name.normalize('NFC').toLowerCase()

/** The users and groups of a test domain. A group exists as soon as it is named. */
export class TestAccounts {
  readonly listed: readonly TestAccount[]
  /** The names of the groups, by SID. */
  readonly groups: Map<string, string> = new Map()
  readonly #domain: RealmNames
  /** The groups that each group is a member of, by SID. */
  readonly #parents = new Map<string, string[]>()
  readonly #byName = new Map<string, TestAccount>()
  readonly #bySid = new Map<string, TestAccount>()

  constructor(users: readonly TestDomainUser[], groups: readonly TestDomainGroup[], domain: RealmNames) {
    if (!Array.isArray(groups))
      throw configError("groups must be a list, such as [{ name: 'Sales', groups: ['Staff'] }]")
    if (!Array.isArray(users)) throw configError("users must be a list, such as [{ name: 'alice' }]")
    this.#domain = domain
    for (const group of groups) this.#nest(group)
    this.listed = users.map((user) => this.#create(user))
    for (const account of this.listed) {
      const { name } = account.user
      if (this.#byName.has(keyOf(name))) throw configError(`users has ${JSON.stringify(name)} twice`)
      this.#byName.set(keyOf(name), account)
    }
    const shared = this.listed.find((account) => this.find(account.user.sid) !== account)
    if (shared !== undefined) throw configError(`users has the SID ${shared.user.sid} twice`)
    for (const { user, manager } of this.listed) {
      if (manager === undefined || this.find(this.sidOf(manager))) continue
      throw configError(`The manager of ${user.name}, ${JSON.stringify(manager)}, is not one of the users`)
    }
  }

  all(): TestAccount[] {
    return [...this.#bySid.values()]
  }

  /** An unlisted name becomes a new user with no further groups, whom the directory knows from then on. */
  getOrAdd(user: string | TestDomainUser): TestAccount {
    if (typeof user !== 'string') return this.#create(user)
    const name = this.#bareName(requiredText('name', user)) ?? user
    return this.#register(this.#byName.get(keyOf(name)) ?? this.#create({ name }))
  }

  find(sid: string | undefined): TestAccount | undefined {
    return this.#bySid.get(sid ?? '')
  }

  /** The latest account that has this value today. `as()` renames a user by giving their SID another name. */
  findBy(field: 'name' | 'upn', value: string): TestAccount | undefined {
    return this.all().findLast(({ user }) => keyOf(user[field]) === keyOf(value))
  }

  /** Undefined for a name in another domain. */
  sidOf(qualified: string): string | undefined {
    const name = this.#bareName(qualified)
    if (name === undefined) return undefined
    // The CN of a user is usually the display name.
    const byDisplayName = this.listed.find(
      ({ user }) => qualified.includes('=') && keyOf(user.displayName ?? '') === keyOf(name),
    )
    return (this.#byName.get(keyOf(name)) ?? byDisplayName)?.user.sid ?? this.#groupSid(name)
  }

  /** Known for users, and for groups that are listed or have had a member. */
  nameOf(sid: string): string | undefined {
    const name = this.find(sid)?.user.name ?? this.groups.get(sid)
    return name && `${this.#domain.domain}\\${name}`
  }

  #create(given: TestDomainUser): TestAccount {
    checkOptions('A user of testDomain()', given, FIELDS)
    const {
      groups = [],
      password,
      email,
      givenName,
      surname,
      manager,
      disabled,
      expiresAt,
      attributes = {},
      ...rest
    } = given
    const complete = completeUser(rest, this.#domain)
    const { name } = complete
    if (/[\\/@\p{Cc}]/u.test(name)) throw configError(`${JSON.stringify(name)} must be a bare name, such as alice`)
    if ('password' in given) requiredText(`The password of ${name}`, password)
    if (expiresAt !== undefined && !Number.isFinite(expiresAt)) {
      throw configError(`expiresAt, for ${name}, must be a time in epoch milliseconds, such as Date.now()`)
    }
    const isText = (value: unknown): boolean => [value].flat().every((item) => typeof item === 'string')
    if (attributes?.constructor?.name !== 'Object' || !Object.values(attributes).every(isText)) {
      throw configError(`The attributes of ${name} must be an object of texts, such as { department: 'Sales' }`)
    }
    const groupSids = new Set(
      ['Domain Users', ...textList(`The groups of ${name}`, groups)].map((one) => this.#addGroup(one)),
    )
    // The loop also visits the groups that it adds.
    for (const sid of groupSids) for (const parent of this.#parents.get(sid) ?? []) groupSids.add(parent)
    const text = (field: string, value: unknown): string | undefined =>
      value === undefined ? undefined : requiredText(`The ${field} of ${name}`, value)
    const words = complete.displayName.split(' ')
    return this.#register({
      user: { ...complete, displayName: complete.displayName || undefined, groupSids: [...groupSids] },
      password,
      email: text('email', email),
      givenName: text('givenName', givenName) ?? words[0],
      surname: text('surname', surname) ?? words.at(-1),
      manager: text('manager', manager),
      disabled: flag(`disabled, for ${name},`, disabled, false),
      expiresAt,
      attributes,
    })
  }

  #register(account: TestAccount): TestAccount {
    this.#bySid.set(account.user.sid, account)
    return account
  }

  #nest(group: TestDomainGroup): void {
    checkOptions('A group of testDomain()', group, ['name', 'groups'])
    const sid = this.#addGroup(requiredText('The name of a group', group.name))
    const parents = textList(`The groups of ${group.name}`, group.groups ?? []).map((one) => this.#addGroup(one))
    this.#parents.set(sid, [...(this.#parents.get(sid) ?? []), ...parents])
  }

  #addGroup(group: string): string {
    const given = normalizeSid(group)
    if (given !== undefined) return given
    const { domain } = this.#domain
    const name = this.#bareName(group)
    if (name === undefined) {
      throw configError(`The group "${group}" is not in ${domain}. Correct it or the option domain, or give its SID`)
    }
    const sid = this.#groupSid(name)
    if (!this.groups.has(sid)) this.groups.set(sid, name)
    return sid
  }

  #groupSid(name: string): string {
    const rid = WELL_KNOWN_RIDS.get(keyOf(name))
    return rid === undefined ? sidFor(`group/${keyOf(name)}`, this.#domain) : `${this.#domain.domainSid}-${rid}`
  }

  #bareName(qualified: string): string | undefined {
    const { domain, realm } = this.#domain
    const [name, domainName] = /^\s*[a-z]+\s*=/i.test(qualified) ? splitDn(qualified) : splitLogonName(qualified)
    return name && ['', domain, realm].includes(domainName.toUpperCase()) ? name : undefined
  }
}

function splitLogonName(text: string): [name: string, home: string] {
  const { user, domain } = parseLogonName(text)
  const at = domain === '' ? user.lastIndexOf('@') : -1
  return at < 0 ? [user.trim(), domain.trim()] : [user.slice(0, at), user.slice(at + 1)]
}

/** RFC 4514. Only the first value and the domain's components count. */
function splitDn(text: string): [name: string | undefined, home: string] {
  const parts = [...text.matchAll(/([a-z]+)\s*=((?:\\.|[^\\,])*)/gi)].map(([, type = '', value = '']) => ({
    type: type.toUpperCase(),
    value: value.trim().replace(/\\(.)/g, '$1'),
  }))
  const domainName = parts.flatMap(({ type, value }) => (type === 'DC' ? value : [])).join('.')
  return [domainName && parts[0]?.type === 'CN' ? parts[0].value : undefined, domainName]
}
