import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { Logger } from '@integrated-auth/core/contracts'
import { isSecureScheme, NodeRequest, withoutPort } from '@integrated-auth/core/node-http'
import { configError } from '@integrated-auth/protocols/errors'
import type { FastifyInstance, FastifyRequest } from 'fastify'

/**
 * Wraps a request that Fastify never routed. Fastify tells nobody its `trustProxy`, so this borrows the getters of its
 * request class, which has no public name.
 */
export function toFastifyRequest(app: FastifyInstance, raw: IncomingMessage): FastifyRequest {
  const key = Object.getOwnPropertySymbols(app).find(({ description }) => description === 'fastify.Request')
  if (key === undefined) throw configError(`upgrade() and middleware do not work with Fastify ${app.version}`)
  return Object.assign(Object.create(Reflect.get(app, key).prototype), { raw, id: randomUUID(), log: app.log })
}

/** The address, protocol and host are Fastify's, and so follow its `trustProxy`. */
export class FastifyAuthRequest extends NodeRequest {
  readonly mountPath: string
  readonly #request: FastifyRequest
  readonly #logger: Logger | undefined

  constructor(request: FastifyRequest, mountPath: string, logger: Logger | undefined) {
    super(request.raw)
    this.#request = request
    this.mountPath = mountPath
    this.#logger = logger
  }

  get id(): string {
    return String(this.#request.id)
  }

  get url(): string {
    return this.#request.originalUrl
  }

  get address(): string {
    return withoutPort(this.#request.ip ?? '')
  }

  get secure(): boolean {
    return isSecureScheme(this.#request.protocol)
  }

  get host(): string {
    return this.#request.host
  }

  get log(): Logger {
    return this.#logger ?? this.#request.log
  }
}
