import { channel } from 'node:diagnostics_channel'
import { AuthError, type AuthErrorCode, messageOf } from '@integrated-auth/protocols/errors'
import type { Mechanism } from './contracts/index.ts'
import type { AuthRequest } from './request/types.ts'

export interface AuthEvent {
  readonly type: 'sign-in' | 'refusal' | 'logout'
  readonly mechanism?: Mechanism
  /** Why a request was refused. */
  readonly code?: AuthErrorCode
  /** Only ever a proven name. */
  readonly principal?: string
  /** Milliseconds that this request spent in integrated-auth. */
  readonly duration: number
  readonly requestId: string
  readonly address: string
}

/** What is known of a request's sender, and since when it has been worked on. */
export interface EventContext {
  startedAt?: number
  mechanism?: Mechanism
  principal?: string
  /** What the client typed, which proves nothing. */
  claimedName?: string
}

const events = channel('integrated-auth')

export function asAuthError(error: unknown): AuthError {
  return error instanceof AuthError ? error : new AuthError('ERR_INTERNAL', messageOf(error), { cause: error })
}

/** Tells the log, the app's listener and `diagnostics_channel` what happened. */
export class Reporter {
  readonly #listener: ((event: AuthEvent) => unknown) | undefined

  constructor(listener: ((event: AuthEvent) => unknown) | undefined) {
    this.#listener = listener
  }

  success(type: 'sign-in' | 'logout', request: AuthRequest, context: EventContext): void {
    const { mechanism, principal } = context
    request.log.info({ mechanism, principal }, type === 'logout' ? 'Signed out' : 'Signed in')
    this.#emit(type, request, context, undefined)
  }

  refusal(error: AuthError, request: AuthRequest, context: EventContext): void {
    const { code, remedy, details, status, cause } = error
    const { mechanism, principal } = context
    const fields = {
      code,
      remedy,
      details,
      mechanism,
      principal,
      claimedName: context.claimedName?.slice(0, 256),
      requestId: request.id,
      address: request.address,
      // The stack alone: other properties of a foreign error may hold what was sent to a server.
      cause:
        cause instanceof Error && status >= 500 ? (code === 'ERR_INTERNAL' ? cause.stack : cause.message) : undefined,
    }
    request.log[status >= 500 ? 'error' : 'warn'](fields, error.message)
    this.#emit('refusal', request, context, code)
  }

  #emit(type: AuthEvent['type'], request: AuthRequest, context: EventContext, code: AuthErrorCode | undefined): void {
    const listener = this.#listener
    if (listener === undefined && !events.hasSubscribers) return
    const { mechanism, principal, startedAt } = context
    const duration = startedAt === undefined ? 0 : performance.now() - startedAt
    const event: AuthEvent = Object.freeze({
      type,
      mechanism,
      code,
      principal,
      duration,
      requestId: request.id,
      address: request.address,
    })
    events.publish(event)
    if (listener === undefined) return
    new Promise((resolve) => resolve(listener(event))).catch((error: unknown) => {
      request.log.error({ code: 'ERR_INTERNAL' }, `onEvent failed: ${messageOf(error)}`)
    })
  }
}
