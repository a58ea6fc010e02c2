import { once } from 'node:events'
import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls, TLSSocket, type ConnectionOptions as TlsOptions } from 'node:tls'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { tlsServerEndPoint } from '@integrated-auth/protocols/gss'

const CONNECT_TIMEOUT = 10_000

export function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === 'https:' ? 443 : 80)
}

/** Connects to the URL's host, or starts TLS with it inside `tunnel`. */
export async function openSocket(url: URL, tls: TlsOptions, signal: AbortSignal, tunnel?: Socket): Promise<Socket> {
  signal.throwIfAborted()
  const address = { host: url.hostname.replace(/^\[|\]$/g, ''), port: portOf(url) }
  const servername = isIP(address.host) ? undefined : address.host
  const secure = url.protocol === 'https:'
  const socket = secure
    ? connectTls({ ...tls, ...address, servername, socket: tunnel, ALPNProtocols: ['http/1.1'] })
    : connect(address)
  // An error may come before the next user of the socket listens for it.
  socket.setNoDelay(true).on('error', () => {})
  const connected = once(socket, secure ? 'secureConnect' : 'connect')
  await withTimeLimit(connected, { timeout: CONNECT_TIMEOUT, signal }, () => {
    socket.destroy()
    throw new Error(signal.aborted ? 'The request was aborted' : `Connecting to ${url.host} timed out`)
  })
  return socket
}

export function peerCertificate(socket: Socket | undefined): Buffer | undefined {
  const raw = socket instanceof TLSSocket ? socket.getPeerCertificate()?.raw : undefined
  // Deno gives a plain Uint8Array.
  return raw && Buffer.from(raw)
}

/** Undefined without TLS, and for the certificates that RFC 5929 defines no binding for. */
export function channelBindingOf(certificate: Buffer | undefined): Buffer | undefined {
  try {
    return certificate && tlsServerEndPoint(certificate)
  } catch {
    return undefined
  }
}
