import { isIP, isIPv6 } from 'node:net'
import { domainToASCII } from 'node:url'
import { configError } from '../errors/index.ts'
import { requiredText, textList } from '../options/index.ts'

export interface HostPort {
  /** An IP address, or a name in lower-case ASCII with no dot at its end. */
  host: string
  port: number | undefined
}

/** Beyond ASCII, anything visible may be part of an internationalised name. */
const LABEL = /^(?:[\w-]|[^\p{ASCII}\p{C}\p{Z}\uFFFD])+$/u

function parseDnsName(text: string): string | undefined {
  const name = text.trim().replace(/\.$/, '')
  return name.split('.').every((label) => LABEL.test(label)) ? name : undefined
}

/** A domain's DNS name in capitals, or undefined if the text is none. */
export function parseRealm(text: string): string | undefined {
  return parseDnsName(text)?.toUpperCase()
}

/** Takes `host`, `\\host`, `host:port`, an IPv6 address or `[address]:port`. Port 0 passes, as a listener may ask for it. */
export function parseHostPort(typed: string): HostPort | undefined {
  const text = typed.trim().replace(/^\\\\/, '')
  if (isIPv6(text)) return { host: text, port: undefined }
  const [, bracketed, bare = bracketed ?? '', digits] = /^(?:\[(\S+)\]|([^\s:]+))(?::(\d+))?$/.exec(text) ?? []
  const name = parseDnsName(bare)?.toLowerCase()
  const host = isIPv6(bare) ? bare : name && /\P{ASCII}/u.test(name) ? parseDnsName(domainToASCII(name)) : name
  const port = digits === undefined ? undefined : Number(digits)
  return host && (port ?? 0) <= 0xffff ? { host, port } : undefined
}

/** In this and the readers below, `option` begins the message of the ERR_CONFIG. */
export function readRealm(option: string, value: unknown): string {
  const realm = parseRealm(requiredText(option, value))
  if (realm !== undefined) return realm
  throw configError(`${option} must be the domain's DNS name, such as CORP.TEST, not ${JSON.stringify(value)}`)
}

/** With `ports`, the entries stay as they were written. Without, each becomes its host. */
export function readServers(option: string, value: unknown, { ports }: { ports: boolean }): string[] {
  const servers = textList(option, value)
  if (servers.length === 0) throw configError(`${option} is empty. Leave it out to find the servers in DNS`)
  return servers.map((server) => {
    const address = parseHostPort(server)
    if (address && (ports ? address.port !== 0 : address.port === undefined)) return ports ? server : address.host
    const port = ports ? 'an optional :port' : 'no port'
    throw configError(`${option} takes one host name or address an entry, with ${port}, not ${JSON.stringify(server)}`)
  })
}

/** In the form that `dns.setServers()` takes. Undefined, for the system's own, when none is given. */
export function readDnsServers(option: string, value: unknown = []): string[] | undefined {
  const servers = textList(option, value).map((server) => {
    const { host = '', port } = parseHostPort(server) ?? {}
    if (isIP(host) && port !== 0) return port === undefined ? host : `${isIPv6(host) ? `[${host}]` : host}:${port}`
    throw configError(`${option} takes IP addresses, each with an optional :port, not ${JSON.stringify(server)}`)
  })
  return servers.length > 0 ? servers : undefined
}
