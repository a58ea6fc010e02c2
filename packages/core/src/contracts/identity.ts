export type Mechanism = 'kerberos' | 'ntlm' | 'password'

/** Managed service accounts and the accounts of trusts count as computers. */
export type AccountKind = 'person' | 'computer'

export type JsonValue = string | number | boolean | null | readonly JsonValue[] | { readonly [key: string]: JsonValue }

/** Whom a ticket or a domain controller vouched for, spelled as the domain spells it. */
export interface Account {
  name: string
  /** Upper-case DNS name of the domain. */
  realm: string
  /** NetBIOS name of the domain. */
  domain?: string
  sid?: string
  upn?: string
  displayName?: string
  email?: string
  /** Absent when the source does not know the account's flags. */
  kind?: AccountKind
  /** Absent when the source does not know the groups, which differs from being in none. */
  groupSids?: readonly string[]
}

/** The signed-in user: plain, frozen, JSON-safe data. */
export interface Identity {
  readonly name: string
  readonly realm: string
  /** `name@realm` */
  readonly principal: string
  readonly domain?: string
  readonly sid?: string
  readonly upn?: string
  readonly displayName?: string
  readonly email?: string
  /** Every signed-in user has it. It is optional only for identities that a program builds itself. */
  readonly kind?: AccountKind
  readonly groupSids: readonly string[]
  readonly roles: readonly string[]
  /** The directory attributes that were asked for, and whatever `onSignIn` added. */
  readonly attributes?: Readonly<Record<string, JsonValue>>
  readonly mechanism: Mechanism
  /** Epoch milliseconds. */
  readonly authenticatedAt: number
  /** When the session ends however active it is, in epoch milliseconds. */
  readonly expiresAt: number
}
