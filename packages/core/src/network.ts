import { isIPv6 } from 'node:net'
import { digest } from './digest.ts'

/** The first six groups of IPv6 addresses that only carry an IPv4 one: mapped (RFC 4291) and translated (RFC 6052). */
const CARRIERS = ['0:0:0:0:0:ffff', '64:ff9b:0:0:0:0']
const WITH_PORT = /^(?:([\d.]+):\d+|\[([^\]]+)\](?::\d+)?)$/

/** What counts as one client in a limit: an IPv4 address, or an IPv6 /64, in which one host can pick any address. */
export function networkOf(address: string): string {
  if (!isIPv6(address)) return address
  // A URL gives each address one spelling, in hex alone.
  const { hostname } = new URL(`http://[${address.split('%', 1)[0]}]`)
  const [head = [], tail = []] = hostname.split('::').map((half): string[] => half.match(/\w+/g) ?? [])
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  if (!CARRIERS.includes(groups.slice(0, 6).join(':'))) return `${groups.slice(0, 4).join(':')}::/64`
  const halves = groups.slice(6).map((group) => Number.parseInt(group, 16))
  return halves.flatMap((half) => [half >> 8, half & 0xff]).join('.')
}

/** Stands for a client's network in the store. */
export function networkTag(address: string): string {
  return digest(networkOf(address))
}

/** IIS and Azure's gateway add the client's port, which would make each connection a new client to the throttle. */
export function withoutPort(address: string): string {
  const [, v4, v6] = WITH_PORT.exec(address) ?? []
  return v4 ?? v6 ?? address
}
