import { type IncomingMessage, STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import { SHARED_CACHE_HEADER } from '@integrated-auth/core/node-http'
import type { ProxyRefusal } from '../couchdb-rules.ts'
import type { HeaderMap } from '../scrub.ts'
import { closeWithSession, hasBody, type ProxyContext } from './proxy-request.ts'

const UPGRADE = { connection: 'Upgrade', upgrade: 'websocket' }
/** If the upstream answers with an ordinary page, it is for this user only and must not be cached. */
const NOT_UPGRADED = { connection: 'close', 'cache-control': 'no-store' }

/** No other protocol is carried: in h2c, say, the client would write the upstream's headers by itself. */
export function opensWebSocket(request: IncomingMessage): boolean {
  return request.method === 'GET' && request.headers.upgrade?.toLowerCase() === 'websocket' && !hasBody(request)
}

/** Asks the upstream for a WebSocket. No byte of the client's reaches it unless it agrees. */
export function tunnel(request: IncomingMessage, client: Duplex, head: Buffer, context: ProxyContext): void {
  const outgoing = context.upstream.request('GET', request.url, context.headers.concat(...Object.entries(UPGRADE)))
  let answered = false
  let failure: unknown = 'the connection was closed'
  const closeClient = (): void => void client.destroy()
  client.on('error', closeClient).once('end', closeClient)
  client.once('close', () => answered || outgoing.destroy())

  outgoing.on('upgrade', (reply, server, first) => {
    if (reply.headers.upgrade?.toLowerCase() !== 'websocket') {
      failure = 'it switched to another protocol than WebSocket'
      server.destroy()
      return
    }
    answered = true
    client.off('end', closeClient).write(encodeHead(101, { ...context.responseHeaders(reply), ...UPGRADE }))
    client.write(first)
    server.setTimeout(0).setKeepAlive(true, 60_000).write(head)
    server.on('error', closeClient)
    client.once('close', () => server.destroy())
    pipeAndClose(client, server)
    pipeAndClose(server, client)
  })
  outgoing.on('response', (reply) => {
    answered = true
    client.once('close', () => outgoing.destroy())
    const kept = Object.entries(context.responseHeaders(reply)).filter(([name]) => !SHARED_CACHE_HEADER.test(name))
    client.write(encodeHead(reply.statusCode ?? 502, { ...Object.fromEntries(kept), ...NOT_UPGRADED }))
    reply.on('error', closeClient).pipe(client).once('finish', closeClient)
  })
  outgoing.on('error', (error) => {
    failure = error
  })
  outgoing.on('close', () => answered || client.destroyed || refuseUpgrade(client, context.onUpstreamError(failure)))
  outgoing.end()
  closeWithSession(context, closeClient)
}

export function refuseUpgrade(client: Duplex, { status, ...fields }: ProxyRefusal): void {
  const body = JSON.stringify(fields)
  const length = String(Buffer.byteLength(body))
  client.write(
    encodeHead(status, { 'content-type': 'application/json', 'content-length': length, connection: 'close' }),
  )
  client.end(body, () => client.destroy())
}

/** A WebSocket is never half open: once one side's last bytes are delivered, it is over. */
function pipeAndClose(from: Duplex, to: Duplex): void {
  from.pipe(to).once('finish', () => to.destroy())
  from.once('close', () => to.end())
}

function encodeHead(status: number, headers: HeaderMap): Buffer {
  const lines = Object.entries(headers).flatMap(([name, value = []]) => [value].flat().map((one) => `${name}: ${one}`))
  return Buffer.from([`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`, ...lines, '', ''].join('\r\n'), 'latin1')
}
