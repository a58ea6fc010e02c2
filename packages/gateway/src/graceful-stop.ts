import { once } from 'node:events'
import type { Server, ServerResponse } from 'node:http'
import { Server as NetServer, type Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import type { Logger } from '@integrated-auth/core/contracts'
import { reset } from '@integrated-auth/proxy'

/** A client that was told keep-alive may have its next request on the way. It gets this long to arrive. */
const IDLE_LINGER_MS = 1000
const IDLE_SWEEP_MS = 50

/**
 * Gives the function that stops a server. From then on each connection's last answer says `Connection: close`. Requests
 * get `grace` milliseconds, and then all is cut. Call this before adding a listener for requests.
 */
export function gracefulStop(server: Server, log: Logger): (grace: number) => Promise<void> {
  // Node's own list leaves out WebSockets and unfinished TLS handshakes.
  const sockets = new Set<Socket>()
  const lastResponses = new Map<Socket, ServerResponse>()
  let closed: Promise<unknown> | undefined
  let lingerUntil = 0

  function linger(): void {
    lingerUntil = performance.now() + IDLE_LINGER_MS
  }

  function closeAfter(response: ServerResponse): void {
    if (response.headersSent) response.once('finish', linger)
    else response.setHeader('connection', 'close')
  }

  server.on('connection', (socket: Socket) => {
    if (!sockets.has(socket)) sockets.add(socket.once('close', () => sockets.delete(socket)))
  })
  server.on('request', ({ socket }, response) => {
    if (!lastResponses.has(socket)) socket.once('close', () => lastResponses.delete(socket))
    lastResponses.set(socket, response)
    if (closed) closeAfter(response)
  })

  return async (grace) => {
    if (closed === undefined) {
      // The HTTP server's own close() would also cut every connection that is between two requests.
      closed = once(NetServer.prototype.close.call(server), 'close').then(() => server.close())
      linger()
      for (const response of lastResponses.values()) closeAfter(response)
    }
    const sweep = setInterval(() => {
      // After a stall, timers run before the requests that came meanwhile are read.
      if (performance.now() >= lingerUntil) setImmediate(() => server.closeIdleConnections())
    }, IDLE_SWEEP_MS)
    const deadline = setTimeout(() => {
      server.closeIdleConnections()
      const requests = [...lastResponses].filter(([socket, last]) => !socket.destroyed && !last.writableFinished).length
      if (requests > 0) log.warn({ requests, graceMs: grace }, 'The stop cut requests that were still under way')
      for (const socket of sockets) {
        if (server instanceof TlsServer) socket.destroy()
        else reset(socket)
      }
    }, grace)
    await closed
    clearInterval(sweep)
    clearTimeout(deadline)
  }
}
