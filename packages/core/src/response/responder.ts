import { STATUS_CODES } from 'node:http'
import { type AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { Cookies } from '../request/cookies.ts'
import type { Links } from '../request/links.ts'
import type { AuthRequest, Respond, ResponseHeaders } from '../request/types.ts'
import { challengesFor } from './challenges.ts'
import type { Fallback } from './fallback.ts'
import { defaultPage, escapeHtml, type PageContext, withNotice } from './page.ts'

/** A forward proxy authenticates as an origin server does, but with another status and other headers (RFC 9110 11.6, 11.7). */
export interface AuthHeaderNames {
  status: 401 | 407
  challengeHeader: string
  credentialsHeader: string
}

export const ORIGIN_HEADERS: AuthHeaderNames = {
  status: 401,
  challengeHeader: 'www-authenticate',
  credentialsHeader: 'authorization',
}
export const PROXY_HEADERS: AuthHeaderNames = {
  status: 407,
  challengeHeader: 'proxy-authenticate',
  credentialsHeader: 'proxy-authorization',
}

/** What the response to a refused request depends on. */
export interface ResponseContext {
  /** The user asked to sign in, so neither a logout nor earlier failures hold the challenge back. */
  explicit?: boolean
  /** What failed: something the browser asks for in a pop-up, or the form. */
  tried?: 'challenge' | 'form'
  /** Where to go after a sign-in from the page. Default: the request's own URL. */
  next?: string
  /** What was typed into the form, which shows it again. */
  username?: string
  /** A scheme and a token that tells the client what went wrong. */
  token?: string
  /** Set before the refusal, such as a final token. A 401 leaves them out, since they reveal that the password was right. */
  headers?: ResponseHeaders
}

export interface ResponderSettings {
  headerNames: AuthHeaderNames
  schemes: readonly string[]
  links: Links
  fallback: Fallback
  /** A proxy has none: the cookies that pass through it are other sites'. */
  cookies: Cookies | undefined
  /** Whether one of these session cookies was issued for a password. */
  hasPasswordSession(tokens: string[]): boolean
}

const RETRY_SECONDS = 5
const BASIC = 'Basic realm="Windows account", charset="UTF-8"'
/** A 401 must name a scheme (RFC 9110 15.5.2). We do accept this one, and it opens no pop-up. */
const NO_POPUP_CHALLENGE = 'Bearer realm="integrated-auth"'

// Added with Object.assign: after a spread, each new property costs V8 microseconds and long-lived garbage.
const NO_STORE: ResponseHeaders = { 'cache-control': 'no-store' }
const JSON_TYPE: ResponseHeaders = { 'content-type': 'application/json; charset=utf-8' }

const REASONS: Record<number, PageContext['reason']> = { 403: 'forbidden', 429: 'throttled', 503: 'unavailable' }

/** Writes every response that the core gives by itself. None says more than its status and the request id. */
export class Responder {
  readonly #settings: ResponderSettings

  constructor(settings: ResponderSettings) {
    this.#settings = settings
  }

  /** The 401 for a request whose sender is not known. */
  challenge(request: AuthRequest, context: ResponseContext = {}): Respond {
    const { headerNames, schemes, fallback, cookies, hasPasswordSession } = this.#settings
    const { explicit = false, tried, token } = context
    const state = cookies?.challengeState(request) ?? { signedOut: false, failures: 0 }
    const signedOut = state.signedOut && !explicit
    const failures = tried === 'challenge' ? state.failures + 1 : explicit ? 0 : state.failures
    const typedPassword = cookies !== undefined && hasPasswordSession(cookies.session.read(request))
    const send = challengesFor({
      explicit,
      tried,
      signedOut,
      typedPassword,
      tooManyFailures: failures >= fallback.maxFailures,
      appAgrees: () => this.#mayChallenge(request),
    })
    const offered = send === 'all' ? schemes.map((scheme) => (token?.startsWith(`${scheme} `) ? token : scheme)) : []
    if (send !== 'none' && fallback.accepts('basic', request)) offered.push(BASIC)
    const headers: ResponseHeaders = {
      [headerNames.challengeHeader]: offered.length === 0 ? NO_POPUP_CHALLENGE : offered,
    }
    if (cookies !== undefined && !signedOut && failures !== state.failures) {
      headers['set-cookie'] = cookies.failures(request, failures)
    }
    // The mark of a logout stays through a later sign-in by password, whose session has not been signed out.
    const reason = tried !== undefined ? 'failed' : signedOut && !typedPassword ? 'signed-out' : 'sign-in'
    return this.#errorResponse(request, headerNames.status, headers, reason, context)
  }

  refusal(request: AuthRequest, error: AuthError, context: ResponseContext): Respond {
    const { status } = error
    if (status === 401) return this.challenge(request, context)
    const headers: ResponseHeaders = { ...context.headers }
    if (status === 429 || status === 503) headers['retry-after'] = String(error.details.retryAfter ?? RETRY_SECONDS)
    return this.#errorResponse(request, status, headers, REASONS[status] ?? 'error', context)
  }

  page(
    request: AuthRequest,
    status: number,
    headers: ResponseHeaders,
    reason: PageContext['reason'],
    context: ResponseContext,
  ): Respond {
    const { links, fallback, schemes } = this.#settings
    const { next = links.currentUrl(request), username = '' } = context
    const pageContext: PageContext = {
      reason,
      status,
      formAction: fallback.accepts('form', request) ? links.route(request, 'login', next) : undefined,
      ssoAction:
        schemes.length > 0 || fallback.accepts('basic', request) ? links.route(request, 'sso', next) : undefined,
      logoutAction: links.route(request, 'logout', next),
      username: escapeHtml(username),
      requestId: safeId(request),
    }
    const custom = this.#customPage(request, pageContext)
    const policy = custom === undefined ? "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; " : ''
    const pageHeaders: ResponseHeaders = {
      ...headers,
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': `${policy}frame-ancestors 'none'`,
      // Under no-referrer, which helmet sets, a browser posts the form with "Origin: null".
      'referrer-policy': 'same-origin',
    }
    return respond(
      status,
      pageHeaders,
      withNotice(custom ?? defaultPage(pageContext, fallback.hasForm), fallback.testNotice),
    )
  }

  #errorResponse(
    request: AuthRequest,
    status: number,
    headers: ResponseHeaders,
    reason: PageContext['reason'],
    context: ResponseContext,
  ): Respond {
    if (this.#settings.headerNames === ORIGIN_HEADERS && request.headers.accept?.includes('text/html')) {
      return this.page(request, status, headers, reason, context)
    }
    return json(status, headers, { statusCode: status, error: STATUS_CODES[status], requestId: safeId(request) })
  }

  // These two run while an error response is being built, so their own errors can only be logged.
  #mayChallenge(request: AuthRequest): boolean {
    return logIfThrows(request, 'fallback.challenge', () => this.#settings.fallback.mayChallenge(request)) ?? true
  }

  #customPage(request: AuthRequest, context: PageContext): string | undefined {
    const { page } = this.#settings.fallback
    return page && logIfThrows(request, 'fallback.page', () => String(page(context)))
  }
}

export function respond(status: number, headers: ResponseHeaders | undefined, body = ''): Respond {
  return { type: 'respond', status, headers: Object.assign({}, headers, NO_STORE), body }
}

export function json(status: number, headers: ResponseHeaders | undefined, value: object): Respond {
  return respond(status, Object.assign({}, headers, JSON_TYPE), JSON.stringify(value))
}

/** A framework may take the id from a request header. */
function safeId(request: AuthRequest): string {
  return request.id.slice(0, 128).replace(/[^\w.:-]/g, '_')
}

function logIfThrows<T>(request: AuthRequest, option: string, call: () => T): T | undefined {
  try {
    return call()
  } catch (error) {
    request.log.error({ code: 'ERR_INTERNAL' }, `${option} failed: ${messageOf(error)}`)
    return undefined
  }
}
