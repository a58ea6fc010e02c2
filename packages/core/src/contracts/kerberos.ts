import type { MessageProtection } from '@integrated-auth/protocols/gss'
import type { Component } from './component.ts'
import type { Account } from './identity.ts'
import type { Proof, TicketFacts } from './proof.ts'

export interface KerberosOptions {
  /** A path, the bytes of a keytab, or those bytes as base64 text. */
  keytab: string | Uint8Array
  /** Default: `builtin`. `gssapi` uses the system library through the `kerberos` package. */
  engine?: 'builtin' | 'gssapi'
  /** Realms whose users may sign in. Default: `realms`, or else those of the keytab. */
  realms?: readonly string[]
  /** Refuses a ticket with no logon information. Default: false. */
  requirePac?: boolean
  /** `HTTP/host@REALM` or `HTTP@host`. Default: the keytab's `HTTP/` names, or else its account's own. */
  servicePrincipals?: readonly string[]
  allowRc4?: boolean
  /** Hands a forwarded ticket-granting ticket to the app. Default: false. */
  delegation?: boolean
  /** `kdcPasswords()` lets the form and Basic check passwords by Kerberos. */
  passwords?: PasswordLogon
}

/** The service for which a password must earn a ticket. */
export interface PasswordTarget {
  /** Also that of a user who names none. */
  realm: string
  /** The names that our keys stand for, without the realm. Any of them will do. */
  services: readonly string[]
  allowRc4: boolean
  /** The acceptor's, for the time in the token. */
  clock(): number
}

/** `kdcPasswords()` makes one. */
export interface PasswordLogon extends Component {
  /** Uses the password to get a ticket for our own service, as a GSS-framed AP-REQ. That proves nothing until it is accepted. Refuses by rejecting with an AuthError. */
  logOn(username: string, password: string, target: PasswordTarget): Promise<Buffer>
}

/** A ticket-granting ticket that the user forwarded. Whoever holds it can act as that user. */
export interface DelegatedCredential {
  readonly principal: string
  /** Epoch milliseconds. */
  readonly expiresAt: number
  /** Creates a credential cache, for `KRB5CCNAME`, that only this process's user can read. The path must be new. */
  writeCache(path: string): Promise<void>
}

export interface KerberosResult {
  account: Account
  ticket: TicketFacts
  /** The GSS-framed AP-REP, when the client asked for mutual authentication. */
  responseToken?: Buffer
  /** When the ticket ends, in epoch milliseconds. */
  expiresAt?: number
  delegatedCredential?: DelegatedCredential
  /** The same object each time. Throws ERR_UNSUPPORTED where the engine or the cipher has no per-message calls. */
  protection(): MessageProtection
}

export interface KerberosChecks {
  /**
   * Called with the authenticator's channel binding hash (undefined when it is all zeros) once the token has proved
   * genuine, and with whether the client says that it binds every TLS channel. It refuses by throwing.
   */
  channelBinding?(sent: Buffer | undefined, aware: boolean): void
}

export interface KerberosAcceptor extends Component {
  /** Takes one GSS-framed AP-REQ (RFC 4121 4.1) under either Kerberos OID. Rejects with an AuthError. */
  accept(token: Buffer, checks?: KerberosChecks): Promise<KerberosResult>
  /** Present with the option `passwords`. */
  checkPassword?: ((username: string, password: string) => Promise<Proof>) | undefined
}
