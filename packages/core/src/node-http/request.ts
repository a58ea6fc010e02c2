import type { X509Certificate } from 'node:crypto'
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import type { TLSSocket } from 'node:tls'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { Logger } from '../contracts/index.ts'
import type { AuthRequest } from '../request/types.ts'
import { readFields } from './body.ts'

type RawRequest = IncomingMessage | Http2ServerRequest

/** What an AuthRequest has in common across the frameworks on Node's servers. Getters spare the work for unused fields. */
export abstract class NodeRequest implements AuthRequest {
  abstract readonly id: string
  abstract readonly url: string
  abstract readonly address: string
  abstract readonly secure: boolean
  abstract readonly host: string
  abstract readonly mountPath: string
  abstract readonly log: Logger
  readonly #raw: RawRequest

  constructor(raw: RawRequest) {
    this.#raw = raw
  }

  get method(): string {
    return this.#raw.method ?? 'GET'
  }

  get headers(): IncomingHttpHeaders {
    return this.#raw.headers
  }

  get peer(): string {
    return this.#raw.socket?.remoteAddress ?? ''
  }

  /** Under HTTP/2 each stream has a socket object of its own. Fastify's injectWS() gives a request none. */
  get connection(): object {
    return (this.#raw as Http2ServerRequest).stream?.session ?? this.#raw.socket ?? this.#raw
  }

  certificate(): X509Certificate | undefined {
    const socket = this.#raw.socket as Partial<TLSSocket> | undefined
    // A closed socket has no certificate, like a plain one. Hanging up must not skip a check while the handler still runs.
    if (socket?.destroyed) {
      throw new AuthError('ERR_HANDSHAKE_UNKNOWN', 'The client hung up during the sign-in', {
        remedy: 'Sign in again.',
      })
    }
    return socket?.getX509Certificate?.()
  }

  readFields(): Promise<Record<string, unknown>> {
    return readFields(this.#raw)
  }
}
