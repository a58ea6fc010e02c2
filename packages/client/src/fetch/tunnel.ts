import type { Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { SignInSettings } from './options.ts'
import { type Reply, signIn } from './sign-in.ts'
import { channelBindingOf, openSocket, peerCertificate, portOf } from './sockets.ts'

const REPLY_TIMEOUT = 30_000
const MAX_REPLY_BYTES = 256 * 1024

/**
 * Opens a CONNECT tunnel (RFC 9110 9.3.6). The HTTP clients of Node and undici give a socket up after any answer to
 * CONNECT, but NTLM needs it for the next leg, so the few lines are written and read here.
 */
export async function openTunnel(
  target: URL,
  proxy: SignInSettings & { url: URL },
  tls: ConnectionOptions,
  signal: AbortSignal,
): Promise<Socket> {
  const authority = `${target.hostname}:${portOf(target)}`
  const open = (): Promise<Socket> => openSocket(proxy.url, tls, signal)
  let socket = await open()
  const certificate = peerCertificate(socket)
  const abort = (): void => void socket.destroy()
  signal.addEventListener('abort', abort)

  async function send(headers: Record<string, string>): Promise<Reply> {
    if (!socket.writable) {
      socket = await open()
      if (certificate && !peerCertificate(socket)?.equals(certificate)) {
        throw new AuthError('ERR_CLIENT_CERTIFICATE_CHANGED', 'The proxy changed its certificate during the sign-in')
      }
    }
    const lines = Object.entries({ host: authority, 'proxy-connection': 'keep-alive', ...headers })
    socket.write(
      `CONNECT ${authority} HTTP/1.1\r\n${lines.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`,
    )
    return readReply(socket)
  }

  try {
    const { status } = await signIn({
      peer: 'proxy',
      url: proxy.url,
      settings: proxy,
      send,
      channelBinding: () => channelBindingOf(certificate),
    })
    if (status >= 200 && status < 300) return socket
    throw new AuthError('ERR_CLIENT_PROXY', `The proxy answered ${status} to CONNECT ${authority}`, {
      details: { status },
    })
  } catch (error) {
    socket.destroy()
    throw error
  } finally {
    signal.removeEventListener('abort', abort)
  }
}

async function readReply(socket: Socket): Promise<Reply> {
  const text = await readUntil(socket, '', (received) => received.includes('\r\n\r\n'))
  const headEnd = text.indexOf('\r\n\r\n')
  const [statusLine = '', ...lines] = text.slice(0, headEnd).split('\r\n')
  const [, minorVersion, status] = /^HTTP\/1\.([01]) (\d{3})/.exec(statusLine) ?? []
  if (!status) throw new AuthError('ERR_CLIENT_PROXY', 'The answer of the proxy is not HTTP')
  const headers: Record<string, string> = Object.create(null)
  for (const line of lines) {
    const colon = line.indexOf(':')
    const name = line.slice(0, colon).toLowerCase()
    headers[name] = (name in headers ? `${headers[name]}, ` : '') + line.slice(colon + 1).trim()
  }

  async function discard(): Promise<void> {
    const connection = `${headers.connection} ${headers['proxy-connection']}`.toLowerCase()
    const staysOpen = !connection.includes('close') && (minorVersion === '1' || connection.includes('keep-alive'))
    const body = text.slice(headEnd + 4)
    const length = Number(headers['content-length'])
    // The proxy sends nothing more until it is asked again, so the last chunk ends what has arrived.
    if (staysOpen && headers['transfer-encoding'])
      await readUntil(socket, `\n${body}`, (all) => all.endsWith('\n0\r\n\r\n'))
    else if (staysOpen && length >= 0) await readUntil(socket, body, (all) => all.length >= length)
    else socket.destroy()
  }
  return { status: Number(status), headers, discard }
}

function readUntil(socket: Socket, start: string, isComplete: (text: string) => boolean): Promise<string> {
  const failure = (problem: string): AuthError => new AuthError('ERR_CLIENT_PROXY', `The proxy ${problem}`)
  const reading = new Promise<string>((resolve, reject) => {
    let text = start
    const read = (): void => {
      for (let chunk: Buffer | null = socket.read(); chunk; chunk = socket.read()) text += chunk.toString('latin1')
      if (isComplete(text)) resolve(text)
      else if (text.length > MAX_REPLY_BYTES)
        reject(failure(`sent more than ${MAX_REPLY_BYTES} bytes in answer to CONNECT`))
      else if (socket.destroyed) reject(failure('closed the connection before it had answered'))
      else return
      socket.off('readable', read).off('close', read)
    }
    socket.on('readable', read).on('close', read)
    read()
  })
  return withTimeLimit(reading, { timeout: REPLY_TIMEOUT }, () => Promise.reject(failure('did not answer in time')))
}
