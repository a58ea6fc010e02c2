export {
  type Acceptor,
  type AcceptorContext,
  type AcceptorOptions,
  type AuthControls,
  type AuthEvent,
  type Authentication,
  type AuthOptions,
  createAcceptor,
  type Health,
  type PageContext,
  type RouteAuth,
  type WithDomain,
} from '@integrated-auth/core'
export type {
  DelegatedCredential,
  Directory,
  Domain,
  Group,
  Identity,
  NtlmVerifier,
  Person,
  Store,
} from '@integrated-auth/core/contracts'
export { localAccounts } from '@integrated-auth/core/local-accounts'
export { memoryStore, redisStore } from '@integrated-auth/core/store'
export {
  type ActiveDirectory,
  type ActiveDirectoryOptions,
  activeDirectory,
  kdcPasswords,
  ldapDirectory,
  ldapPassThrough,
  netlogon,
  winbind,
} from '@integrated-auth/domain'
export { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
