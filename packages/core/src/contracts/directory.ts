import type { Component } from './component.ts'
import type { Account } from './identity.ts'

export interface DirectoryEntry extends Omit<Account, 'name' | 'realm'> {
  /** The account's name as the directory spells it. */
  name?: string
  /** When the account got that name, by creation or renaming, in epoch milliseconds. */
  namedAt?: number
  disabled?: boolean
  /** When the account expires, in epoch milliseconds. */
  expiresAt?: number
  attributes?: Record<string, string | string[]>
}

/** For the library: what the directory of `activeDirectory()` knows about the domains that its own trusts. */
export interface Trusts {
  /** The other domain that a logon name belongs to, as far as is known without waiting. */
  realmOfName(typed: string): string | undefined
  /** The same for a distinguished name. */
  realmOfDn(dn: string): string | undefined
  /** The root domain of a realm's forest, as far as is known without waiting. */
  forestOf(realm: string): string | undefined
  /** Whether the account's realm is a known domain, and its SID is of another. */
  hasWrongRealm(account: Account): boolean
  /** Whether that domain has shown us a user, so that one it lacks is deleted. Undefined for no trusted domain. */
  showsUsers(realm: string): boolean | undefined
  /** Like `showsUsers`, but false for a domain that has so far hidden their groups. */
  isReadable(realm: string): boolean | undefined
  /** Over a trust with SID history, those of the account's `groupSids` that its own directory has no say in. */
  sidsBeyondDirectory(account: Account): string[] | undefined
  /** Each account's `groupSids`, in which our own domain-local groups are replaced by those that hold it now. */
  withLocalGroups(accounts: readonly Account[]): Promise<string[][]>
}

/** Every call rejects with an AuthError of status 503 when no server answers. */
export interface Directory extends Component {
  /** In upper case. With `session.recheck`, an account of this realm that is not found counts as deleted. */
  readonly realm?: string
  readonly trusts?: Trusts
  /**
   * Finds the account by its SID, or else by its name if its realm is the directory's. The entry has `groupSids`
   * when the account has none. Resolves to undefined for an account that the directory does not hold.
   * A cached answer may be `maxAge` milliseconds old at most.
   */
  lookup(account: Account, options?: { maxAge?: number }): Promise<DirectoryEntry | undefined>
  /**
   * Lets `session.recheck` ask about up to 200 accounts at once, each of which has a SID. Resolves to what `lookup` would
   * give for each, in order and from no cache, or to undefined to leave them all to `lookup`. Only `groupSids` may be
   * incomplete or missing: where it is not the list that was known before, `lookup` decides. Calls with the same `round`
   * object may share what they have read about groups.
   */
  lookupMany?(
    accounts: readonly Account[],
    options?: { round?: object },
  ): Promise<(DirectoryEntry | undefined)[] | undefined>
  /** The SID of a group or user given as `DOMAIN\name` or as a distinguished name. */
  sidOf(name: string): Promise<string | undefined>
  /** `DOMAIN\name` for each of the SIDs that the directory knows. */
  namesOf(sids: readonly string[]): Promise<Map<string, string>>
  /** The names of those of the SIDs that are distribution groups, which no identity has. For a warning about `roles`. */
  distributionGroups?(sids: readonly string[]): Promise<Map<string, string>>
  /** Checks a password for a name as the user typed it. Refuses by rejecting with an AuthError. */
  verifyPassword?(username: string, password: string): Promise<Account>
}
