import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { Logger } from '@integrated-auth/core/contracts'
import type { DnsLogger, HostResolver } from '@integrated-auth/protocols/dns'
import { AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, requiredText, textList } from '@integrated-auth/protocols/options'
import { isCouchdb } from '../couchdb-check.ts'
import type { ProxyRefusal } from '../couchdb-rules.ts'
import type { Emitter } from '../emitter.ts'
import type { HeaderMap } from '../scrub.ts'
import { applyCors } from './cors.ts'
import { type Caller, type HeaderSettings, requestHeaders, responseHeaders } from './headers.ts'
import { type ProxyContext, proxyRequest, refuse } from './proxy-request.ts'
import { opensWebSocket, refuseUpgrade, tunnel } from './tunnel.ts'
import { Upstream, upstreamResolver } from './upstream.ts'

export interface ForwarderOptions {
  /** The root of the service, such as `http://127.0.0.1:5984`. */
  upstream: string
  emit: Emitter
  /** The app's `prefix`. Default: `/auth`. */
  prefix?: string
  /** The app's `basePath`, for redirects that name the upstream. */
  basePath?: string
  /** The app's `trustedOrigins`. Their pages get CORS grants. */
  trustedOrigins?: readonly string[]
  /** Sends the client's Host, and not the upstream's. Default: false. */
  preserveHost?: boolean
  /** Default: Node's process warnings. */
  logger?: Pick<Logger, 'error'>
}

export interface Forwarder {
  /** Call it before authentication, so that pages can read a 401 too. True if it has answered a preflight. */
  cors(request: IncomingMessage, response: ServerResponse): boolean
  /** Takes over a request whose body is unread, and its response. */
  forward(request: IncomingMessage, response: ServerResponse, caller: Caller): void
  /** The same for a server's `upgrade` event. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, caller: Caller): void
  close(): void
}

type StartForwarding = (context: ProxyContext) => void

const WHERE = 'createForwarder()'
/** What CouchDB, nginx and Apache take in one header line by default. */
const USUAL_LINE_LIMIT = 8190

/** Forwards requests to one upstream. Only the headers change: `emit` adds those that identify the user. */
export function createForwarder(options: ForwarderOptions): Forwarder {
  return forwarderOver(upstreamResolver(options?.logger as DnsLogger | undefined), options)
}

/** The same with the caller's resolver, which is closed with the forwarder. */
export function forwarderOver(resolver: HostResolver, options: ForwarderOptions): Forwarder {
  checkOptions(WHERE, options, ['upstream', 'emit', 'prefix', 'basePath', 'trustedOrigins', 'preserveHost', 'logger'])
  const { emit, logger } = options
  if (typeof emit?.response !== 'function') throw configError('emit must be an emitter, such as remoteUser()')
  const couchdb = isCouchdb(emit) ? emit : undefined
  const prefix = requiredText('prefix', options.prefix ?? '/auth').replace(/\/$/, '')
  const origins = new Set(
    textList('trustedOrigins', options.trustedOrigins ?? []).map((text) => rootUrl('A trusted origin', text).origin),
  )
  const upstream = new Upstream(rootUrl('The upstream', requiredText('upstream', options.upstream)), resolver)
  const preserveHost = flag('preserveHost', options.preserveHost, false)
  if (preserveHost && couchdb) {
    throw configError("CouchDB would take a client's Host as the choice of a virtual host. Drop preserveHost")
  }
  const base = options.basePath ? requiredText('basePath', options.basePath) : '/'
  const basePath = new URL(base, upstream.url).pathname.replace(/\/$/, '')
  const settings: HeaderSettings = { emit, upstream: upstream.url, preserveHost, basePath, forwardsHost: !couchdb }

  function report({ code, remedy, message }: AuthError, { id, identity }: Caller): void {
    if (logger === undefined) process.emitWarning(message, { code, detail: remedy })
    else logger.error({ code, remedy, requestId: id, principal: identity?.principal }, message)
  }

  function createContext(request: IncomingMessage, caller: Caller): ProxyContext {
    const headers = requestHeaders(request, caller, settings)
    return {
      upstream,
      headers,
      signal: () => caller.signal(),
      responseHeaders(reply: IncomingMessage): HeaderMap {
        const tooLarge = headersTooLarge(reply, headers, couchdb !== undefined)
        if (tooLarge !== undefined) report(tooLarge, caller)
        return responseHeaders(reply, settings)
      },
      onUpstreamError(cause: unknown): ProxyRefusal {
        // When each of a name's addresses fails, the error has only a code.
        const message = `${upstream.url.origin} gave no answer: ${messageOf(cause) || (cause as AuthError).code}`
        const { dnsFault } = upstream
        const remedy = dnsFault?.remedy
        report(new AuthError('ERR_UPSTREAM_UNAVAILABLE', dnsFault?.message ?? message, { remedy }), caller)
        return { status: 502, error: 'bad_gateway', reason: `The service did not answer request ${caller.id}.` }
      },
    }
  }

  /** Calls `start`, unless the request is refused. */
  function tryStart(request: IncomingMessage, caller: Caller, start: StartForwarding): ProxyRefusal | undefined {
    try {
      const refusal = checkRequest(request) ?? couchdb?.refusal(request, caller.identity, prefix)
      if (refusal === undefined) start(createContext(request, caller))
      return refusal
    } catch (thrown) {
      // From the emitter, or from a function in its options.
      const error = thrown instanceof AuthError ? thrown : new AuthError('ERR_INTERNAL', messageOf(thrown))
      report(error, caller)
      return { status: error.status, error: 'not_forwarded', reason: `The log has request ${caller.id}.` }
    }
  }

  function forward(request: IncomingMessage, response: ServerResponse, caller: Caller): void {
    if (request.socket.destroyed) {
      response.destroy()
    } else if (response.socket === null) {
      // A pipelined request waits until its response has the socket. Before that, it would not notice a disconnect.
      const resume = (): void =>
        caller.signal().aborted ? void response.destroy() : forward(request, response, caller)
      response.once('socket', () => process.nextTick(resume))
    } else {
      const refusal = tryStart(request, caller, (context) => proxyRequest(request, response, context))
      if (refusal !== undefined) refuse(request, response, refusal)
    }
  }

  function upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, caller: Caller): void {
    if (!socket.readable) return void socket.destroy()
    const refusal = opensWebSocket(request)
      ? tryStart(request, caller, (context) => tunnel(request, socket, head, context))
      : badRequest('Only WebSocket upgrades are served.')
    if (refusal !== undefined) refuseUpgrade(socket, refusal)
  }

  return {
    cors: (request, response) => applyCors(origins, request, response),
    forward,
    upgrade,
    close: () => upstream.close(),
  }
}

function rootUrl(subject: string, text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (url !== undefined && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url
  throw configError(`${subject} must be a URL such as http://127.0.0.1:5984, with no path, name or password`)
}

/** Refuses the requests that are unsafe to forward to any upstream. */
function checkRequest({ method, url = '', headers, httpVersion }: IncomingMessage): ProxyRefusal | undefined {
  // An absolute URL would override our Host header, and the upstream would see another path than our rules did.
  if (!/^\/[\x21-\xff]*$/.test(url)) return badRequest('The target must be a path.')
  const coding = headers['transfer-encoding']
  if (coding !== undefined && (coding.toLowerCase() !== 'chunked' || httpVersion !== '1.1')) {
    return badRequest('The only transfer coding is chunked, in HTTP/1.1.')
  }
  // Its answer repeats the request's headers, ours included.
  if (method === 'TRACE') return { status: 403, error: 'forbidden', reason: 'TRACE is not served.' }
  return undefined
}

function badRequest(reason: string): ProxyRefusal {
  return { status: 400, error: 'bad_request', reason }
}

/** CouchDB answers a header that is too long with an empty 400, and logs nothing. */
function headersTooLarge(reply: IncomingMessage, sent: readonly string[], isCouch: boolean): AuthError | undefined {
  const { statusCode, headers } = reply
  if (statusCode !== 431 && (statusCode !== 400 || (isCouch && Number(headers['content-length']) > 0))) return undefined
  let longest = { name: '', bytes: 0 }
  for (let at = 0; at < sent.length; at += 2) {
    const bytes = `${sent[at]}: ${sent[at + 1]}\r\n`.length
    if (bytes > longest.bytes) longest = { name: String(sent[at]), bytes }
  }
  if (statusCode === 400 && longest.bytes < USUAL_LINE_LIMIT) return undefined
  const message = `The upstream answered ${statusCode} to a request whose ${longest.name} header has ${longest.bytes} bytes`
  return new AuthError('ERR_UPSTREAM_HEADERS_TOO_LARGE', message)
}
