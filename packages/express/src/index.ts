import type { IncomingMessage, Server } from 'node:http'
import {
  AuthCore,
  type AuthOptions,
  type Decision,
  decisionOf,
  optionNames,
  parsePolicy,
  policyAt,
  type RouteAuth,
  type RoutePolicy,
  type WithDomain,
} from '@integrated-auth/core'
import {
  compileTrust,
  type Middleware,
  NodeHttpAdapter,
  PlainRequest,
  type ServerControls,
  send,
} from '@integrated-auth/core/node-http'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, optionalFunction } from '@integrated-auth/protocols/options'
import { type Mount, mountOf, type Routed } from './mount.ts'
import { appOf, expressTrust, serverOf } from './trust-proxy.ts'

export interface MiddlewareOptions extends AuthOptions {
  /** What each request needs: `false`, `'optional'` or `{ role }`. Default: a signed-in user. */
  route?: (request: IncomingMessage) => RouteAuth | undefined
  /** Addresses or subnets of proxies whose X-Forwarded- headers count. Default: Express's "trust proxy" setting. */
  trustProxy?: string | readonly string[]
  /** Is checked and set up at start-up and not at the first request, and closes the middleware with it. */
  server?: Server
}

export interface AuthMiddleware extends Middleware, ServerControls {
  /** Rejects when a role's name is unknown or an engine cannot load. Left unhandled, that ends the process. */
  readonly ready: Promise<void>
  close(): Promise<void>
}

/** Lets requireRole() answer as the middleware would have, even one from another copy of this package. */
const SEEN: unique symbol = Symbol.for('integrated-auth.admitted')
type SeenRequest = IncomingMessage & { [SEEN]?: { core: AuthCore; view: PlainRequest } }

const ROUTE = 'The result of route()'

/** Middleware for Express 4 and 5, Connect and plain `node:http`. It protects whatever comes after it. */
export function integratedAuth(options: MiddlewareOptions | WithDomain<MiddlewareOptions>): AuthMiddleware {
  checkOptions('integratedAuth()', options, [...optionNames, 'route', 'trustProxy', 'server'])
  const route = optionalFunction('route', options.route)
  const trust = compileTrust(options.trustProxy)
  const core = new AuthCore(options)
  const toAuthRequest = (request: IncomingMessage, mountPath?: string): PlainRequest =>
    new PlainRequest(request, trust ?? expressTrust(request), core.log, mountPath)
  const adapter = new NodeHttpAdapter(core, { toAuthRequest, decide })

  let serverChecked = false
  const checkServer = (server: Server | undefined): void => {
    serverChecked = true
    if (server === undefined) return
    core.checkHeaderLimit(
      server,
      'createServer({ maxHeaderSize: 80 * 1024 }, app) or node --max-http-header-size=81920',
    )
    adapter.watch(server)
    appOf(server)
  }
  if (options.server !== undefined) checkServer(options.server.once('close', () => void core.close()))

  function decide(request: SeenRequest): Decision | Promise<Decision> {
    if (!serverChecked) checkServer(serverOf(request))
    const mount = mountOf(request)
    const view = toAuthRequest(request, mount.path)
    const earlier = request[SEEN]?.core === core ? decisionOf(request) : undefined
    request[SEEN] = { core, view }
    return core.route(view, mount.url, () => policyOf(request, mount), earlier)
  }

  /** Asks `route()` about each place that dot segments may lead to, both in the whole URL and in the part after the mount. */
  function policyOf(request: Routed, { path, url }: Mount): RoutePolicy {
    if (route === undefined) return core.policy(undefined, ROUTE)
    const { originalUrl = url } = request
    return policyAt(originalUrl, (whole) =>
      whole === originalUrl
        ? policyAt(url, (rest) => routeAt(request, rest, rest === url ? whole : path + rest))
        : routeAt(request, url, whole),
    )
  }

  /** Calls `route()` as if the request had this URL. Under a wildcard mount, Express would show it "/" for every path. */
  function routeAt(request: Routed, rest: string, whole: string): RoutePolicy {
    const { url, originalUrl } = request
    request.url = rest
    if (originalUrl !== undefined) request.originalUrl = whole
    try {
      return core.policy(route?.(request), ROUTE)
    } finally {
      request.url = url
      if (originalUrl !== undefined) request.originalUrl = originalUrl
    }
  }

  return adapter.addControls(Object.assign(adapter.middleware, { ready: core.ready, close: () => core.close() }))
}

/** Answers 403 unless the user has one of the roles. It goes after integratedAuth(). */
export function requireRole(role: string | readonly string[]): Middleware {
  const { roles = [] } = parsePolicy({ role }, 'requireRole()')
  return (request, response, next) => {
    const known = (request as SeenRequest)[SEEN]
    if (known === undefined) throw configError('requireRole() must come after app.use(integratedAuth(options))')
    const refusal = known.core.authorize(known.view, request.identity ?? null, roles)
    if (refusal === undefined) next()
    else send(response, refusal)
  }
}
