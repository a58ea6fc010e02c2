import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { onTestFinished } from 'vitest'

const PORTS = [88, 135, 389, 636]

/** A loopback address that no other test has. */
export const freshAddress = (): string => `127.${randomInt(100, 200)}.${randomInt(256)}.${randomInt(1, 255)}`

/**
 * For the length of one test, a host that drops datagrams, and takes connections to a controller's ports but never
 * answers. Those to the `forward` ports go on to `target`, as through a firewall.
 */
export async function startFirewall(target = '', forward: readonly number[] = []): Promise<string> {
  const address = freshAddress()
  const sockets = new Set<Socket>()
  const keep = (socket: Socket) => sockets.add(socket.on('error', () => {})) && socket
  const servers = [...new Set([...PORTS, ...forward])].map((port) =>
    createServer((client) => {
      keep(client)
      if (forward.includes(port)) client.pipe(keep(connect(port, target))).pipe(client)
    }).listen(port, address),
  )
  const all = [...servers, createSocket('udp4').bind(389, address)]
  onTestFinished(() => {
    for (const server of all) server.close()
    for (const socket of sockets) socket.destroy()
  })
  await Promise.all(all.map((server) => once(server, 'listening')))
  return address
}

export const startSilentHost = (): Promise<string> => startFirewall()

/** For the length of one test, a name server that never answers. */
export async function startSilentDns(address = freshAddress()): Promise<string> {
  const socket = createSocket('udp4').bind(53, address)
  onTestFinished(() => void socket.close())
  await once(socket, 'listening')
  return address
}
