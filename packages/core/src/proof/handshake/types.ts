import type { X509Certificate } from 'node:crypto'
import type { AuthError } from '@integrated-auth/protocols/errors'
import type { MessageProtection } from '@integrated-auth/protocols/gss'
import type { DelegatedCredential, Mechanism, Proof } from '../../contracts/index.ts'

/**
 * Handshake state kept on a connection, for tokens that carry no id. A proxy shares one connection between users, so
 * these are only hints: a wrong one makes a handshake fail, and never decides who someone is.
 */
export interface ConnectionState {
  /** True if only one client uses this connection, so its state need not be shared through the store. */
  readonly exclusive: boolean
  /** The latest SPNEGO mechanism list, if all we did with it was choose a mechanism. */
  offer?: MechOffer
  /** The key of the latest NTLM challenge. */
  challengeKey?: string
}

export interface MechOffer {
  /** The DER of the client's mechanism list, as base64. */
  list: string
  /** What we chose from it. */
  mechanism: 'kerberos' | 'ntlm'
  /** Whether we chose the client's first mechanism. If not, RFC 4178 5 demands a mechListMIC. */
  preferred: boolean
}

/** What the handshake needs to know about the request that carried a token. */
export interface HandshakeContext {
  readonly connection: ConnectionState
  /** The client's address, or its proxy's. */
  address(): string
  /** Whether the client is known to use TLS, to this server or to a trusted proxy. */
  secure(): boolean
  /** This server's certificate on the client's connection. */
  certificate(): X509Certificate | undefined
  /** Runs a password check under the throttle, which may refuse it. */
  attempt<T extends Proof>(user: string, check: () => Promise<T>): Promise<T>
  /** Filled in as they become known, for the log. */
  mechanism?: Mechanism
  claimedName?: string
}

export interface CompleteStep extends Proof {
  status: 'complete'
  /** The final token, for mutual authentication. */
  token?: Buffer
  mechanism: 'kerberos' | 'ntlm'
  spnego: boolean
  expiresAt?: number
  delegatedCredential?: DelegatedCredential
  protection(): MessageProtection
  /**
   * The mechanism list (base64) whose mechListMIC the client has yet to send. HTTP does not wait for it: that request
   * could be matched only by its socket, and a tampered list cannot be a downgrade if it led to Kerberos.
   */
  awaitedList?: string
}

export type HandshakeStep =
  | CompleteStep
  | { status: 'continue'; token: Buffer }
  /** A refusal with a token for the client. Other refusals are thrown. */
  | { status: 'refused'; error: AuthError; token: Buffer }

/** How long a handshake may pause between two legs, in milliseconds. */
export const HANDSHAKE_TTL = 60_000

/** 64 KiB of base64. */
export const MAX_TOKEN_BYTES = 48 * 1024
