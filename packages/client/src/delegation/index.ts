import type { KdcClient } from '@integrated-auth/kdc'
import { LRUCache } from 'lru-cache'
import { userToImpersonate } from '../context/settings.ts'
import { CookieJars } from '../fetch/cookies.ts'
import { type Fetch, pooledFetch } from '../fetch/create-fetch.ts'
import { type FetchOptions, fetchSettings, type SignInSettings } from '../fetch/options.ts'
import { dispatchingFetch } from '../fetch/platform-fetch.ts'
import { ConnectionPool } from '../fetch/pool.ts'
import { safeResponse } from './safe-response.ts'

export interface ActingUser {
  name: string
  realm: string
  sid?: string | undefined
}

const MAX_USERS = 1000
/** Matches the ticket cache, so a back end's session cookie outlives the user's rights no longer than a ticket does. */
const COOKIE_LIFETIME = 15 * 60_000

/** A `fetch` for each user, by constrained delegation. They share the bounds on tickets and on idle connections. */
export class UserFetches {
  readonly #kdc: KdcClient
  readonly #server: SignInSettings
  readonly #pool: ConnectionPool
  readonly #cookies = new LRUCache<string, CookieJars>({ max: MAX_USERS, ttl: COOKIE_LIFETIME })
  readonly #platformFetch: Fetch = dispatchingFetch()

  /** The caller remains responsible for closing `kdc`. */
  constructor(kdc: KdcClient, { tls }: Pick<FetchOptions, 'tls'> = {}) {
    const settings = fetchSettings({ tls })
    this.#kdc = kdc
    this.#server = settings.server
    this.#pool = new ConnectionPool(settings)
  }

  /** The returned fetch uses the shared pool, so it needs no closing. */
  as(user: ActingUser): Fetch {
    const impersonate = userToImpersonate('The identity', user)
    const credentials = { mechanism: 'kerberos', kdc: this.#kdc, impersonate, mutual: true, delegate: false } as const
    const id = JSON.stringify(impersonate)
    const cookies = (): CookieJars => {
      const jar = this.#cookies.get(id) ?? new CookieJars()
      this.#cookies.set(id, jar, { noUpdateTTL: true })
      return jar
    }
    const fetch = pooledFetch(
      this.#pool,
      { id, settings: { ...this.#server, credentials }, cookies },
      this.#platformFetch,
    )
    return async (input, init) => safeResponse(await fetch(input, init))
  }

  close(): Promise<void> {
    this.#cookies.clear()
    return this.#pool.close()
  }
}
