import { once } from 'node:events'
import { connect, type LookupFunction } from 'node:net'

const MAX_REPLY = 256 * 1024

/**
 * One exchange over TCP, where each message follows its length (RFC 4120 7.2.2). `message` is called once connected,
 * and may throw to send nothing.
 */
export async function exchangeOverTcp(
  address: { host: string; port: number; lookup: LookupFunction },
  message: () => Buffer,
  signal: AbortSignal,
): Promise<Buffer> {
  const socket = connect({ ...address, signal })
  try {
    await once(socket, 'connect')
    const framed = Buffer.concat([Buffer.alloc(4), message()])
    framed.writeUInt32BE(framed.length - 4)
    socket.write(framed)
    let received = Buffer.alloc(0)
    for await (const chunk of socket) {
      received = Buffer.concat([received, chunk])
      if (received.length < 4) continue
      const end = 4 + received.readUInt32BE()
      if (end > MAX_REPLY) throw new Error('the answer is not Kerberos')
      if (received.length >= end) return received.subarray(4, end)
    }
    throw new Error('the connection was closed')
  } finally {
    socket.destroy()
  }
}
