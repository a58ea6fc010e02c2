import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { DNS_SILENCE_REMEDY } from '@integrated-auth/protocols/dns'
import { AuthError } from '@integrated-auth/protocols/errors'

/** A time limit that several steps share. It runs on the monotonic clock, which no `clock` option moves. */
export class Deadline {
  readonly timeout: number
  readonly #end: number

  constructor(timeout: number) {
    this.timeout = timeout
    this.#end = performance.now() + timeout
  }

  /** Whole milliseconds, never below zero. */
  get remaining(): number {
    return Math.max(0, Math.ceil(this.#end - performance.now()))
  }

  /** The ERR_DC_UNAVAILABLE for `what` not having answered in time. */
  error(what: string): AuthError {
    return new AuthError('ERR_DC_UNAVAILABLE', `${what} did not answer within ${Math.round(this.timeout)} ms`, {
      details: { timedOut: true },
      remedy: what === 'DNS' ? DNS_SILENCE_REMEDY : undefined,
    })
  }

  /** Stops waiting at the deadline. It does not stop `work`. */
  race<T>(work: Promise<T>, what: string): Promise<T> {
    return withTimeLimit(work, { timeout: this.remaining }, () => Promise.reject(this.error(what)))
  }
}
