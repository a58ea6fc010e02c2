import { BlockList, isIP } from 'node:net'
import { withoutPort } from '../network.ts'
import type { AuthRequest } from './types.ts'

const LOOPBACK = new BlockList()
LOOPBACK.addSubnet('127.0.0.0', 8, 'ipv4')
LOOPBACK.addAddress('::1', 'ipv6')

const ADDRESS_HEADERS = ['x-forwarded-for', 'x-real-ip', 'x-client-ip', 'true-client-ip', 'cf-connecting-ip']
const PROXY_HEADERS = ['forwarded', 'via', 'x-forwarded-host', 'x-forwarded-proto']

/** Whether every hop is on this computer. Untrusted proxies are heard too, since what they say can only refuse. */
export function isFromLoopback({ peer, headers }: AuthRequest): boolean {
  const named = [
    ...ADDRESS_HEADERS.flatMap((name) => headers[name]?.toString().split(',') ?? []),
    ...(String(headers.forwarded).match(/(?<=\bfor=)[^,;]*/gi) ?? []),
  ]
  // A proxy that does not say whom it speaks for may speak for anyone.
  if (named.length === 0 && PROXY_HEADERS.some((name) => headers[name] !== undefined)) return false
  return [peer, ...named].every(isLoopback)
}

/** Proxies add quotes, brackets and ports (RFC 7239 6). */
function isLoopback(text: string): boolean {
  const address = withoutPort(text.trim().replaceAll('"', ''))
  const family = isIP(address)
  return family !== 0 && LOOPBACK.check(address, family === 4 ? 'ipv4' : 'ipv6')
}
