import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Server } from 'node:net'
import type { Duplex } from 'node:stream'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { AuthControls, AuthCore } from '../auth-core.ts'
import type { DelegatedCredential, Identity } from '../contracts/index.ts'
import { type Lifetime, rememberDecision } from '../flow/signals.ts'
import { andThen, type MaybePromise } from '../maybe-promise.ts'
import type { Allow, Authentication, AuthRequest, Decision } from '../request/types.ts'
import { holdContinue, releaseContinue } from './continue.ts'
import { addHeadersLate } from './late-headers.ts'
import { warnOfOtherListeners } from './other-listeners.ts'
import { send, sendOnSocket } from './respond.ts'
import { addHeadersOnSocket } from './socket-headers.ts'
import { connectionIdOf, continueConnection, SocketIoConnections } from './socket-io.ts'

declare module 'http' {
  interface IncomingMessage {
    /** Null only where the `route` option gave `false` or `'optional'`. Absent before the middleware has run. */
    identity?: Identity | null
    authentication?: Authentication | null
    /** With `kerberos.delegation`, on the request that brought a forwarded ticket. */
    delegatedCredential?: DelegatedCredential
  }
}

/** `next` is called only to go on, and never with an error, so plain `node:http` code cannot fail open. */
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: () => void) => void

/** The controls of an instance on one of Node's servers, with guards for what its framework never sees. */
export interface ServerControls extends AuthControls {
  /** For a server's `upgrade` and `connect` events. Resolves to false when it has answered the request itself. */
  upgrade(request: IncomingMessage, socket: Duplex): Promise<boolean>
  /** For Socket.IO's `io.engine.use()`. */
  readonly middleware: Middleware
}

/** How a framework reads and routes one of Node's requests. */
export interface FrameworkBinding {
  toAuthRequest(request: IncomingMessage): AuthRequest
  decide(request: IncomingMessage): MaybePromise<Decision>
}

/** A polling connection outlives the response to its first request, and we are not told when it closes. */
const UNTIL_SESSION_ENDS: Lifetime = { once: ignore }

/** Applies the core's decisions to the requests, responses and sockets of `node:http`. */
export class NodeHttpAdapter {
  readonly #core: AuthCore
  readonly #framework: FrameworkBinding
  readonly #connections = new SocketIoConnections()
  #middlewareIsUsed = false

  constructor(core: AuthCore, framework: FrameworkBinding) {
    this.#core = core
    this.#framework = framework
  }

  readonly middleware: Middleware = (request, response, next) => {
    // For an upgrade, Socket.IO passes a stand-in that can send no answer.
    if (isUpgrade(request) && !('statusCode' in response)) {
      void this.upgrade(request, request.socket).then((isLetIn) => isLetIn && this.#runUntilSessionEnds(request, next))
      return
    }
    const apply = (decision: Decision): void => {
      if (decision.type === 'respond') {
        send(response, decision)
        return
      }
      const connectionId = connectionIdOf(request)
      attachIdentity(request, decision, connectionId === '' ? UNTIL_SESSION_ENDS : response)
      addHeadersLate(response, decision)
      releaseContinue(request)
      if (connectionId === '') this.#connections.watchHandshake(request, response, decision)
      if (connectionId) this.#runUntilSessionEnds(request, next)
      else next()
    }
    const decision = this.#decide(request)
    if (decision instanceof Promise) void decision.then(apply)
    else apply(decision)
  }

  readonly upgrade = async (request: IncomingMessage, socket: Duplex): Promise<boolean> => {
    // Node has taken its own listener off, and a reset with none would end the process.
    socket.off('error', ignore).on('error', ignore)
    const decision = await this.#decide(request)
    if (decision.type === 'respond') {
      sendOnSocket(request, socket, decision)
      return false
    }
    attachIdentity(request, decision, socket)
    if (decision.headers !== undefined) addHeadersOnSocket(socket, request.method, decision.headers)
    return true
  }

  watch(server: Server): void {
    holdContinue(server)
    warnOfOtherListeners(server, this.#core.log, () => this.#middlewareIsUsed)
  }

  addControls<T extends object>(target: T): T & ServerControls {
    // That the app has asked for it is the only sign, at start-up, that Socket.IO is guarded.
    const get = (): Middleware => {
      this.#middlewareIsUsed = true
      return this.middleware
    }
    Object.assign(target, this.#core.controls, { upgrade: this.upgrade })
    return Object.defineProperty(target, 'middleware', { get }) as T & ServerControls
  }

  /** A Socket.IO connection is judged before the request is, so that a browser cannot revive it by signing in again. */
  #decide(request: IncomingMessage): MaybePromise<Decision> {
    const connectionId = connectionIdOf(request)
    if (!connectionId) return this.#framework.decide(request)
    const toDecision = (result: Decision | AuthError): Decision =>
      result instanceof AuthError ? this.#core.refuse(this.#framework.toAuthRequest(request), result) : result
    const opener = this.#connections.openerOf(connectionId)
    if (opener instanceof AuthError) return toDecision(opener)
    return andThen(this.#framework.decide(request), (decision) =>
      toDecision(decision.type === 'allow' ? continueConnection(opener, decision) : decision),
    )
  }

  /** Socket.IO shows the app only a connection's first request, so the app could not ask for this one's signal. */
  #runUntilSessionEnds(request: IncomingMessage, next: () => void): void {
    const { socket } = request
    const ended = this.#core.controls.signal(request)
    ended.addEventListener('abort', () => socket.destroy())
    if (ended.aborted) socket.destroy()
    else next()
  }
}

export function isUpgrade(request: object): boolean {
  return (request as { upgrade?: boolean }).upgrade === true
}

function attachIdentity(request: IncomingMessage, decision: Allow, lifetime: Lifetime): void {
  rememberDecision(request, decision, lifetime)
  request.identity = decision.identity
  request.authentication = decision.authentication
  request.delegatedCredential = decision.delegatedCredential
}

function ignore(): void {}
