import type { IncomingMessage, Server } from 'node:http'
import {
  Authenticator,
  type AuthOptions,
  admissionOf,
  type Decision,
  optionNames,
  type Policy,
  parsePolicy,
  policyAt,
  type RouteAuth,
  type WithDomain,
} from '@integrated-auth/core'
import { compileTrust, Door, type Middleware, type ServerControls, send } from '@integrated-auth/core/node-http'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, optionalFunction } from '@integrated-auth/protocols/options'
import { type Mount, mountOf, type Routed } from './mount.ts'
import { appOf, ConnectView, serverOf } from './request.ts'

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
const ADMITTED: unique symbol = Symbol.for('integrated-auth.admitted')
type Admitted = IncomingMessage & { [ADMITTED]?: { core: Authenticator; view: ConnectView } }

const ROUTE = 'The result of route()'

/** Middleware for Express 4 and 5, Connect and plain `node:http`. It protects whatever comes after it. */
export function integratedAuth(options: MiddlewareOptions | WithDomain<MiddlewareOptions>): AuthMiddleware {
  return createMiddleware(options, true)
}

/** The gateway passes false, since it knows what its upstream makes of dot segments. */
export function createMiddleware(
  options: MiddlewareOptions | WithDomain<MiddlewareOptions>,
  followsDots: boolean,
): AuthMiddleware {
  checkOptions('integratedAuth()', options, [...optionNames, 'route', 'trustProxy', 'server'])
  const route = optionalFunction('route', options.route)
  const trust = compileTrust(options.trustProxy)
  const core = new Authenticator(options)
  const door = new Door(core, { view: (request) => new ConnectView(request, '', trust, core.log), decide })

  let serverChecked = false
  const checkServer = (server: Server | undefined): void => {
    serverChecked = true
    if (server === undefined) return
    core.checkHeaderLimit(
      server,
      'createServer({ maxHeaderSize: 80 * 1024 }, app) or node --max-http-header-size=81920',
    )
    door.watch(server)
    appOf(server)
  }
  if (options.server !== undefined) checkServer(options.server.once('close', () => void core.close()))

  function decide(request: Admitted): Decision | Promise<Decision> {
    if (!serverChecked) checkServer(serverOf(request))
    const mount = mountOf(request)
    const view = new ConnectView(request, mount.path, trust, core.log)
    const earlier = request[ADMITTED]?.core === core ? admissionOf(request) : undefined
    request[ADMITTED] = { core, view }
    const endpoint = core.endpoint(view.method, mount.url.split('?', 1)[0] as string)
    if (endpoint !== undefined) return endpoint.handle(view)
    try {
      return core.protect(view, policyOf(request, mount), earlier)
    } catch (error) {
      return core.refuse(view, error)
    }
  }

  /** route() may go by the rest of the path or by all of it, and dot segments may climb out of the mount or stop there. */
  function policyOf(request: Routed, { path, url }: Mount): Policy {
    if (route === undefined || !followsDots) return core.policy(route?.(request), ROUTE)
    const { originalUrl = url } = request
    return policyAt(originalUrl, (whole) =>
      whole === originalUrl
        ? policyAt(url, (rest) => routeAt(request, rest, rest === url ? whole : path + rest))
        : routeAt(request, url, whole),
    )
  }

  /** Under a wildcard the router leaves "/" of every path, and a setting for the home page would hold for all. */
  function routeAt(request: Routed, rest: string, whole: string): Policy {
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

  return door.addControls(Object.assign(door.middleware, { ready: core.ready, close: () => core.close() }))
}

/** For the gateway: how the middleware read a request that it has seen. */
export function viewOf(request: Admitted): ConnectView {
  return request[ADMITTED]?.view as ConnectView
}

/** Answers 403 unless the user has one of the roles. It goes after integratedAuth(). */
export function requireRole(role: string | readonly string[]): Middleware {
  const { roles = [] } = parsePolicy({ role }, 'requireRole()')
  return (request, response, next) => {
    const known = (request as Admitted)[ADMITTED]
    if (known === undefined) throw configError('requireRole() must come after app.use(integratedAuth(options))')
    const refusal = known.core.authorize(known.view, request.identity ?? null, roles)
    if (refusal === undefined) next()
    else send(response, refusal)
  }
}
