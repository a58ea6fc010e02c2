// Socket.IO and ws take their requests off the server before any framework sees them. Neither can be reached from the
// server, so each is known by the names of the listeners that it adds.
import type { EventEmitter } from 'node:events'
import type { Server } from 'node:net'
import type { Logger } from '../contracts/index.ts'

const SOCKET_IO =
  'Socket.IO takes its requests before integrated-auth sees them, so anyone can connect. ' +
  'Guard it with io.engine.use(auth.middleware), as docs/frameworks.md shows'
const WS =
  'A WebSocketServer of ws is attached to the server, and takes upgrades that integrated-auth never sees. ' +
  'Give it noServer: true, and call auth.upgrade() first, as docs/frameworks.md shows'

/** Warns once of each, when the server listens or whenever they are attached after that. */
export function warnOfOtherListeners(server: Server, log: Logger, middlewareIsUsed: () => boolean): void {
  const given = new Set<string>()
  const warn = (message: string): void => {
    if (!given.has(message)) log.warn({}, message)
    given.add(message)
  }
  const check = (): void => {
    if (has(server, { listening: 'bound init', close: 'bound close' }) && !middlewareIsUsed()) warn(SOCKET_IO)
    if (has(server, { listening: 'bound emit', upgrade: 'upgrade' })) warn(WS)
  }
  // The guard is put on a line after the one that attaches.
  const soon = (): void => void setImmediate(check).unref()
  if (server.listening) soon()
  else server.once('listening', soon)
  server.on('newListener', (event) => {
    if (event === 'listening' && server.listening) soon()
  })
}

function has(server: EventEmitter, names: Record<string, string>): boolean {
  return Object.entries(names).every(([event, name]) => server.listeners(event).some((one) => one.name === name))
}
