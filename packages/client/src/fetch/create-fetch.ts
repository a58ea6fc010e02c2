import { AuthError, configError } from '@integrated-auth/protocols/errors'
import type { HttpReply, HttpRequest } from './connection.ts'
import { CookieJars } from './cookies.ts'
import { dispatcherFor } from './dispatcher.ts'
import { type FetchOptions, fetchSettings, type SignInSettings } from './options.ts'
import { dispatchingFetch } from './platform-fetch.ts'
import { ConnectionPool } from './pool.ts'
import { sendAsUser } from './send-as-user.ts'

export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>

/** Whom a fetch acts as. */
interface FetchUser {
  /** The pool's key, which keeps this user's connections apart from other users'. */
  id: string
  settings: SignInSettings
  cookies(): CookieJars
}

export interface AuthenticatedFetch extends Fetch {
  /** Ends every connection, running requests included. Idle connections never keep the process alive. */
  close(): Promise<void>
}

/** A `fetch` that signs in by Kerberos or NTLM when a server asks, and keeps the cookies that it gets. */
export function createFetch(options: FetchOptions = {}): AuthenticatedFetch {
  const settings = fetchSettings(options)
  const pool = new ConnectionPool(settings)
  const cookies = new CookieJars()
  // The global is taken now, so that the result can itself be installed in its place.
  const fetch = pooledFetch(pool, { id: '', settings: settings.server, cookies: () => cookies }, dispatchingFetch())
  function close(): Promise<void> {
    for (const peer of [settings.server, settings.proxy]) peer?.ownKdc?.close()
    return pool.close()
  }
  return Object.assign(fetch, { close })
}

export function pooledFetch(pool: ConnectionPool, user: FetchUser, platformFetch: Fetch): Fetch {
  async function sendRequest(request: HttpRequest, asUser: boolean): Promise<HttpReply> {
    const connection = pool.acquire(request.url, asUser ? user.id : undefined)
    const send = (): Promise<HttpReply> =>
      asUser ? sendAsUser(connection, request, user.settings, user.cookies()) : connection.send(request)
    try {
      const reply = await send().catch((error) =>
        connection.canRetry(request, error) ? send() : Promise.reject(error),
      )
      reply.body
        .once('end', () => pool.release(connection))
        .once('close', () => reply.body.readableEnded || pool.destroy(connection))
      return reply
    } catch (error) {
      pool.destroy(connection)
      throw error
    }
  }

  async function authenticatedFetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    if (init?.dispatcher)
      throw configError('This fetch makes its own connections. Use the options tls and proxy, not dispatcher')
    const given = input instanceof Request ? input : undefined
    const firstOrigin = new URL(given?.url ?? String(input)).origin
    let asUser = (init?.credentials ?? given?.credentials) !== 'omit'
    const streamed = Symbol.asyncIterator in Object(init?.body)
    const dispatcher: unknown = dispatcherFor((request) => {
      // After a redirect to another origin we stop signing in: that server chooses the next URL, even if it points
      // back.
      asUser &&= request.url.origin === firstOrigin
      return sendRequest(request, asUser)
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
