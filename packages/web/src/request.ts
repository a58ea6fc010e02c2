import { randomUUID } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import type { AuthRequest } from '@integrated-auth/core'
import type { Logger } from '@integrated-auth/core/contracts'
import { clientAddress, forwarded, isSecureScheme, type ProxyTrust, readFields } from '@integrated-auth/core/node-http'

/** Not `new URL()`, which throws for some hosts that servers let through, and hides dot segments that the app still sees. */
const URL_PARTS = /^(?:(\w+):\/\/([^/\\?#]*))?([^?#]*)([^#]*)/

export class WebAuthRequest implements AuthRequest {
  readonly method: string
  readonly path: string
  readonly url: string
  readonly headers: IncomingHttpHeaders
  readonly peer: string
  readonly mountPath = ''
  readonly log: Logger
  /** No two requests are known to share one. */
  readonly connection: object = {}
  readonly #request: Request
  readonly #scheme: string | undefined
  readonly #authority: string
  readonly #trust: ProxyTrust | undefined
  #id: string | undefined

  constructor(request: Request, peer: string, trust: ProxyTrust | undefined, log: Logger) {
    this.#request = request
    const [, scheme, authority = '', path, query] = URL_PARTS.exec(request.url) ?? []
    this.#scheme = scheme
    this.#authority = authority
    this.peer = peer
    this.#trust = trust
    this.method = request.method
    this.path = path || '/'
    this.url = this.path + query
    this.headers = Object.fromEntries(request.headers)
    this.log = log
  }

  get id(): string {
    this.#id ??= randomUUID()
    return this.#id
  }

  get address(): string {
    return clientAddress(this, this.#trust)
  }

  get secure(): boolean {
    const protocol = forwarded(this, 'x-forwarded-proto', this.#trust)
    return isSecureScheme(protocol ?? this.#scheme)
  }

  /** The header before the URL, in which Next.js names the host that it listens on. */
  get host(): string {
    return forwarded(this, 'x-forwarded-host', this.#trust) ?? this.headers.host ?? this.#authority
  }

  certificate(): undefined {
    return undefined
  }

  readFields(): Promise<Record<string, unknown>> {
    // The reader learns of a broken stream by its close.
    const body = Readable.from(this.#request.body ?? []).on('error', () => {})
    return readFields(Object.assign(body, { headers: this.headers }))
  }
}
