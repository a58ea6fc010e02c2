import { AsyncLocalStorage } from 'node:async_hooks'
import { type Allow, decisionOf, rememberDecision } from '@integrated-auth/core'
import type { RequestLifetime } from './request-lifetime.ts'

/** A request that was let in, and whose handler has not returned yet. */
export interface RunningRequest {
  readonly request: Request
  readonly address: string
  readonly lifetime: RequestLifetime
  /** The latest decision that names a user. */
  decision: Allow
}

/**
 * Recognises a request that reaches a second guard, whose token is already spent. Middleware in between may have
 * replaced the Request with a copy, as Hono's bodyLimit does.
 */
export class RunningRequests {
  readonly #byRequest = new Map<Request, RunningRequest>()
  readonly #context = new AsyncLocalStorage<RunningRequest>()
  #contextUsers = 0

  /** A copy counts only when it comes from inside the original's handler. From anywhere else it is a replay. */
  find(request: Request, address: string): RunningRequest | undefined {
    const same = this.#byRequest.get(request)
    if (same !== undefined) return same
    const outer = this.#context.getStore()
    if (outer === undefined || this.#byRequest.get(outer.request) !== outer) return undefined
    return outer.address === address && isCopy(request, outer.request) ? outer : undefined
  }

  /** Runs the handler of the outermost guard. */
  async run<T>(running: RunningRequest, handler: () => T | Promise<T>): Promise<T> {
    this.#byRequest.set(running.request, running)
    try {
      return await handler()
    } finally {
      this.#byRequest.delete(running.request)
    }
  }

  /** Before Node 24 an enabled AsyncLocalStorage slows every promise, so it is on only while a sign-in's handler runs. */
  async withSpentToken<T>(running: RunningRequest, handler: () => T | Promise<T>): Promise<T> {
    this.#contextUsers++
    try {
      return await this.#context.run(running, handler)
    } finally {
      if (--this.#contextUsers === 0) this.#context.disable()
    }
  }

  /**
   * Lets `signal()` take a copy that no guard has seen. Parallel requests of one session look alike, so its signal is
   * watched until all of them are over.
   */
  markCopy(request: object): void {
    if (!(Object(request).headers instanceof Headers) || decisionOf(request) !== undefined) return
    const originals = [...this.#byRequest.values()].filter((running) => isCopy(request as Request, running.request))
    const original = originals.find(({ decision }) => decision.identity !== null) ?? originals[0]
    if (original === undefined) return
    let open = originals.length
    rememberDecision(request, original.decision, {
      once(event, listener): void {
        for (const { lifetime } of originals) lifetime.once(event, () => --open === 0 && listener())
      },
    })
  }
}

function isCopy(copy: Request, original: Request): boolean {
  const same = (name: string): boolean => copy.headers.get(name) === original.headers.get(name)
  return copy.method === original.method && same('authorization') && same('cookie')
}
