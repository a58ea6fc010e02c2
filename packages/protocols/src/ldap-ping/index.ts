// The LDAP ping (MS-ADTS 6.3.3). Its reply is not authenticated: use it to choose a server, never to let a user in.
import { applicationTag, contextTag, der, Tag } from '../der/index.ts'
import { malformed } from '../errors/index.ts'

/** From NETLOGON_SAM_LOGON_RESPONSE_EX (MS-ADTS 6.3.1.9) */
export interface PingReply {
  /** The DNS name of the domain, in upper case. */
  realm: string
  /** The NetBIOS name of the domain. */
  domain: string
  /** The DNS name of the controller, in lower case. */
  host: string
  /** The NetBIOS name of the controller. */
  computer: string
  /** The controller's site. */
  site: string
  /** The site of whoever asked. Empty when no subnet of the directory holds that address. */
  clientSite: string
  writable: boolean
  /** Netlogon is paused, or the controller has not caught up with the others. */
  paused: boolean
  /** No field says so, but Samba writes the shortest lengths, and Windows gives each four bytes. */
  samba: boolean
}

const SEARCH_REQUEST = applicationTag(3)
const SEARCH_ENTRY = applicationTag(4)
const SEARCH_DONE = applicationTag(5)
const SET = 0x31
const FALSE = Uint8Array.of(1, 1, 0)
/** NETLOGON_NT_VERSION_5, _5EX and _AVOID_NT4EMUL, little-endian. */
const NT_VERSION = Uint8Array.of(0x06, 0, 0, 0x01)
const Opcode = { response: 23, paused: 24 } as const
const WRITABLE = 0x100
const NAMES_OFFSET = 24
const MAX_NAME = 255

export function encodePing(id: number, realm: string): Buffer {
  const text = (value: string): Buffer => der.octetString(Buffer.from(value))
  const equal = (name: string, value: Buffer): Buffer => der.element(contextTag(3), text(name), value)
  const filter = der.element(
    contextTag(0),
    equal('DnsDomain', text(realm.toLowerCase())),
    equal('NtVer', der.octetString(NT_VERSION)),
  )
  const baseOnly = [text(''), der.enumerated(0), der.enumerated(0), der.integer(0), der.integer(0), FALSE]
  return der.sequence(der.integer(id), der.element(SEARCH_REQUEST, ...baseOnly, filter, der.sequence(text('Netlogon'))))
}

/** Whether these bytes of a stream hold the first message, which is all that `decodePingReply` reads. */
export function holdsPingReply(bytes: Buffer): boolean {
  return bounds(bytes).end <= bytes.length
}

/** Undefined when the server does not hold the domain (MS-ADTS 6.3.3.3). */
export function decodePingReply(bytes: Buffer, id: number): PingReply | undefined {
  const [message] = take(bytes, Tag.sequence)
  const [number, operation] = take(message, Tag.integer)
  if (number.length < 1 || number.length > 4 || number.readIntBE(0, number.length) !== id) fail('answers another ping')
  if (operation[0] === SEARCH_DONE) return undefined
  const [entry] = take(operation, SEARCH_ENTRY)
  const [attributes] = take(take(entry, Tag.octetString)[1], Tag.sequence)
  if (attributes.length === 0) return undefined
  const [attribute] = take(attributes, Tag.sequence)
  const [values] = take(take(attribute, Tag.octetString)[1], SET)
  if (values.length === 0) return undefined
  return { ...readResponse(take(values, Tag.octetString)[0]), samba: bounds(bytes).start < 6 }
}

function readResponse(bytes: Buffer): Omit<PingReply, 'samba'> {
  if (bytes.length < NAMES_OFFSET) fail('is cut short')
  const opcode = bytes.readUInt16LE(0)
  if (opcode !== Opcode.response && opcode !== Opcode.paused) fail(`has the operation code ${opcode}`)
  let offset = NAMES_OFFSET
  const next = (): string => {
    const { name, end } = readName(bytes, offset)
    offset = end
    return name
  }
  next() // DnsForestName
  const realm = next().toUpperCase()
  const host = next().toLowerCase()
  const domain = next().toUpperCase()
  const computer = next().toUpperCase()
  next() // UserName
  if ([realm, host, domain, computer].includes('')) fail('lacks a name')
  const writable = (bytes.readUInt32LE(4) & WRITABLE) !== 0
  return { realm, domain, host, computer, site: next(), clientSite: next(), writable, paused: opcode === Opcode.paused }
}

/** RFC 1035 4.1.4. Each pointer must lead further back than the last, so none can loop. */
function readName(bytes: Buffer, start: number): { name: string; end: number } {
  const byte = (at: number): number => bytes[at] ?? fail('is cut short')
  let name = ''
  let end: number | undefined
  let at = start
  let earliest = start
  for (let size = byte(at); size !== 0; size = byte(at)) {
    if (size >= 0xc0) {
      end ??= at + 2
      at = ((size & 0x3f) << 8) | byte(at + 1)
      if (at >= earliest) fail('has a name that points ahead')
      earliest = at
    } else {
      name += `${name === '' ? '' : '.'}${bytes.toString('utf8', at + 1, at + 1 + size)}`
      if (size > 63 || name.length > MAX_NAME || /\p{Cc}/u.test(name)) fail('has an impossible name')
      at += 1 + size
    }
  }
  return { name, end: end ?? at + 1 }
}

/** The contents of an element, and what follows it. This is BER: Windows gives every length four bytes. */
function take(bytes: Buffer, tag: number): [contents: Buffer, rest: Buffer] {
  const { start, end } = bounds(bytes)
  if (end > bytes.length) fail('is cut short')
  if (bytes[0] !== tag) fail('is not the result of an LDAP search')
  return [bytes.subarray(start, end), bytes.subarray(end)]
}

function bounds(bytes: Buffer): { start: number; end: number } {
  const first = bytes[1] ?? 0
  if (first < 0x80) return { start: 2, end: 2 + first }
  const size = first & 0x7f
  if (size === 0 || size > 4) fail('has an indefinite or too large length')
  const start = 2 + size
  return { start, end: start > bytes.length ? start : start + bytes.readUIntBE(2, size) }
}

function fail(problem: string): never {
  throw malformed(`The reply to an LDAP ping ${problem}`)
}
