import { AuthError, configError } from '@integrated-auth/protocols/errors'
import type { Allow } from '../request/types.ts'

/** A response, or the socket of an upgrade: what closes when a request is over. */
export interface Lifetime {
  readonly destroyed?: boolean
  /** Of an HTTP/2 response. */
  readonly stream?: { readonly destroyed: boolean }
  once(event: 'close', listener: () => void): unknown
}

interface AllowedRequest {
  decision: Allow
  lifetime: Lifetime
  controller?: AbortController
}

const ALLOWED = Symbol('integrated-auth allowed')
const INTERVAL = 250

type Marked = { [ALLOWED]?: AllowedRequest; raw?: Marked }

/** Adapters call this for each request that they let in, so that `signal()` can find its session. */
export function rememberDecision(request: object, decision: Allow, lifetime: Lifetime): void {
  ;(request as Marked)[ALLOWED] = { decision, lifetime }
}

export function decisionOf(request: object): Allow | undefined {
  return (request as Marked)[ALLOWED]?.decision
}

/** Watches the sessions of the requests that asked for a signal, for as long as those are open. */
export class SessionSignals {
  readonly #open = new Set<AllowedRequest>()
  #timer: NodeJS.Timeout | undefined

  of(request: object): AbortSignal {
    const allowed = (request as Marked | undefined)?.[ALLOWED] ?? (request as Marked | undefined)?.raw?.[ALLOWED]
    if (allowed === undefined) throw configError('signal() needs a request that integrated-auth has let in')
    if (allowed.controller !== undefined) return allowed.controller.signal
    allowed.controller = new AbortController()
    const { decision, lifetime, controller } = allowed
    const reason = decision.ended()
    if (reason !== undefined) {
      controller.abort(reason)
    } else if (decision.identity !== null && !(lifetime.stream ?? lifetime).destroyed) {
      this.#open.add(allowed)
      lifetime.once('close', () => this.#drop(allowed))
      this.#timer ??= setInterval(() => this.check(), INTERVAL).unref()
    }
    return controller.signal
  }

  check(): void {
    for (const allowed of this.#open) {
      const reason = allowed.decision.ended()
      if (reason !== undefined) this.#fire(allowed, reason)
    }
  }

  /** Fires every signal, since revocations are no longer noticed after this. */
  close(): void {
    for (const allowed of this.#open) {
      this.#fire(allowed, new AuthError('ERR_SESSION_EXPIRED', 'integrated-auth was closed'))
    }
  }

  #fire(allowed: AllowedRequest, reason: AuthError): void {
    this.#drop(allowed)
    allowed.controller?.abort(reason)
  }

  #drop(allowed: AllowedRequest): void {
    this.#open.delete(allowed)
    if (this.#open.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
