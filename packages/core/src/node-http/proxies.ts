import type { IncomingMessage } from 'node:http'
import { configError, messageOf } from '@integrated-auth/protocols/errors'
import { textList } from '@integrated-auth/protocols/options'
import proxyAddress from 'proxy-addr'
import { withoutPort } from '../network.ts'
import type { AuthRequest } from '../request/types.ts'

/** Whether the peer at this distance is a proxy whose X-Forwarded- headers count. */
export type ProxyTrust = (address: string, hop: number) => boolean

export function compileTrust(trustProxy: string | readonly string[] | undefined): ProxyTrust | undefined {
  if (trustProxy === undefined) return undefined
  const addresses = textList('trustProxy', typeof trustProxy === 'string' ? trustProxy.split(',') : trustProxy)
  try {
    return proxyAddress.compile(addresses)
  } catch (error) {
    throw configError(`trustProxy takes addresses, subnets or "loopback": ${messageOf(error)}`, error)
  }
}

/** The nearest address that is not a trusted proxy's. */
export function clientAddress({ headers, peer }: AuthRequest, trust: ProxyTrust | undefined): string {
  if (trust === undefined || headers['x-forwarded-for'] === undefined) return withoutPort(peer)
  return withoutPort(proxyAddress({ headers, socket: { remoteAddress: peer } } as IncomingMessage, trust) ?? '')
}

/** The first value of an X-Forwarded- header, as Express reads it. */
export function forwarded(request: AuthRequest, name: string, trust: ProxyTrust | undefined): string | undefined {
  const value = request.headers[name]
  return typeof value === 'string' && trust?.(request.peer, 0) ? value.split(',', 1)[0]?.trim() : undefined
}

/** For a WebSocket over TLS, Traefik sends `X-Forwarded-Proto: wss`. */
export function isSecureScheme(scheme: string | undefined): boolean {
  const lower = scheme?.toLowerCase()
  return lower === 'https' || lower === 'wss'
}
