import { connect } from 'node:net'
import type { HostResolver } from '@integrated-auth/protocols/dns'
import { AuthError } from '@integrated-auth/protocols/errors'
import { exchange, simpleBindRequest } from './exchange.ts'

const PLAIN_PORTS: readonly number[] = [389, 3268]
export const TLS_PORTS: readonly number[] = [636, 3269]

const HUNG_UP: readonly unknown[] = ['ECONNREFUSED', 'ECONNRESET', 'EPIPE']
const PROBE_TIMEOUT = 1000

interface TlsAttempt {
  server: string
  host: string
  port: number
  startTls: boolean
  resolver: HostResolver
}

export function noCertificate(message: string, cause?: unknown): AuthError {
  return new AuthError('ERR_LDAP_TLS', `${message}. It seems to have no server certificate`, {
    cause,
    remedy: 'Give ldapDirectory() `kerberos: true`, which needs none, or install one on the domain controller.',
  })
}

/** A wrong port or a missing certificate looks like a server that is down. Gives `cause` when it is neither. */
export async function explainTlsFault(attempt: TlsAttempt, cause: unknown): Promise<unknown> {
  const { server, host, port, startTls, resolver } = attempt
  if (resolver.fault(host)) return cause
  const { code } = cause as NodeJS.ErrnoException
  if (code !== 'ECONNREFUSED' && (startTls ? TLS_PORTS : PLAIN_PORTS).includes(port)) {
    const [speaks, change] = startTls ? ['LDAPS, not StartTLS', 'Remove'] : ['no LDAPS', 'Set']
    return new AuthError('ERR_LDAP_TLS', `${server} speaks ${speaks} on port ${port}. ${change} startTls`, {
      cause,
      remedy: `${change} \`startTls: true\`, or leave the port out of servers.`,
    })
  }
  if (port !== 636 || !HUNG_UP.includes(code) || !(await answersInTheClear(attempt))) return cause
  return noCertificate(`${server} answers LDAP on port 389, but not LDAPS on port 636`, cause)
}

/** Tests with an anonymous bind, since an open port alone could be a load balancer with no server behind it. */
async function answersInTheClear({ host, resolver: { lookup } }: TlsAttempt): Promise<boolean> {
  const socket = connect({ host, port: 389, lookup, signal: AbortSignal.timeout(PROBE_TIMEOUT) }).on('error', () => {})
  try {
    await exchange(socket.unref(), 1, simpleBindRequest('', ''))
    return true
  } catch {
    return false
  } finally {
    socket.destroy()
  }
}
