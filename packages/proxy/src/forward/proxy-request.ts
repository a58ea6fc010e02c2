import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { ProxyRefusal } from '../couchdb-rules.ts'
import type { HeaderMap } from '../scrub.ts'
import type { Upstream } from './upstream.ts'

/** What is needed to forward one request. */
export interface ProxyContext {
  upstream: Upstream
  /** Alternating names and values, like `rawHeaders`. */
  headers: string[]
  signal(): AbortSignal
  /** The headers of the upstream's answer that the client gets. */
  responseHeaders(reply: IncomingMessage): HeaderMap
  /** Logs that the upstream gave no response, and returns the error for the client. */
  onUpstreamError(error: unknown): ProxyRefusal
}

/** Writing this flushes the headers. Node's flushHeaders() would encode non-ASCII bytes a second time. */
const EMPTY = Buffer.alloc(0)
const SAFE_METHODS = /^(?:GET|HEAD|OPTIONS)$/
const USUALLY_HAS_BODY = /^(?:POST|PUT|PATCH)$/
/** For every other method, Node sends a chunked body unless it is told the length. */
const BODYLESS_METHODS = /^(?:GET|HEAD|OPTIONS|DELETE)$/
const UPLOAD_LINGER_MS = 5000
/** Most requests finish sooner, and an AbortSignal for the session would add a tenth to their cost. */
const WATCH_SESSION_AFTER_MS = 100

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/** Streams a request to the upstream and its response back, with backpressure both ways. */
export function proxyRequest(request: IncomingMessage, response: ServerResponse, context: ProxyContext): void {
  const { upstream } = context
  const { method = '', url } = request
  const uploads = hasBody(request)
  const headers = context.headers.concat(framingHeaders(request, uploads))
  let outgoing: ClientRequest

  /** Ends the connection so that the client can tell that the response is incomplete. */
  function abort(): void {
    if (request.httpVersion === '1.0') reset(request.socket)
    response.destroy()
  }

  function send(canRetry: boolean): void {
    let answered = false
    let failure: unknown
    outgoing = upstream.request(method, url, headers)
    outgoing.on('error', (error) => {
      failure ??= error
    })
    outgoing.on('response', (reply) => {
      try {
        relay(reply)
        answered = true
      } catch (error) {
        // A status or header that Node reads, but will not write.
        failure = error
        outgoing.destroy()
      }
    })
    outgoing.on('close', () => {
      if (answered || response.destroyed || request.socket.destroyed) return
      // The upstream may close an idle connection just as we use it.
      if (canRetry && outgoing.reusedSocket) send(false)
      else refuse(request, response, context.onUpstreamError(failure ?? 'the connection was closed'))
    })
    if (uploads) upload(request, outgoing)
    else outgoing.end()
  }

  function relay(reply: IncomingMessage): void {
    const { statusCode = 0 } = reply
    if (statusCode < 200) throw new Error(`its status was ${statusCode}`)
    const refused = uploads && statusCode >= 300
    // The upstream may have left some of the body unread, and would parse it as the next user's request.
    if (refused) upstream.preventReuse(reply.socket)
    response.writeHead(statusCode, withCors(context.responseHeaders(reply), response))
    reply.on('error', abort)
    // Node treats a reset as the end of a body with no length. That is right only after a refused upload.
    if (!refused) outgoing.on('error', () => reply.complete || abort())
    // By then Node has parsed all that came with the head.
    process.nextTick(relayBody, reply, refused)
  }

  function relayBody(reply: IncomingMessage, refused: boolean): void {
    if (reply.complete && !uploads) {
      // The whole response is here already, so send it in one write.
      const chunks: Buffer[] = []
      for (let chunk = reply.read(); chunk !== null; chunk = reply.read()) chunks.push(chunk)
      response.end(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))
      return
    }
    reply.on('end', () => {
      if (refused) outgoing.destroy()
      endAfterUpload(request, response)
    })
    response.write(EMPTY)
    reply.pipe(response, { end: false })
  }

  send(!uploads && SAFE_METHODS.test(method))
  const watch = setTimeout(closeWithSession, WATCH_SESSION_AFTER_MS, context, abort)
  response.on('close', () => {
    clearTimeout(watch)
    if (!response.writableFinished) outgoing.destroy()
  })
}

export function closeWithSession(context: ProxyContext, close: () => void): void {
  const signal = context.signal()
  if (signal.aborted) close()
  else signal.addEventListener('abort', close)
}

/** In HTTP/1.0, which nginx speaks by default, an orderly close says that the body is complete (RFC 9112 6.3). */
export function reset(connection: Duplex): void {
  const socket = connection as Socket
  // Node can reset only plain TCP, and only while it is not closing.
  if (socket.writable && socket.remoteFamily !== undefined && !('encrypted' in socket)) socket.resetAndDestroy()
  else socket.destroy()
}

export function refuse(request: IncomingMessage, response: ServerResponse, { status, ...fields }: ProxyRefusal): void {
  const body = Buffer.from(JSON.stringify(fields))
  response.writeHead(status, { 'content-type': 'application/json', 'content-length': body.length }).write(body)
  endAfterUpload(request, response)
}

function framingHeaders(request: IncomingMessage, uploads: boolean): string[] {
  const { method = '', headers } = request
  const length = headers['content-length']
  if (!uploads) return length === undefined && BODYLESS_METHODS.test(method) ? [] : ['content-length', '0']
  const fields = length === undefined ? ['transfer-encoding', 'chunked'] : ['content-length', String(BigInt(length))]
  // A server that expects no body with this method would read it as a request of its own, with any headers.
  return USUALLY_HAS_BODY.test(method) ? fields : [...fields, 'connection', 'close']
}

/** Not pipe(), which waits for a `drain` that Node stops passing on once the answer is complete. No trailer goes along. */
function upload(request: IncomingMessage, outgoing: ClientRequest): void {
  const { socket } = request
  const resume = (): void => void request.resume()
  const write = (chunk: Buffer): void => {
    request.pause()
    outgoing.write(chunk, resume)
  }
  const abandon = (): void => void outgoing.destroy()
  socket.once('close', abandon)
  request.on('data', write).once('end', () => outgoing.end())
  outgoing.once('close', () => {
    socket.off('close', abandon)
    request.off('data', write).resume()
  })
  outgoing.write(EMPTY)
}

/** Closing a connection in the middle of an upload resets it, and the client may then never read its answer. */
function endAfterUpload(request: IncomingMessage, response: ServerResponse): void {
  if (request.complete) return void response.end()
  const connection = `${request.headers.connection} ${response.getHeader('connection')}`
  if (request.httpVersion === '1.1' && !/\bclose\b/i.test(connection)) return void response.end()
  const timer = setTimeout(() => response.end(), UPLOAD_LINGER_MS)
  response.once('close', () => clearTimeout(timer))
  request.once('end', () => response.end()).resume()
}

/** Merges the upstream's headers with the CORS headers that are already set. */
function withCors(headers: HeaderMap, response: ServerResponse): HeaderMap {
  const vary = response.getHeader('vary')
  if (vary === undefined) return headers
  if (headers.vary !== undefined) headers.vary = `${headers.vary}, ${vary}`
  if (response.hasHeader('access-control-allow-origin')) {
    response.setHeader('access-control-expose-headers', Object.keys(headers).join(', '))
  }
  return headers
}
