import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { TLSSocket } from 'node:tls'
import type { Logger } from '../contracts/index.ts'
import { clientAddress, forwarded, isSecureScheme, type ProxyTrust } from './proxies.ts'
import { NodeRequest } from './request.ts'

const ID = Symbol('integrated-auth request id')

/** A request of `node:http` with no framework to say which proxies are trusted. Request loggers may have given it an `id`. */
export class PlainRequest extends NodeRequest {
  readonly mountPath: string
  readonly log: Logger
  readonly #request: IncomingMessage & { id?: unknown; originalUrl?: string; [ID]?: string }
  readonly #trust: ProxyTrust | undefined

  constructor(request: IncomingMessage, trust: ProxyTrust | undefined, log: Logger, mountPath = '') {
    super(request)
    this.#request = request
    this.#trust = trust
    this.log = log
    this.mountPath = mountPath
  }

  get id(): string {
    const request = this.#request
    request[ID] ??= typeof request.id === 'string' || typeof request.id === 'number' ? String(request.id) : randomUUID()
    return request[ID]
  }

  get url(): string {
    return this.#request.originalUrl ?? this.#request.url ?? '/'
  }

  get address(): string {
    return clientAddress(this, this.#trust)
  }

  get secure(): boolean {
    const protocol = forwarded(this, 'x-forwarded-proto', this.#trust)
    if (protocol !== undefined) return isSecureScheme(protocol)
    return (this.#request.socket as Partial<TLSSocket>).encrypted === true
  }

  get host(): string {
    return (
      forwarded(this, 'x-forwarded-host', this.#trust) ?? this.headers.host ?? String(this.headers[':authority'] ?? '')
    )
  }
}
