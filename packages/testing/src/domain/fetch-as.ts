import { type CookieJars, HandshakeCookies } from '@integrated-auth/client/cookies'
import { safeResponse } from '@integrated-auth/client/safe-response'
import { AuthError } from '@integrated-auth/protocols/errors'

const MAX_REDIRECTS = 20
const REDIRECTS = [301, 302, 303, 307, 308]

export interface TestFetchUser {
  /** A new token on each call, because a token works once. */
  authorization(): string
  cookies: CookieJars
}

/** Follows the rules of the real `fetchAs`, but over the global `fetch`, which tests can replace. */
export async function fetchAsUser(user: TestFetchUser, request: Request): Promise<Response> {
  const { origin } = new URL(request.url)
  const { signal } = request
  const headers = new Headers(request.headers)
  const redirect = request.redirect === 'error' ? 'error' : 'manual'
  let { url, method } = request
  let body = request.body && (await request.arrayBuffer())
  let asUser = request.credentials !== 'omit'
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const init = { method, headers, body, signal, redirect } as const
    const response = await (asUser ? sendAsUser(user, url, init) : fetch(url, init))
    const { status } = response
    const location = response.headers.get('location')
    if (request.redirect !== 'follow' || location === null || !REDIRECTS.includes(status)) {
      return safeResponse(hops === 0 ? response : Object.defineProperty(response, 'redirected', { value: true }))
    }
    await response.body?.cancel()
    url = new URL(location, url).href
    if (status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST') {
      method = 'GET'
      body = null
      for (const name of ['content-type', 'content-length']) headers.delete(name)
    }
    if (new URL(url).origin === origin) continue
    asUser = false
    for (const name of ['authorization', 'proxy-authorization', 'cookie']) headers.delete(name)
  }
  throw new TypeError(`${origin} redirected more than ${MAX_REDIRECTS} times`)
}

async function sendAsUser(user: TestFetchUser, url: string, init: RequestInit): Promise<Response> {
  const headers = new Headers(init.headers)
  const cookies = new HandshakeCookies(user.cookies, new URL(url))
  const { cookie } = cookies.header(headers.get('cookie') ?? undefined)
  if (cookie) headers.set('cookie', cookie)
  const signsIn = !headers.has('authorization')
  if (signsIn) headers.set('authorization', user.authorization())
  const response = await fetch(url, { ...init, headers })
  cookies.store(response.headers.getSetCookie())
  const challenge = response.headers.get('www-authenticate') ?? ''
  if (!signsIn || response.status !== 401) return response
  if (cookies.dropStateCookie({ status: 401, headers: { 'www-authenticate': challenge } })) {
    await response.body?.cancel()
    return sendAsUser(user, url, init)
  }
  if (!/\bnegotiate\b/i.test(challenge)) return response
  await response.body?.cancel()
  const message = `${new URL(url).origin} refused the ticket of testDomain(), which no real service takes`
  throw new AuthError('ERR_UNSUPPORTED', message, {
    remedy: 'Call a stub, or an app in this process whose domain is the same testDomain().',
  })
}
