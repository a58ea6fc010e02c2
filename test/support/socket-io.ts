import { once } from 'node:events'
import { createServer } from 'node:http'
import express from 'express'
import Fastify from 'fastify'
import { integratedAuth as middleware } from 'integrated-auth/express'
import plugin from 'integrated-auth/fastify'
import { Server } from 'socket.io'
import { onTestFinished } from 'vitest'
import { docBlock } from './doc-blocks.ts'

/** A page that loads the browser's client, which Socket.IO serves itself. */
const PAGE = '<!doctype html><link rel="icon" href="data:,"><script src="/socket.io/socket.io.js"></script>'

const frameworks = {
  async express(options) {
    const app = express()
    const server = createServer({ maxHeaderSize: 80 * 1024 }, app)
    const auth = middleware({ ...options, server })
    app.use(auth).get('/', (_, response) => void response.send(PAGE))
    await auth.ready
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return { auth, server, close: () => auth.close() }
  },
  async fastify(options) {
    const app = Fastify({ http: { maxHeaderSize: 80 * 1024 } })
    await app.register(plugin, options)
    app.get('/', (_, reply) => reply.type('text/html').send(PAGE))
    await app.listen({ host: '127.0.0.1', port: 0 })
    return { auth: app.integratedAuth, server: app.server, close: () => app.close() }
  },
}

export const socketIoFrameworks = Object.keys(frameworks) as (keyof typeof frameworks)[]

/** The manual's Socket.IO sample, until the test ends. `ioOptions` are added to its `new Server()`. */
export async function startSocketIo(framework: keyof typeof frameworks, options, ioOptions = {}) {
  const events: { type: string; code?: string }[] = []
  const logger = { debug() {}, info() {}, warn() {}, error() {} }
  const onEvent = (event) => events.push(event)
  const { auth, server, close } = await frameworks[framework]({ logger, onEvent, ...options })

  class ConfiguredServer extends Server {
    constructor(httpServer, sampleOptions) {
      super(httpServer, { ...sampleOptions, ...ioOptions })
    }
  }
  const sample = docBlock('frameworks.md', "from 'socket.io'").replace(/^import .*/gm, '')
  const io: Server = new Function('Server', 'auth', 'server', `${sample}\nreturn io`)(ConfiguredServer, auth, server)
  onTestFinished(async () => {
    io.engine.close()
    server.close().closeAllConnections()
    await close()
  })

  const received: string[] = []
  io.on('connection', (socket) =>
    socket.on('message', (text) => received.push(`${socket.request.identity?.name}: ${text}`)),
  )
  const { port } = server.address()
  return {
    auth,
    io,
    port,
    url: `http://127.0.0.1:${port}`,
    events,
    /** Each message that reached the app, after the name of the user whom the app takes for its sender. */
    received,
    /** The identity of each connection that is open. */
    connected: () => [...io.sockets.sockets.values()].map(({ request }) => request.identity),
  }
}
