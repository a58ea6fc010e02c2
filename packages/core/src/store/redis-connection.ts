import { setTimeout as sleep } from 'node:timers/promises'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { Logger } from '../contracts/index.ts'
import { duplicateDriver, endClient, type RedisDriver } from './redis-clients.ts'
import { RedisLink } from './redis-link.ts'

const RETRY_DELAY_MS = 1000
/** Times the command timeout. Connecting takes several round trips, and for a cluster several nodes. */
const CONNECT_TIMEOUT_FACTOR = 3

/**
 * The connection to the primary. After a failover, a client can stay connected to a demoted or silent node. We must not
 * reconnect the app's client, so we switch to a duplicate of it, which makes a new connection.
 */
export class RedisConnection {
  readonly #appLink: RedisLink
  readonly #timeout: number
  readonly #probeKey: string
  #link: RedisLink
  #candidate: RedisLink | undefined
  #nextRetryAt = 0
  #closed = false
  /** The database that the app chose with SELECT, which a duplicate does not inherit. */
  #database: number | undefined
  #log: Logger | undefined

  constructor(driver: RedisDriver, timeout: number, probeKey: string) {
    this.#appLink = new RedisLink(driver, timeout)
    this.#link = this.#appLink
    this.#timeout = timeout
    this.#probeKey = probeKey
  }

  async start(log: Logger): Promise<void> {
    this.#log = log
    await this.#appLink.waitUntilReady(CONNECT_TIMEOUT_FACTOR * this.#timeout)
    if (!this.#appLink.driver.supportsSelect) return
    const database = /\bdb=(\d+)/.exec(await this.queryServer('CLIENT', 'INFO'))?.[1]
    if (database !== undefined) this.#database = Number(database)
  }

  /** `key` picks the shard. */
  async send(key: string, command: string[]): Promise<unknown> {
    // The app has closed its client, and expects no connection to be left.
    if (this.#link !== this.#appLink && !this.#appLink.driver.open()) this.#use(this.#appLink)
    try {
      return await this.#link.send(key, command)
    } catch (error) {
      if (isUnavailable(error)) void this.#recover()
      throw error
    }
  }

  /** Runs an informational command. Empty if the server forbids it or does not know it. */
  queryServer(...command: string[]): Promise<string> {
    return this.#link.send(this.#probeKey, command).then(String, () => '')
  }

  close(): void {
    this.#closed = true
    this.#use(this.#appLink)
    if (this.#candidate !== undefined) endClient(this.#candidate.driver)
    this.#appLink.release()
  }

  async #recover(): Promise<void> {
    if (performance.now() < this.#nextRetryAt || !this.#isInUse()) return
    this.#nextRetryAt = Number.POSITIVE_INFINITY
    try {
      if ((await this.#isWritable(this.#link)) || !this.#isInUse()) return
      const duplicate = duplicateDriver(this.#appLink.driver)
      if (duplicate === undefined) return
      const candidate = new RedisLink(duplicate, this.#timeout)
      this.#candidate = candidate
      const limit = sleep(CONNECT_TIMEOUT_FACTOR * this.#timeout, undefined, { ref: false })
      await Promise.race([duplicate.client.connect(), limit])
      if (this.#database !== undefined) await Promise.race([duplicate.client.select(this.#database), limit])
      if (!(await this.#isWritable(candidate)) || !this.#isInUse()) return
      this.#candidate = undefined
      this.#use(candidate)
      this.#log?.warn({}, "The Redis client's connection takes no writes. The store goes on with one of its own")
    } catch {
      // The next command that fails causes another try.
    } finally {
      if (this.#candidate !== undefined) endClient(this.#candidate.driver)
      this.#candidate = undefined
      this.#nextRetryAt = performance.now() + RETRY_DELAY_MS
    }
  }

  #isInUse(): boolean {
    return !this.#closed && this.#appLink.driver.open()
  }

  #isWritable(link: RedisLink): Promise<boolean> {
    return link.send(this.#probeKey, ['SET', this.#probeKey, '1', 'PX', '1000']).then(
      () => true,
      (error: unknown) => !isUnavailable(error),
    )
  }

  #use(link: RedisLink): void {
    if (this.#link !== this.#appLink) endClient(this.#link.driver)
    this.#link = link
  }
}

/** ERR_STORE_FULL does not count: a full Redis is still the primary. */
function isUnavailable(error: unknown): boolean {
  return error instanceof AuthError && error.code === 'ERR_STORE_UNAVAILABLE'
}
