import type { IncomingMessage } from 'node:http'
import {
  AuthCore,
  type Authentication,
  type AuthOptions,
  type Decision,
  type Endpoint,
  optionNames,
  type RouteAuth,
  type RoutePolicy,
  rememberDecision,
  type WithDomain,
} from '@integrated-auth/core'
import type { DelegatedCredential, Identity } from '@integrated-auth/core/contracts'
import {
  addHeadersLate,
  addHeadersOnSocket,
  isUpgrade,
  NodeHttpAdapter,
  releaseContinue,
  type ServerControls,
} from '@integrated-auth/core/node-http'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions } from '@integrated-auth/protocols/options'
import type {
  FastifyInstance,
  FastifyPluginAsync,
  FastifyReply,
  FastifyRequest,
  HookHandlerDoneFunction,
  RegisterOptions,
} from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { FastifyAuthRequest, toFastifyRequest } from './request.ts'
import { hasStrayAuth, strayAuth } from './stray-auth.ts'

declare module 'fastify' {
  interface FastifyInstance {
    integratedAuth: ServerControls
  }
  interface FastifyRequest {
    /** Null only on routes whose `auth` is `false` or `'optional'`. */
    identity: Identity | null
    authentication: Authentication | null
    /** With `kerberos.delegation`, on the request that brought a forwarded ticket. */
    delegatedCredential: DelegatedCredential | undefined
  }
  interface FastifyContextConfig {
    auth?: RouteAuth
  }
}

const ENDPOINT = Symbol('integrated-auth endpoint')

interface RouteConfig {
  auth?: RouteAuth
  method?: string | string[]
  url?: string
  [ENDPOINT]?: Endpoint
}

type Options = AuthOptions | WithDomain<AuthOptions>

/** Fastify hands a plugin the options of register() itself too. */
const REGISTER_OPTIONS = ['logLevel', 'logSerializers'] as const

async function plugin(app: FastifyInstance, options: Options): Promise<void> {
  checkOptions<Options & RegisterOptions>('integrated-auth', options, [...optionNames, ...REGISTER_OPTIONS])
  if (app.hasDecorator('integratedAuth')) throw configError('integrated-auth is registered twice in one Fastify scope')
  const core = new AuthCore({ ...options, logger: options.logger ?? app.log })
  app.addHook('onClose', () => core.close())
  await core.ready

  const mountPath = app.prefix.replace(/\/$/, '')
  const signedIn = core.policy(true, 'integrated-auth')
  const toAuthRequest = (raw: IncomingMessage): FastifyAuthRequest =>
    new FastifyAuthRequest(toFastifyRequest(app, raw), mountPath, options.logger)
  const adapter = new NodeHttpAdapter(core, {
    toAuthRequest,
    decide: (raw) => core.protect(toAuthRequest(raw), signedIn),
  })
  adapter.watch(app.server)

  app.decorate('integratedAuth', adapter.addControls({}))
  app.decorateRequest('identity', null)
  app.decorateRequest('authentication', null)
  app.decorateRequest('delegatedCredential', undefined)

  const policyOf = (config: RouteConfig): RoutePolicy =>
    core.policy(config.auth, `config.auth of ${config.method} ${config.url}`)
  app.addHook('onRoute', (route) => {
    const { config, method, url } = route
    if ('auth' in route) throw strayAuth(method, url)
    policyOf({ auth: config?.auth, method, url })
  })

  const policies = new WeakMap<RouteConfig, RoutePolicy>()
  // A callback hook, so that a request with a cookie meets no promise.
  app.addHook('onRequest', (request, reply, done) => {
    const config: RouteConfig = request.routeOptions.config
    const authRequest = new FastifyAuthRequest(request, mountPath, options.logger)
    let policy = policies.get(config)
    if (policy === undefined) {
      // onRoute misses routes that were declared before the plugin loaded. Fastify would show a thrown error to the client.
      try {
        if (hasStrayAuth(config)) throw strayAuth(config.method, config.url)
        policy = policyOf(config)
      } catch (error) {
        return apply(core.refuse(authRequest, error), request, reply, done)
      }
      policies.set(config, policy)
    }
    const decision = config[ENDPOINT]?.handle(authRequest) ?? core.protect(authRequest, policy)
    if (decision instanceof Promise) decision.then((settled) => apply(settled, request, reply, done)).catch(done)
    else apply(decision, request, reply, done)
  })

  // The hook answers these before any body parser of the app is asked. The routes make Fastify run it.
  for (const endpoint of core.endpoints) {
    const config: RouteConfig = { [ENDPOINT]: endpoint }
    app.route({ method: endpoint.method, url: endpoint.path, config, handler: (_, reply) => reply.callNotFound() })
  }

  const corsCameFirst = app.hasPlugin('@fastify/cors')
  app.addHook('onReady', async () => {
    if (!corsCameFirst && app.hasPlugin('@fastify/cors')) {
      app.log.warn('Register @fastify/cors before integrated-auth, or preflights and 401s get no CORS headers')
    }
    const { https, http2 } = app.initialConfig
    const setting = `Fastify({ ${https ? 'https' : 'http'}: { maxHeaderSize: 80 * 1024 } })`
    // HTTP/2 has a limit of its own, which is 64 KiB by default.
    if (!http2) core.checkHeaderLimit(app.server, setting)
  })
}

function apply(decision: Decision, request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  if (decision.type === 'respond') {
    // Node has given up the socket of an upgrade, and @fastify/websocket closes it only if its own hook ran first.
    if (isUpgrade(request.raw)) {
      reply.header('connection', 'close').raw.once('finish', () => request.raw.socket.destroy())
    }
    reply
      .code(decision.status)
      .headers(decision.headers)
      .send(decision.body || undefined)
    return
  }
  request.identity = decision.identity
  request.authentication = decision.authentication
  request.delegatedCredential = decision.delegatedCredential
  // Fastify's injectWS() gives a request no socket.
  const socket = isUpgrade(request.raw) ? request.raw.socket : undefined
  rememberDecision(request.raw, decision, socket ?? reply.raw)
  addHeadersLate(reply.raw, decision)
  if (socket && decision.headers !== undefined) addHeadersOnSocket(socket, request.method, decision.headers)
  releaseContinue(request.raw)
  done()
}

/** Protects every route of the scope that it is registered in, unless the route's `config.auth` says otherwise. */
export const integratedAuth: FastifyPluginAsync<Options> = fastifyPlugin(plugin, {
  name: 'integrated-auth',
  fastify: '5.x',
})
