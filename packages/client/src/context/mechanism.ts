import type { MessageProtection, StepResult } from '@integrated-auth/protocols/gss'

/** Called when the token is made, so that the binding matches the connection that will carry it. */
export type GetBinding = () => Uint8Array | undefined

/** The steps of one mechanism. `Initiator` makes sure that they are called in order. */
export interface Mechanism {
  start(): Promise<Required<StepResult>>
  next(token: Buffer): Promise<StepResult>
  /** Throws ERR_UNSUPPORTED where the mechanism has no per-message calls. */
  protection(): MessageProtection
  /** Called when the server refuses the token. */
  onRefused?(): void
  /** Present once the mechanism can sign SPNEGO's list of mechanisms. */
  mechListSigner?():
    | { getMechListMic(list: Buffer): Buffer; verifyMechListMic(list: Buffer, mic: Buffer): void }
    | undefined
}
