import { setTimeout as sleep } from 'node:timers/promises'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { RedisDriver } from './redis-clients.ts'

/** Commands sent and not yet answered. A frozen server must not make them pile up without end. */
const MAX_UNANSWERED = 10_000

/** One client, with a time limit on each command and our errors in place of its own. */
export class RedisLink {
  readonly driver: RedisDriver
  readonly #timeout: number
  #unanswered = 0
  #lastError: unknown
  // A client with no listener ends the process when its connection drops.
  readonly #onError = (error: unknown): void => {
    this.#lastError = error
  }

  constructor(driver: RedisDriver, timeout: number) {
    this.driver = driver
    this.#timeout = timeout
    driver.client.on('error', this.#onError)
  }

  async send(key: string, command: string[]): Promise<unknown> {
    if (!this.driver.ready()) throw unavailable('the client is not connected', this.#lastError)
    if (this.#unanswered >= MAX_UNANSWERED) throw unavailable('too many commands are waiting')
    const timeout = this.#timeout
    try {
      const reply = this.driver.send(key, command).finally(() => this.#unanswered--)
      this.#unanswered++
      return await withTimeLimit(reply, { timeout }, () => Promise.reject(new Error(`no answer within ${timeout} ms`)))
    } catch (error) {
      if (/\bOOM\b/.test(messageOf(error))) throw new AuthError('ERR_STORE_FULL', 'Redis has reached maxmemory')
      throw unavailable(messageOf(error), error)
    }
  }

  /** Waits for a client that is connecting. The kinds of client have no event for it in common. */
  async waitUntilReady(milliseconds: number): Promise<void> {
    const end = performance.now() + milliseconds
    while (this.driver.open() && !this.driver.ready() && performance.now() < end) await sleep(10)
  }

  /** Removes our listener. The app closes its client itself. */
  release(): void {
    this.driver.client.off('error', this.#onError)
  }
}

function unavailable(reason: string, cause?: unknown): AuthError {
  return new AuthError('ERR_STORE_UNAVAILABLE', `Redis cannot be used: ${reason}`, { cause })
}
