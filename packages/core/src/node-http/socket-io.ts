import type { IncomingMessage, ServerResponse } from 'node:http'
import { AuthError } from '@integrated-auth/protocols/errors'
import { LRUCache } from 'lru-cache'
import type { Allow } from '../request/types.ts'
import { isSamePerson } from '../session/sessions.ts'

/** Past this, the connection that has been quiet the longest is refused, and its client opens a new one. */
const MAX_CONNECTIONS = 20_000
/** The `open` packet of the Engine.IO protocol. JSONP polling escapes its quotes. */
const OPEN_PACKET = /0\{\\?"sid\\?":\\?"([^"\\]+)/

/**
 * The connection that a request names, as Socket.IO itself has read it from the query. Empty for a request that opens
 * a connection, and undefined for one that did not come through Socket.IO.
 */
export function connectionIdOf(request: IncomingMessage): string | undefined {
  const query = (request as { _query?: { sid?: unknown } })._query
  return query && String(query.sid ?? '')
}

/**
 * On long polling, one Socket.IO connection is many requests. The app knows only the user of the first, so each later
 * request must be that user's, and is refused once the session of the first has ended.
 */
export class SocketIoConnections {
  readonly #openers = new LRUCache<string, Allow>({ max: MAX_CONNECTIONS })
  /** Kept apart, so that strangers on an open route cannot push signed-in users out. */
  readonly #anonymous = new LRUCache<string, Allow>({ max: MAX_CONNECTIONS })

  /** Learns a new connection's id from the response to the request that opens it. */
  watchHandshake(request: IncomingMessage, response: ServerResponse, opener: Allow): void {
    // Or else Socket.IO may compress the packet.
    delete request.headers['accept-encoding']
    const { end } = response
    response.end = (...args: unknown[]): ServerResponse => {
      const id = OPEN_PACKET.exec(String(args[0]))?.[1]
      if (id !== undefined) (opener.identity === null ? this.#anonymous : this.#openers).set(id, opener)
      return Reflect.apply(end, response, args)
    }
  }

  /** The decision that let in the connection's first request, or why the connection is over. */
  openerOf(id: string): Allow | AuthError {
    const opener = this.#openers.get(id) ?? this.#anonymous.get(id)
    if (opener === undefined) return refusal('The Socket.IO connection is over, or was opened in another process')
    const ended = opener.ended()
    if (ended === undefined) return opener
    this.#openers.delete(id)
    return refusal(`The session that opened the Socket.IO connection is over: ${ended.message}`)
  }
}

/** The decision for a later request of a connection, which also ends with the opener's session. */
export function continueConnection(opener: Allow, decision: Allow): Allow | AuthError {
  const owner = opener.identity
  if (owner !== null && (decision.identity === null || !isSamePerson(owner, decision.identity))) {
    return refusal(`The Socket.IO connection belongs to ${owner.principal}`)
  }
  return { ...decision, ended: () => opener.ended() ?? decision.ended() }
}

function refusal(message: string): AuthError {
  return new AuthError('ERR_CONNECTION_REFUSED', message)
}
