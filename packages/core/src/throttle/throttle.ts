import { randomBytes } from 'node:crypto'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import type { Directory, Store } from '../contracts/index.ts'
import { digest } from '../digest.ts'
import { networkTag } from '../network.ts'
import { otherForest } from '../other-forest.ts'
import { type CountRef, InFlightAttempts } from './in-flight.ts'
import {
  type Counter,
  type Limits,
  limitsFor,
  type ThrottleOptions,
  type ThrottleSettings,
  throttleSettings,
} from './limits.ts'
import { normalizeName, provesAccountExists } from './names.ts'

export type { ThrottleOptions }

/** Where an attempt comes from. */
export interface AttemptSource {
  address: string
  /** See `DeviceCookies.ownerOf()`. */
  browser?: string
}

const DAY = 24 * 3_600_000
const KNOWN_FOR = 7 * DAY
const UNLOCK_KEPT_FOR = 366 * DAY

/** Counts failed password attempts in the store, and refuses those past the limits in limits.ts. */
export class Throttle {
  readonly #settings: ThrottleSettings
  readonly #store: Store
  readonly #directory: Directory | undefined
  readonly #inFlight = new InFlightAttempts()

  constructor(options: ThrottleOptions | undefined, store: Store, directory?: Directory) {
    this.#directory = directory
    this.#settings = throttleSettings(options)
    this.#store = store
  }

  async attempt<T>(user: string, { address, browser }: AttemptSource, check: () => Promise<T>): Promise<T> {
    const name = this.#accountName(user)
    const [account, network] = [digest(name), networkTag(address)]
    const knownKey = `known:${account}:${network}`
    const [known, knownBefore, unlock] = await Promise.all([
      this.#get(knownKey),
      this.#hasLegacyKnownKey(name, address, knownKey),
      this.#get(`unlock:${account}`),
      // A full or read-only Redis still answers reads, and would let attempts through that it cannot count.
      this.#store.set('throttle', 'writable', '1', 1000),
    ])
    const origin = {
      account: unlock === undefined ? account : `${account}.${unlock}`,
      network,
      browser,
      knownNetwork: known !== undefined || knownBefore,
      unlocked: unlock !== undefined && (await this.#get(`unlocked:${account}`)) !== undefined,
    }
    const storeName = (ttl: number): Promise<void> =>
      this.#store.set('throttle', `name:${account}`, user.trim().slice(0, 256), ttl)
    const result = await this.#runWithinLimits(limitsFor(origin, this.#settings), check, storeName)
    if (known === undefined)
      await Promise.all([this.#store.set('throttle', knownKey, '2', KNOWN_FOR), storeName(KNOWN_FOR)])
    return result
  }

  /** The name to log, if it is known to be an account's. An unknown name may be a password typed in the wrong field. */
  async loggableName(user: string, error: unknown): Promise<string | undefined> {
    if (!isRefusal(error) || error.code === 'ERR_ACCOUNT_UNKNOWN') return undefined
    return this.#get(`name:${digest(this.#accountName(user))}`).catch(() => undefined)
  }

  /** A store cannot list the addresses that have a count, so the account's counters all get new keys. */
  async unlock(user: string): Promise<void> {
    const name = this.#accountName(user)
    if (/^S-1(-\d+){2,}$/.test(name)) throw configError('unlock() takes the name that the user types, and no SID')
    const account = digest(name)
    await this.#store.set('throttle', `unlocked:${account}`, '1', this.#settings.window)
    await this.#store.set('throttle', `unlock:${account}`, randomBytes(6).toString('base64url'), UNLOCK_KEPT_FOR)
  }

  /**
   * Only a forest that is known to be another one makes another account. A controller may overlook an unknown domain, and
   * the domains of one forest share their UPN suffixes, so `kid@corp.test` may be `CHILD\kid`.
   */
  #accountName(typed: string): string {
    const forest = otherForest(this.#directory, this.#directory?.trusts?.realmOfName(typed))
    return forest === undefined ? normalizeName(typed) : `${normalizeName(typed)}@${forest}`
  }

  async #runWithinLimits<T>(
    { paths, always }: Limits,
    check: () => Promise<T>,
    storeName: (ttl: number) => Promise<void>,
  ): Promise<T> {
    const all = [...new Set([...always, ...paths.flat()])]
    const refs = new Map(all.map((counter) => [counter, this.#inFlight.acquire(counter.key)]))
    const refOf = (counter: Counter): CountRef => refs.get(counter) as CountRef
    try {
      const remaining = await this.#readRemaining(all)
      const path = paths.find((counters) => counters.every((one) => remaining(one) > 0)) ?? (paths.at(-1) as Counter[])
      const counted = [...new Set([...always, ...path])]
      const allowances = path.map((one) => ({ name: one.name, ref: refOf(one), remaining: remaining(one) }))
      const exhausted = await this.#inFlight.begin(allowances, counted.map(refOf))
      if (exhausted !== undefined) throw this.#throttledError(exhausted.name)
      let failed = false
      try {
        return await check()
      } catch (error) {
        // Every refusal counts alike, or the throttle would tell a right password from a wrong one.
        if (!isRefusal(error)) throw error
        failed = true
        const { window } = this.#settings
        const writes = counted.map(({ key, extend }) => this.#store.increment(key, window, { extend }))
        await Promise.all([...writes, provesAccountExists(error) && storeName(window)])
        throw error
      } finally {
        this.#inFlight.end(counted.map(refOf), failed)
      }
    } finally {
      for (const [{ key }, ref] of refs) this.#inFlight.release(key, ref)
    }
  }

  async #readRemaining(counters: Counter[]): Promise<(counter: Counter) => number> {
    const counts = await Promise.all(counters.map(({ key }) => this.#get(key)))
    return (counter) => counter.limit - Number(counts[counters.indexOf(counter)] ?? 0)
  }

  /** The first release left punctuation out of names, counted each IPv6 address separately, and wrote the value 1. */
  async #hasLegacyKnownKey(name: string, address: string, knownKey: string): Promise<boolean> {
    const key = `known:${digest(name.replace(/[^\p{L}\p{N}]/gu, ''))}:${digest(address)}`
    return key !== knownKey && (await this.#get(key)) === '1'
  }

  #get(key: string): Promise<string | undefined> {
    return this.#store.get('throttle', key)
  }

  #throttledError(what: string): AuthError {
    const retryAfter = Math.ceil(this.#settings.window / 1000)
    return new AuthError('ERR_THROTTLED', `Too many failed guesses for this ${what}`, { details: { retryAfter } })
  }
}

function isRefusal(error: unknown): error is AuthError {
  return error instanceof AuthError && error.status < 500
}
