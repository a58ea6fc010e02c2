import { isIP } from 'node:net'
import { parseComputerAccount } from '../account.ts'
import { UsageError } from '../command.ts'

/** The sAMAccountName of a computer that may be made. Netlogon needs it to be a NetBIOS name. */
export function newComputerName(typed: string): string {
  const { name } = parseComputerAccount(typed)
  if (/^(?!\d+\$)[A-Z\d][\w-]{0,14}\$$/.test(name)) return name
  throw new UsageError('--computer must be up to 15 letters (A to Z), digits and hyphens, such as APP1')
}

/** Takes a URL, with or without its scheme, or an `HTTP/` name. */
export function hostOf(typed: string): string {
  const text = typed.trim().replace(/^HTTP\/(?!\/)/i, '')
  const whole = /^https?:|:\/\//i.test(text) ? text : `https://${text}`
  const url = URL.canParse(whole) ? new URL(whole) : undefined
  if (url?.username || url?.password) throw new UsageError('--url must not hold a name or password')
  const host = url?.hostname.replace(/^\[|\]$|\.$/g, '') ?? ''
  if (isIP(host)) throw new UsageError(`--url needs a host name: browsers ask for no Kerberos ticket for ${host}`)
  const isName = host.length <= 253 && /^\w[\w-]{0,62}(?:\.\w[\w-]{0,62})*$/.test(host)
  if (isName && /^https?:$/.test(url?.protocol ?? '')) return host
  throw new UsageError('Each --url must be one address that users open, such as https://app.example.com/')
}

/** Browsers complete a short name with the domain's, and other clients do not. */
export function spnsOf(hosts: readonly string[], realm: string): string[] {
  const isShort = (host: string): boolean => !host.includes('.') && host !== 'localhost'
  const names = hosts.flatMap((host) => (isShort(host) ? [`${host}.${realm.toLowerCase()}`, host] : [host]))
  return [...new Set(names)].map((name) => `HTTP/${name}`)
}

/** Takes a distinguished name, with or without the domain's part, or a path such as `corp.test/Servers/Web`. */
export function containerOf(typed: string, realm: string): string {
  const text = typed.trim()
  if (/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/u.test(text)) throw new UsageError('--ou holds an invisible character')
  const zone = realm.toLowerCase()
  const base = zone.split('.').map((label) => `DC=${label}`)
  const parts = /^(?:OU|CN|DC)\s*=/i.test(text) ? partsOfName(text) : partsOfPath(text, zone)
  const domain = parts.filter((part) => part.startsWith('DC='))
  if (parts.length === 0 || parts.some((part) => !/^[A-Z]+=./.test(part))) {
    throw new UsageError(`--ou must name an organisational unit, such as OU=Servers,${base.join(',')}`)
  }
  if (domain.length > 0 && domain.join().toLowerCase() !== base.join().toLowerCase()) {
    throw new UsageError(`--ou is not in ${realm}, where names end in ${base.join(',')}`)
  }
  return [...parts.filter((part) => !domain.includes(part)), ...base].join(',')
}

function partsOfName(name: string): string[] {
  return (name.match(/(?:\\.|[^,])+/g) ?? []).map((part) =>
    part.trim().replace(/^(\w+)\s*=\s*/, (_, type: string) => `${type.toUpperCase()}=`),
  )
}

function partsOfPath(path: string, zone: string): string[] {
  const names = path.split('/').flatMap((name) => name.trim() || [])
  if (names[0]?.toLowerCase() === zone) names.shift()
  // The default place for computers is a plain container. RFC 4514 2.4 has the characters to escape.
  if (names.join().toLowerCase() === 'computers') return ['CN=Computers']
  return names.reverse().map((name) => `OU=${name.replace(/^#|["+,;<=>\\]/g, '\\$&')}`)
}
