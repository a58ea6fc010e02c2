import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { WebSocketServer } from 'ws'
import { startDaemon } from '../../support/daemon.ts'
import { freePort } from '../../support/ports.ts'

/** The app behind a proxy. It records each request, echoes on WebSockets, and leaves /events for the test to write to. */
export async function startUpstream() {
  const seen: (IncomingMessage & { digest?: string })[] = []
  const streams: ServerResponse[] = []
  const sockets = new WebSocketServer({ noServer: true })
  const server = createServer({ maxHeaderSize: 80 * 1024, keepAliveTimeout: 0 }, (request, response) => {
    seen.push(request)
    if (request.url === '/events') {
      streams.push(response)
      return void response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: hello\n\n')
    }
    const hash = createHash('sha256')
    request.on('data', (chunk) => hash.update(chunk))
    request.on('end', () => {
      Object.assign(request, { digest: hash.digest('hex') })
      response.end('the app')
    })
  })
  server.on('upgrade', (request, socket, head) => {
    seen.push(request)
    sockets.handleUpgrade(request, socket, head, (peer) => {
      peer.on('error', () => {}).on('message', (message) => peer.send(`echo ${message}`))
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  function close() {
    for (const peer of sockets.clients) peer.terminate()
    server.close().closeAllConnections()
  }
  return { port: server.address().port, seen, streams, close }
}

/** PHP's own web server. `read` sends it header lines just as they reached the upstream, and gives its `$_SERVER`. */
export async function startPhp() {
  const port = await freePort()
  const script = fileURLToPath(new URL('server.php', import.meta.url))
  const { stop } = await startDaemon(port, 'sh', [
    '-c',
    'exec php -S "$0" "$1" 2>/dev/null',
    `127.0.0.1:${port}`,
    script,
  ])
  async function read(rawHeaders: string[]): Promise<Record<string, string>> {
    const lines = rawHeaders.map((part, at) => (at % 2 === 0 ? `${part}: ` : `${part}\r\n`))
    const socket = connect(port, '127.0.0.1')
    socket.write(`GET / HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1')
    return JSON.parse((await text(socket)).split('\r\n\r\n')[1]!)
  }
  return { read, stop }
}
