import { once } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { ServerOptions } from 'node:https'
import type { AddressInfo } from 'node:net'
import type { Duplex } from 'node:stream'
import { type AuthControls, AuthCore, type AuthOptions, optionNames, type WithDomain } from '@integrated-auth/core'
import type { Logger } from '@integrated-auth/core/contracts'
import { compileTrust, NodeHttpAdapter, PlainRequest } from '@integrated-auth/core/node-http'
import { configError, messageOf } from '@integrated-auth/protocols/errors'
import { checkOptions, flag } from '@integrated-auth/protocols/options'
import {
  type Caller,
  type Emitter,
  forwarderOver,
  hasBody,
  isCouchdb,
  opensWebSocket,
  upstreamResolver,
} from '@integrated-auth/proxy'
import { type AccessOptions, accessRule } from './access.ts'
import { gracefulStop } from './graceful-stop.ts'
import { healthRoute } from './health.ts'
import { Pipelines } from './pipelines.ts'
import { createServer, declineUpgrade, limitDrainTime } from './server.ts'

interface OwnOptions extends Pick<AccessOptions, 'route' | 'requireRole'> {
  upstream: string
  emit: Emitter
  listen: { host: string; port: number }
  logger: Logger
  tls?: ServerOptions
  preserveHost?: boolean
  trustProxy?: string | readonly string[]
  /** Logs a line for each request. */
  accessLog?: boolean
}

export type GatewayOptions = OwnOptions & (AuthOptions | WithDomain<AuthOptions>)

export interface Gateway {
  url: string
  auth: AuthControls
  /** Requests under way get `grace` milliseconds. A second call may shorten that. */
  stop(grace?: number): Promise<void>
}

/** Single sign-on in front of one HTTP service. Resolves when it listens. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { upstream, emit, listen, tls, preserveHost, requireRole: _, accessLog, ...authOptions } = options
  const { logger, prefix = '/auth', basePath, trustedOrigins } = options
  for (const name of ['proxy', 'forwardAuth'] as const) {
    // `proxy` has no session cookie, and `forwardAuth` would show clients the headers meant for the upstream.
    if (options[name]) throw configError(`The gateway does not take the option ${name}`)
  }
  const logsRequests = flag('accessLog', accessLog, false)
  const resolver = upstreamResolver(logger)
  const forwarder = forwarderOver(resolver, { upstream, emit, prefix, basePath, trustedOrigins, preserveHost, logger })
  const server = createServer(tls)
  const stopServer = gracefulStop(server, logger)
  const routeAuth = accessRule(options, !isCouchdb(emit))
  checkOptions('The gateway', authOptions, [...optionNames, 'route', 'trustProxy'])
  const trust = compileTrust(options.trustProxy)
  const core = new AuthCore(authOptions)
  const auth = core.controls
  const toAuthRequest = (request: IncomingMessage): PlainRequest => new PlainRequest(request, trust, logger)
  const adapter = new NodeHttpAdapter(core, {
    toAuthRequest,
    decide: (request) =>
      core.route(toAuthRequest(request), request.url ?? '/', () =>
        core.policy(routeAuth(request), 'The result of route()'),
      ),
  })
  adapter.watch(server)
  const health = healthRoute(auth, upstream, resolver, logger)
  const healthPath = `${prefix.trim().replace(/\/$/, '')}/health`
  const pipelines = new Pipelines()
  const webSockets = new Set<Duplex>()

  function callerOf(request: IncomingMessage): Caller {
    const { id, address, secure, host } = toAuthRequest(request)
    return { identity: request.identity, id, address, secure, host, signal: () => auth.signal(request) }
  }

  /** Without the query, which may hold anything. */
  function logOnClose(request: IncomingMessage, lifetime: ServerResponse | Duplex): void {
    const began = performance.now()
    const { id: requestId, address, method } = toAuthRequest(request)
    lifetime.once('close', () => {
      const status = 'headersSent' in lifetime && lifetime.headersSent ? lifetime.statusCode : undefined
      const duration = Math.round(performance.now() - began)
      const principal = request.identity?.principal
      logger.info({ requestId, address, principal, method, path: pathOf(request), status, duration }, 'Request')
    })
  }

  server.on('request', (request, response) => {
    if (!pipelines.track(response)) return
    if (hasBody(request)) limitDrainTime(request, response)
    if (forwarder.cors(request, response)) return
    if (pathOf(request) === healthPath) return health(response)
    adapter.middleware(request, response, () => forwarder.forward(request, response, callerOf(request)))
    if (logsRequests) logOnClose(request, response)
  })
  server.on('upgrade', async (request, socket, head) => {
    if (!(await pipelines.isFree(socket))) return void socket.destroy()
    if (!opensWebSocket(request)) return declineUpgrade(server, request, socket, head)
    if (!(await adapter.upgrade(request, socket)) || socket.destroyed) return
    webSockets.add(socket.once('close', () => webSockets.delete(socket)))
    if (logsRequests) logOnClose(request, socket)
    forwarder.upgrade(request, socket, head, callerOf(request))
  })

  await core.ready
  if (isCouchdb(emit)) {
    // The check asks as a made-up user, for whom the app's own username() may have no answer.
    await emit
      .check(upstream, { logger })
      .catch((error) => logger.warn({}, `CouchDB was not checked: ${messageOf(error)}`))
  }
  try {
    await once(server.listen(listen.port, listen.host), 'listening')
  } catch (error) {
    await core.close()
    throw configError(`The gateway cannot listen on ${listen.host}:${listen.port}: ${messageOf(error)}`, error)
  }
  // Such as too many open files, which passes.
  server.on('error', (error) => logger.error({}, `A connection was not accepted: ${error.message}`))
  const { address, family, port } = server.address() as AddressInfo

  return {
    url: `${tls ? 'https' : 'http'}://${family === 'IPv6' ? `[${address}]` : address}:${port}`,
    auth,
    async stop(grace = 0): Promise<void> {
      // They never end by themselves, and their clients know to connect again.
      for (const socket of webSockets) socket.destroy()
      await stopServer(grace)
      forwarder.close()
      await core.close()
    },
  }
}

function pathOf({ url = '' }: IncomingMessage): string {
  const query = url.indexOf('?')
  return query < 0 ? url : url.slice(0, query)
}
