import type { Identity } from '../contracts/index.ts'
import type { IssuerInfo } from './profile.ts'

/** What the tokens of one sign-in have in common. The mutable fields remember checks, so that a request can skip them. */
export interface SignInState {
  readonly identity: Identity
  /** Roughly the heap that the session takes. */
  readonly bytes: number
  /** The hash of what the directory said at the sign-in, if this app's rules made it. */
  readonly attributesHash: string | undefined
  /** Which app issued it. Null once it is known to be a session that this app honours. */
  uncheckedIssuer: IssuerInfo | undefined | null
  /** The version of the revocations that it was last found absent from. */
  checkedRevocationsVersion: number
  /** The version of the user's directory entry that it was last found to agree with. */
  checkedEntryVersion: number
}

/**
 * A verified token. It is a class because V8 would see cached object literals survive, and then put the short-lived
 * ones of a full cache among old objects too. That cost 60 MB with 50,000 users.
 */
export class Session implements SignInState {
  token: string
  /** Which of the secrets signed it. */
  readonly keyIndex: number
  /** When this token stops working unless it is renewed. */
  readonly idleExpiresAt: number
  /** From this time on, a request is worth a new cookie. */
  readonly renewAt: number
  /** The address that was last found to match its tag. */
  checkedAddress: string | undefined
  readonly identity: Identity
  readonly bytes: number
  readonly attributesHash: string | undefined
  uncheckedIssuer: IssuerInfo | undefined | null
  checkedRevocationsVersion: number
  checkedEntryVersion: number

  constructor(token: string, keyIndex: number, idleExpiresAt: number, renewAt: number, state: SignInState) {
    this.token = token
    this.keyIndex = keyIndex
    this.idleExpiresAt = idleExpiresAt
    this.renewAt = renewAt
    this.identity = state.identity
    this.bytes = state.bytes
    this.attributesHash = state.attributesHash
    this.uncheckedIssuer = state.uncheckedIssuer
    this.checkedRevocationsVersion = state.checkedRevocationsVersion
    this.checkedEntryVersion = state.checkedEntryVersion
  }
}
