import { AuthError, configError } from '@integrated-auth/protocols/errors'
import type { Incoming, Outgoing } from './connection.ts'
import { Cookies } from './cookies.ts'
import { dispatcherFor } from './dispatcher.ts'
import { type FetchOptions, fetchSettings, type SignInSettings } from './options.ts'
import { dispatchingFetch } from './platform-fetch.ts'
import { ConnectionPool } from './pool.ts'
import { sendAsUser } from './send-as-user.ts'

export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>

/** Whom a fetch acts as. */
interface User {
  /** Keeps the user's connections from those of others in the pool. */
  id: string
  settings: SignInSettings
  cookies(): Cookies
}

export interface AuthenticatedFetch extends Fetch {
  /** Ends every connection, running requests included. Idle connections never keep the process alive. */
  close(): Promise<void>
}

/** A `fetch` that signs in by Kerberos or NTLM when a server asks, and keeps the cookies that it gets. */
export function createFetch(options: FetchOptions = {}): AuthenticatedFetch {
  const settings = fetchSettings(options)
  const pool = new ConnectionPool(settings)
  const cookies = new Cookies()
  // The global is taken now, so that the result can itself be installed in its place.
  const fetch = fetchOver(pool, { id: '', settings: settings.server, cookies: () => cookies }, dispatchingFetch())
  function close(): Promise<void> {
    for (const peer of [settings.server, settings.proxy]) peer?.ownKdc?.close()
    return pool.close()
  }
  return Object.assign(fetch, { close })
}

export function fetchOver(pool: ConnectionPool, user: User, platformFetch: Fetch): Fetch {
  async function answer(request: Outgoing, asUser: boolean): Promise<Incoming> {
    const connection = pool.take(request.url, asUser ? user.id : undefined)
    const send = (): Promise<Incoming> =>
      asUser ? sendAsUser(connection, request, user.settings, user.cookies()) : connection.send(request)
    try {
      const reply = await send().catch((error) =>
        connection.mayRepeat(request, error) ? send() : Promise.reject(error),
      )
      reply.body
        .once('end', () => pool.giveBack(connection))
        .once('close', () => reply.body.readableEnded || pool.drop(connection))
      return reply
    } catch (error) {
      pool.drop(connection)
      throw error
    }
  }

  async function authenticatedFetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    if (init?.dispatcher)
      throw configError('This fetch makes its own connections. Use the options tls and proxy, not dispatcher')
    const given = input instanceof Request ? input : undefined
    const home = new URL(given?.url ?? String(input)).origin
    let asUser = (init?.credentials ?? given?.credentials) !== 'omit'
    const streamed = Symbol.asyncIterator in Object(init?.body)
    const dispatcher: unknown = dispatcherFor((request) => {
      // Once a redirect has left the origin, another server chooses the URL, even if it points back.
      asUser &&= request.url.origin === home
      return answer(request, asUser)
    }, streamed)
    try {
      // Node's types describe its own copy of undici, which takes the same dispatchers.
      return await platformFetch(input, { ...init, dispatcher: dispatcher as RequestInit['dispatcher'] })
    } catch (error) {
      throw error instanceof TypeError && error.cause instanceof AuthError ? error.cause : error
    }
  }

  return authenticatedFetch
}
