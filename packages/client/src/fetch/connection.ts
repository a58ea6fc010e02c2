import type { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import { AuthError } from '@integrated-auth/protocols/errors'
// Under the bare name, Bun gives a stub of its own.
import { Client } from 'undici/index.js'
import type { FetchSettings } from './options.ts'
import { type Reply, signIn } from './sign-in.ts'
import { channelBindingOf, openSocket, peerCertificate } from './sockets.ts'
import { openTunnel } from './tunnel.ts'

export interface HttpRequest {
  url: URL
  method: string
  /** With names in lower case. */
  headers: Record<string, string>
  /** Called each time the body is sent. */
  body: (() => Buffer | Readable) | undefined
  /** The body can be read only once. */
  streamed?: boolean
  signal: AbortSignal
}

/** A copy of the request for one round trip (leg) of a handshake. */
export function withHeaders(request: HttpRequest, added: Record<string, string>, withoutBody = false): HttpRequest {
  const headers = { ...request.headers, ...added }
  if (!withoutBody) return { ...request, headers }
  return { ...request, headers: { ...headers, 'content-length': '0' }, body: undefined }
}

export interface HttpReply extends Reply {
  statusText: string
  body: Readable
}

const MAX_DISCARDED_BYTES = 1024 * 1024
const IDEMPOTENT: readonly string[] = ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']
const CLOSED_CODES: readonly unknown[] = ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']

/** One socket to one origin, direct or through the proxy. It is opened again when the peer has closed it. */
export class Connection {
  readonly client: Client
  readonly #settings: FetchSettings
  /** The proxy for a plain HTTP origin, which gets whole requests. HTTPS goes through a CONNECT tunnel. */
  readonly #plainProxy: FetchSettings['proxy']
  #signal: AbortSignal = new AbortController().signal
  #certificate: Buffer | undefined
  #bindingSent = false
  /** Whether the socket has already delivered a response. */
  #reused = false

  constructor(origin: URL, settings: FetchSettings) {
    this.#settings = settings
    this.#plainProxy = origin.protocol === 'http:' ? settings.proxy : undefined
    this.client = new Client(origin.origin, {
      maxHeaderSize: 80 * 1024,
      connect: (_, done) => {
        this.#open(origin).then(
          (socket) => done(null, socket),
          (error) => done(error, null),
        )
      },
    })
  }

  async #open(origin: URL): Promise<Socket> {
    const { proxy, tls } = this.#settings
    this.#reused = false
    const tunnel = proxy && !this.#plainProxy ? await openTunnel(origin, proxy, tls, this.#signal) : undefined
    const socket = await openSocket(this.#plainProxy?.url ?? origin, tls, this.#signal, tunnel)
    const certificate = peerCertificate(socket)
    // The token is bound to the earlier certificate. A server with another one could relay it and sign in as us.
    if (this.#bindingSent && this.#certificate && !certificate?.equals(this.#certificate)) {
      socket.destroy()
      throw new AuthError('ERR_CLIENT_CERTIFICATE_CHANGED', `${origin.host} changed its certificate during the sign-in`)
    }
    this.#certificate = certificate
    return socket
  }

  /** For the token that the next request to this peer carries. */
  channelBinding(peer: 'server' | 'proxy'): Buffer | undefined {
    if (peer === 'server' && this.#plainProxy) return undefined
    this.#bindingSent = true
    return channelBindingOf(this.#certificate)
  }

  /** A server may close a keep-alive socket just as we reuse it. Only idempotent requests are retried (RFC 9110 9.2.2). */
  canRetry({ method, streamed }: HttpRequest, error: unknown): boolean {
    return this.#reused && !streamed && IDEMPOTENT.includes(method) && CLOSED_CODES.includes(Object(error).code)
  }

  /** Sends one request to the origin, after signing in to the proxy if that asks. */
  async send(request: HttpRequest): Promise<HttpReply> {
    const { url } = request
    const proxy = this.#plainProxy
    const path = url.pathname + url.search
    if (!proxy) return this.#request(request, path)
    const reply = await signIn({
      peer: 'proxy',
      url: proxy.url,
      settings: proxy,
      hasBody: request.body !== undefined,
      send: (headers, withoutBody) => this.#request(withHeaders(request, headers, withoutBody), url.origin + path),
      channelBinding: () => this.channelBinding('proxy'),
    })
    if (reply.status !== 407) return reply
    throw new AuthError('ERR_CLIENT_PROXY', 'The proxy answered 407: it did not accept the sign-in', {
      details: { status: 407 },
    })
  }

  async #request(request: HttpRequest, path: string): Promise<HttpReply> {
    const { method, signal } = request
    this.#signal = signal
    const { statusCode, statusText, headers, body } = await this.client.request({
      path,
      method,
      headers: request.headers,
      body: request.body?.(),
      signal,
      // undici would close the socket after HEAD, or after a body on a method that seldom has one.
      reset: false,
    })
    this.#bindingSent = false
    this.#reused = true
    // A reader of the body gets its errors. This keeps an error on an unread body from ending the process.
    body.on('error', () => {})
    return {
      status: statusCode,
      statusText,
      headers,
      body,
      discard: async () => void (await body.dump({ limit: MAX_DISCARDED_BYTES })),
    }
  }
}
