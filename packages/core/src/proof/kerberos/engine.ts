import type { ApReq } from '@integrated-auth/protocols/kerberos'
import type { Environment, KerberosChecks, KerberosResult, Store } from '../../contracts/index.ts'
import type { CheckedAuthenticator } from './check-authenticator.ts'
import type { ParsedTicket } from './parse-ticket.ts'

export type EngineEnvironment = Environment & { store: Store }

/** A token whose ticket and authenticator are genuine, but which may have been used before. */
export interface VerifiedToken {
  token: Buffer
  mechanism: string
  request: ApReq
  ticket: ParsedTicket
  checked: CheckedAuthenticator
  now: number
}

/** Refuses replays, and answers the client. */
export interface KerberosEngine {
  start?(): void
  accept(verified: VerifiedToken, checks: KerberosChecks | undefined): Promise<KerberosResult>
  close?(): void
}
