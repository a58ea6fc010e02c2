import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import { configError, messageOf } from '@integrated-auth/protocols/errors'
import { textList } from '@integrated-auth/protocols/options'
import proxyAddress from 'proxy-addr'

/** Whether the peer at this distance is a proxy whose X-Forwarded- headers count. */
export type ProxyTrust = (address: string, hop: number) => boolean

const WITH_PORT = /^(?:([\d.]+):\d+|\[([^\]]+)\](?::\d+)?)$/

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
export function clientAddress(headers: IncomingHttpHeaders, peer: string, trust: ProxyTrust | undefined): string {
  if (trust === undefined || headers['x-forwarded-for'] === undefined) return peer
  return proxyAddress({ headers, socket: { remoteAddress: peer } } as IncomingMessage, trust) ?? ''
}

/** The first value of an X-Forwarded- header, as Express reads it. */
export function forwarded(value: unknown, peer: string, trust: ProxyTrust | undefined): string | undefined {
  return typeof value === 'string' && trust?.(peer, 0) ? value.split(',', 1)[0]?.trim() : undefined
}

/** For a WebSocket over TLS, Traefik sends `X-Forwarded-Proto: wss`. */
export function isSecureScheme(scheme: string | undefined): boolean {
  const lower = scheme?.toLowerCase()
  return lower === 'https' || lower === 'wss'
}

/** IIS and Azure's gateway add the client's port, which would make each connection a new client to the throttle. */
export function withoutPort(address: string): string {
  const [, v4, v6] = WITH_PORT.exec(address) ?? []
  return v4 ?? v6 ?? address
}
