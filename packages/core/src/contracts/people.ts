import type { Identity } from './identity.ts'

/** A person's account in the directory. */
export interface Person {
  sid: string
  name: string
  /** NetBIOS name of the domain. */
  domain: string
  realm: string
  /** `name@realm` */
  principal: string
  displayName?: string
  email?: string
  /** The account is disabled, or has expired. */
  disabled: boolean
  /** Those that were asked for and have a value. */
  attributes: Record<string, string | string[]>
}

export interface Group {
  sid: string
  name: string
  /** NetBIOS name of the domain. */
  domain: string
  realm: string
  /** A mailing list, which cannot grant a role. */
  distribution: boolean
}

/** An identity or a person; or a SID, distinguished name, `DOMAIN\name`, UPN or bare name. */
export type UserReference = string | Pick<Identity, 'name' | 'realm' | 'sid'> | null | undefined

export interface PeopleOptions {
  /** More attributes of each person, such as `department`. */
  attributes?: readonly string[] | undefined
  /** Makes the call reject with the signal's reason. */
  signal?: AbortSignal | undefined
}

export interface SearchOptions extends PeopleOptions {
  /** From 1 to 1,000. Default: 20. */
  limit?: number | undefined
}

/** Looks up people and groups. Computers and contacts are never among the results. */
export interface People {
  findUser(who: UserReference, options?: PeopleOptions): Promise<Person | undefined>
  managerOf(who: UserReference, options?: PeopleOptions): Promise<Person | undefined>
  /** Enabled people whose first name, surname, display name, account name, UPN or mail address begins with `text`. */
  searchUsers(text: string, options?: SearchOptions): Promise<Person[]>
  searchGroups(text: string, options?: Omit<SearchOptions, 'attributes'>): Promise<Group[]>
  /** Each person once, disabled or not: also through nested groups, by primary group, and from other domains. */
  membersOf(group: string | Pick<Group, 'sid'>, options?: PeopleOptions): AsyncIterable<Person>
}
