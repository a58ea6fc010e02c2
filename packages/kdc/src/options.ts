import type { AccountKey } from './credentials/secrets.ts'
import type { KdcLocator, KdcServers } from './transport/locator.ts'

type Passwords = string | readonly string[]

/** A function is called at each logon, so the secret may change. Several passwords are tried in turn. */
export type KdcCredentials =
  | { username: string; password: string | (() => Passwords | Promise<Passwords>) }
  | { username?: string | undefined; keytab: Uint8Array | readonly AccountKey[] | (() => readonly AccountKey[]) }
  /** The path of a FILE cache, or `true` for the one that `kinit` writes by default. */
  | { cache: string | true }

export interface KdcClientOptions {
  credentials: KdcCredentials
  /** Default: that of the user name, the keytab or the cache. */
  realm?: string | undefined
  /** Default, and for the realms that it leaves out: those that DNS names. */
  servers?: KdcServers | undefined
  dnsServers?: readonly string[] | undefined
  /** In place of `servers` and `dnsServers`. */
  locator?: KdcLocator | undefined
  /** For one call, with all its servers and referrals. Default: 10 seconds. */
  timeout?: number | undefined
  /** Of the password service, on the hosts of the KDCs. Default: 464. */
  passwordPort?: number | undefined
  /** The account is the app's own, and may be newer than a KDC knows. Never set this for a password that a user typed. */
  ownAccount?: boolean | undefined
  allowRc4?: boolean | undefined
  clock?: (() => number) | undefined
}
