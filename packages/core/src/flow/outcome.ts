import type { AuthError } from '@integrated-auth/protocols/errors'
import type { DelegatedCredential } from '../contracts/index.ts'
import { asAuthError, type EventContext } from '../events.ts'
import type { Authentication, Respond, ResponseHeaders } from '../request/types.ts'
import type { ResponseContext } from '../response/responder.ts'
import type { Session } from '../session/sessions.ts'

/** A request that has a valid session, old or new. */
export interface Authenticated {
  type: 'authenticated'
  session: Session
  authentication: Authentication
  delegatedCredential?: DelegatedCredential
  /** For the response: a cookie, a final token. */
  headers?: ResponseHeaders
}

/** A refused request, with what the log and the response need to know. */
export interface AuthRefusal extends ResponseContext, EventContext {
  type: 'refused'
  /** Absent when the request had no credentials. */
  error?: AuthError
}

/** The result of authentication. `Respond` is the next challenge of a handshake that is not finished. */
export type Outcome = Authenticated | AuthRefusal | Respond

export const NO_CREDENTIALS: AuthRefusal = Object.freeze({ type: 'refused' })

export function refusal(cause: unknown, context?: Omit<AuthRefusal, 'type' | 'error'>): AuthRefusal {
  return { ...context, type: 'refused', error: asAuthError(cause) }
}
