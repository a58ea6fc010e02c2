import { validateHeaderName, validateHeaderValue } from 'node:http'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { checkOptions } from '@integrated-auth/protocols/options'
import type { Identity } from '../contracts/index.ts'
import type { AuthRefusal } from '../flow/outcome.ts'
import type { RouteGuard } from '../flow/route-guard.ts'
import { hasDotSegment } from '../request/dot-segments.ts'
import { queryOf } from '../request/links.ts'
import { policyFor, type RoutePolicy } from '../request/policy.ts'
import type { AuthRequest, Respond, ResponseHeaders } from '../request/types.ts'
import { type Responder, respond } from '../response/responder.ts'
import { deferRefusal, replayRefusal, toNginxHeaders } from './deferred-refusal.ts'
import type { Endpoint } from './session.ts'

export interface ForwardAuthOptions {
  /** Turns the identity into headers for the proxy to copy: an emitter of `integrated-auth/proxy`. */
  emit: ((identity: Identity, incoming: { cookie?: string }) => Record<string, string | string[] | undefined>) & {
    /** Those that are sent empty when they have no value. */
    headerNames?: readonly string[]
  }
}

export interface ForwardAuthDependencies {
  prefix: string
  guard: RouteGuard
  responder: Responder
}

const REMEDY = "Correct the proxy's configuration; docs/proxies.md has one each for nginx, Caddy and Traefik."
const EMPTY_FIRST_SEGMENT = /^\/(?:[/;\\]|%2f|%5c|%3b)/i

/** `GET /auth/verify` checks the request that a proxy describes. `GET /auth/refusal` builds the error page for nginx. */
export function forwardAuthEndpoints(options: ForwardAuthOptions, dependencies: ForwardAuthDependencies): Endpoint[] {
  checkOptions('forwardAuth', options, ['emit'])
  const { emit } = options
  if (typeof emit !== 'function') {
    throw configError('forwardAuth.emit must be a function, such as an emitter of integrated-auth/proxy')
  }
  const { prefix, guard, responder } = dependencies

  async function decide(request: AuthRequest, subrequest: AuthRequest): Promise<Respond | AuthRefusal> {
    const decision = await guard.decide(request, policyFor(policyOf(subrequest), request))
    if (decision.type !== 'allow') return decision
    const { cookie } = subrequest.headers
    // We never see the app's response. Back can show whatever was opened as a page, so that is never stored.
    const isPrivatePage = decision.private && request.headers.accept?.includes('text/html')
    const noStore = isPrivatePage || decision.headers?.['set-cookie'] !== undefined
    const caching = noStore ? 'private, no-store' : decision.private ? 'private' : ''
    // Empty values too: for a missing header, Caddy would send its placeholder text or the client's own header.
    const headers: ResponseHeaders = { 'x-auth-cache-control': caching, cookie: '' }
    for (const name of emit.headerNames ?? []) headers[name] = ''
    for (const [name, value = ''] of Object.entries(emit(decision.identity as Identity, cookie ? { cookie } : {}))) {
      validateHeaderName(name)
      validateHeaderValue(name, String(value))
      headers[name.toLowerCase()] = value
    }
    return respond(200, { ...headers, ...decision.headers })
  }

  async function verify(subrequest: AuthRequest): Promise<Respond> {
    const request = originalRequest(subrequest)
    const decided = await guard.checkOrigin(request, () => decide(request, subrequest))
    const refused = decided.type === 'refused' ? decided : {}
    let result = decided.type === 'refused' ? guard.refuse(request, decided) : decided
    // To a proxy every 2xx means "let it through", and the answer to a preflight must not.
    if (result.status === 204) result = respond(403, undefined)
    if (subrequest.headers['x-auth-proxy'] !== 'nginx') return result
    return result.status === 200 ? respond(200, toNginxHeaders(result.headers)) : deferRefusal(result, request, refused)
  }

  return [
    { method: 'GET', path: `${prefix}/verify`, handle: verify },
    {
      method: 'GET',
      path: `${prefix}/refusal`,
      handle: (subrequest) =>
        replayRefusal(subrequest.headers['x-auth-refusal'], (id) => originalRequest(subrequest, id), responder),
    },
  ]
}

function policyOf({ url, headers }: AuthRequest): RoutePolicy {
  // A browser that calls this route itself sends neither, and must not see the headers meant for the upstream.
  if (!headers['x-forwarded-method'] || !headers['x-forwarded-uri']) {
    const message = 'The forward-auth endpoint needs X-Forwarded-Method and X-Forwarded-Uri'
    throw new AuthError('ERR_REQUEST_MALFORMED', message, { remedy: REMEDY })
  }
  const page = String(headers['x-forwarded-uri'])
  const proxy = headers['x-auth-proxy']
  // These pick the role by their own reading of the path, and the app may read it otherwise. nginx checks that itself.
  const needsPathCheck = proxy === 'caddy' || proxy === 'traefik'
  if (needsPathCheck && (hasDotSegment(page) || EMPTY_FIRST_SEGMENT.test(page))) {
    throw new AuthError('ERR_REQUEST_MALFORMED', 'The path has a dot segment, or an empty first segment', {
      remedy: 'Link to the plain path.',
    })
  }
  const query = queryOf(url)
  // A proxy that names itself writes the whole query. Another may pass the page's on, as Caddy does by default.
  const mayBePageQuery = proxy !== 'nginx' && !needsPathCheck && String(query) === String(queryOf(page))
  if ([...query.keys()].some((name) => name !== 'role' && name !== 'sharedCache')) {
    if (mayBePageQuery) return { access: 'required' }
    // A misspelt "role" in the proxy's configuration must not let every user in.
    const message = 'The forward-auth endpoint takes no parameter but "role" and "sharedCache"'
    throw new AuthError('ERR_REQUEST_MALFORMED', message, { remedy: REMEDY })
  }
  // In doubt the stricter reading holds, or a user could drop a role by repeating it in the page's address.
  const roles = query.has('role') ? query.getAll('role') : undefined
  return { access: 'required', roles, sharedCache: !mayBePageQuery && query.get('sharedCache') === 'true' }
}

/** The browser's request, rebuilt from the headers of the proxy's subrequest. */
function originalRequest(subrequest: AuthRequest, id: string = subrequest.id): AuthRequest {
  const { headers, address, peer, secure, host, mountPath, log, connection } = subrequest
  const url = String(headers['x-forwarded-uri'] ?? '/')
  return {
    method: String(headers['x-forwarded-method'] ?? subrequest.method),
    url,
    publicUrl: url,
    id,
    headers,
    address,
    peer,
    secure,
    host,
    mountPath,
    log,
    connection,
    certificate: () => subrequest.certificate(),
    readFields: () => subrequest.readFields(),
  }
}
