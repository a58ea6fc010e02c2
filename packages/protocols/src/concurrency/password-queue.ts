import { AuthError } from '../errors/index.ts'
import { Semaphore } from './semaphore.ts'

/** The wait ends before the 60 seconds after which most proxies give up on a request. */
export const PASSWORD_QUEUE: { maxWaiting: number; maxWaitMs: number } = { maxWaiting: 1000, maxWaitMs: 50_000 }

/** This many failures in a row are an outage, however quickly each came. */
const MAX_FAILURES = 16

/** How the checks for one domain have gone, kept while any is running or waiting. */
interface DomainState {
  refs: number
  answers: number
  failuresInARow: number
  outage: { error: unknown } | undefined
}

/** Programs match on these, so each kind of check keeps the code that it has always had for a full queue. */
export type BusyCode = 'ERR_BUSY' | 'ERR_VERIFIER_BUSY' | 'ERR_NETLOGON_BUSY'

export function passwordQueueError(code: BusyCode, reason: 'full' | 'timeout'): AuthError {
  const { maxWaiting, maxWaitMs } = PASSWORD_QUEUE
  const message =
    reason === 'full'
      ? `${maxWaiting} password checks are waiting already`
      : `A password check waited ${maxWaitMs / 1000} seconds for its turn`
  return new AuthError(code, message)
}

/**
 * Runs a few password checks at once, and queues the rest. A check starts its own timeout when its turn comes, so that
 * the timeout measures the controller and not our backlog.
 */
export class PasswordQueue {
  readonly #slots: Semaphore
  readonly #timeout: number
  readonly #domains = new Map<string, DomainState>()

  /** `timeout` is the one that the checks apply themselves. */
  constructor(maxRunning: number, timeout: number, code: BusyCode = 'ERR_VERIFIER_BUSY') {
    this.#slots = new Semaphore({
      maxRunning,
      maxWaiting: PASSWORD_QUEUE.maxWaiting,
      whenBusy: (reason) => passwordQueueError(code, reason),
    })
    this.#timeout = timeout
  }

  /** When a domain turns out to be down, those who were waiting for it get that error, and not a timeout each. */
  async run<T>(check: () => Promise<T>, domain = ''): Promise<T> {
    const state = this.#domains.get(domain) ?? { refs: 0, answers: 0, failuresInARow: 0, outage: undefined }
    this.#domains.set(domain, state)
    state.refs++
    const earlier = state.outage
    const start = (): Promise<T> =>
      state.outage && state.outage !== earlier ? Promise.reject(state.outage.error) : this.#observe(check, state)
    try {
      return await this.#slots.run(start, PASSWORD_QUEUE.maxWaitMs)
    } finally {
      if (--state.refs === 0) this.#domains.delete(domain)
    }
  }

  async #observe<T>(check: () => Promise<T>, state: DomainState): Promise<T> {
    const [startedAt, answersBefore] = [performance.now(), state.answers]
    let failure: AuthError | undefined
    try {
      return await check()
    } catch (error) {
      if (error instanceof AuthError && error.status === 503) failure = error
      throw error
    } finally {
      if (failure === undefined)
        Object.assign(state, { answers: state.answers + 1, failuresInARow: 0, outage: undefined })
      else if (state.answers === answersBefore) {
        const wasSlow = performance.now() - startedAt >= this.#timeout / 2
        if (++state.failuresInARow >= MAX_FAILURES || wasSlow) state.outage = { error: failure }
      }
    }
  }
}
