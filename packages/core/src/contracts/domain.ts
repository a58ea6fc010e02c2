import type { Component, Environment } from './component.ts'
import type { Directory } from './directory.ts'
import type { PasswordLogon } from './kerberos.ts'
import type { Keytab } from './keytab.ts'
import type { NtlmVerifier } from './ntlm.ts'

/** What `activeDirectory()` and `testDomain()` give. One may serve several apps. */
export interface Domain {
  /** In upper case. */
  readonly realm: string
  /** For the library. It is called once for each app, which then starts and closes what it gets. */
  attach(environment: Environment, directory: DirectoryRefinement, rules?: AppRules): DomainParts
}

/** What a domain needs to know of the app's options. */
export interface AppRules {
  /** Default: the domain's own. */
  realms: readonly string[] | undefined
  refusesWhenDown: boolean
}

/** What `directory` may hold beside a domain, other than a directory that replaces the domain's. */
export interface DirectoryRefinement {
  /** More attributes of the user, for `identity.attributes`. */
  attributes?: readonly string[] | undefined
  cache?: false | { max?: number | undefined; ttl?: number | undefined } | undefined
}

/** One app's use of a domain. A part that the app has replaced is neither started nor closed. */
export interface DomainParts extends Component {
  keytab: Uint8Array | Keytab
  /** Without it, the verifier or the directory checks the form's passwords. */
  passwords?: PasswordLogon | undefined
  verifier?: NtlmVerifier | undefined
  directory: Directory
  sessionSecret?: string | Uint8Array | undefined
  /** Marks a test domain. Our pages show the text, and passwords are taken over plain HTTP from loopback. */
  testNotice?: string | undefined
}
