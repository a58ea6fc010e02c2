import { createServer as createHttpServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import { createServer as createHttpsServer, type ServerOptions } from 'node:https'
import type { Duplex } from 'node:stream'
import { TLSSocket } from 'node:tls'
import { configError, messageOf } from '@integrated-auth/protocols/errors'
import { opensWebSocket } from '@integrated-auth/proxy'

const SETTINGS: ServerOptions & { shouldUpgradeCallback: typeof opensWebSocket } = {
  // Where Node does not know this option, declineUpgrade() does its work.
  shouldUpgradeCallback: opensWebSocket,
  // Room for the tickets of users in many groups.
  maxHeaderSize: 80 * 1024,
  insecureHTTPParser: false,
  // An upload may take any time. Without a value of its own, the limit for headers would go too.
  requestTimeout: 0,
  headersTimeout: 60_000,
  // Longer than load balancers keep an idle connection.
  keepAliveTimeout: 72_000,
  // Finds the clients of quiet feeds that vanished without a word.
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
}

/** How long a body may go on arriving after its request was answered. */
const DRAIN_TIMEOUT = 60_000

export function createServer(tls: ServerOptions | undefined): Server {
  const server = tls === undefined ? createHttpServer(SETTINGS) : createTlsServer(tls)
  // Past its limit Node hides headers from us, and still frames the body by them. Their size stays bounded.
  server.maxHeadersCount = 0
  return server
}

function createTlsServer(tls: ServerOptions): Server {
  if (!tls.pfx && !(tls.cert && tls.key)) throw configError('TLS needs both a certificate and its key')
  try {
    return createHttpsServer({ ...tls, ...SETTINGS })
  } catch (error) {
    throw configError(`TLS needs a certificate and its own unencrypted key, both in PEM: ${messageOf(error)}`, error)
  }
}

/** With no limit on uploads, a stranger could otherwise hold a connection with a body that never ends. */
export function limitDrainTime(request: IncomingMessage, response: ServerResponse): void {
  response.once('finish', () => {
    if (request.complete) return
    const timer = setTimeout(() => request.complete || request.socket.destroy(), DRAIN_TIMEOUT).unref()
    const { socket } = request
    const over = (): void => {
      clearTimeout(timer)
      socket.off('close', over)
    }
    // Once it is answered, a request no longer hears that its client has left.
    socket.once('close', over)
    request.once('end', over)
  })
}

/**
 * Has the server read a request once more, without its Upgrade header. Java and curl offer h2c with ordinary requests,
 * and a server may ignore that (RFC 9110 7.8), but Node has given up the socket by now.
 */
export function declineUpgrade(server: Server, request: IncomingMessage, socket: Duplex, rest: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request
  let head = `${method} ${url} HTTP/${httpVersion}\r\n`
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (rawHeaders[at]?.toLowerCase() !== 'upgrade') head += `${rawHeaders[at]}: ${rawHeaders[at + 1]}\r\n`
  }
  socket.unshift(Buffer.concat([Buffer.from(`${head}\r\n`, 'latin1'), rest]))
  server.emit(socket instanceof TLSSocket ? 'secureConnection' : 'connection', socket)
}
