import { malformed } from '../errors/index.ts'

export const SIGNATURE: Buffer = Buffer.from('NTLMSSP\0', 'latin1')
export const EMPTY: Buffer = Buffer.alloc(0)

export interface Span {
  offset: number
  length: number
}

/** Where a sender put each field. Senders differ in header length, payload order and padding. */
export interface NtlmLayout {
  /** The message with every field blanked: descriptors, reserved bytes and padding remain. */
  readonly frame: Buffer
  readonly spans: Readonly<Record<string, Span>>
}

/** Which NTLM message the bytes claim to be, or undefined when they are none. */
export function ntlmMessageType(bytes: Uint8Array): 1 | 2 | 3 | undefined {
  if (bytes.length < 12 || SIGNATURE.compare(bytes, 0, 8) !== 0) return undefined
  const type = bytes[9] || bytes[10] || bytes[11] ? 0 : bytes[8]
  return type === 1 || type === 2 || type === 3 ? type : undefined
}

/** Takes the fields out of a message and notes where each was. */
export class FieldReader {
  readonly bytes: Buffer
  /** The header has no length field: it ends where the first payload begins. */
  headerEnd: number
  readonly #type: number
  readonly #spans: Record<string, Span> = {}

  constructor(bytes: Uint8Array, type: 1 | 2 | 3, shortest: number) {
    const found = ntlmMessageType(bytes)
    if (found === undefined) throw malformed('The token is not an NTLM message')
    if (found !== type) throw malformed(`Expected an NTLM Type ${type} message, but this is a Type ${found}`)
    if (bytes.length < shortest) throw malformed(`The NTLM Type ${type} message ends inside its header`)
    this.bytes = Buffer.from(bytes)
    this.headerEnd = bytes.length
    this.#type = type
  }

  fixed(name: string, offset: number, length: number): Buffer {
    this.#spans[name] = { offset, length }
    return this.bytes.subarray(offset, offset + length)
  }

  /** Follows the descriptor at `at` to a payload, which may not start before `earliest`. */
  payload(name: string, at: number, earliest: number): Buffer {
    const length = this.bytes.readUInt16LE(at)
    if (length === 0) return EMPTY
    if (!this.fits(at, earliest)) {
      throw malformed(`The ${name} field of the NTLM Type ${this.#type} message lies outside its payload`)
    }
    const offset = this.bytes.readUInt32LE(at + 4)
    this.headerEnd = Math.min(this.headerEnd, offset)
    return this.fixed(name, offset, length)
  }

  fits(at: number, earliest: number): boolean {
    const offset = this.bytes.readUInt32LE(at + 4)
    return offset >= earliest && offset + this.bytes.readUInt16LE(at) <= this.bytes.length
  }

  /** Counts what follows the first `length` bytes of a field as padding. */
  shorten(name: string, length: number): void {
    const span = this.#spans[name]
    if (span) span.length = length
  }

  layout(): NtlmLayout {
    const frame = Buffer.from(this.bytes)
    for (const { offset, length } of Object.values(this.#spans)) frame.fill(0, offset, offset + length)
    return { frame, spans: this.#spans }
  }
}

/** Encodes the fields at their decoded positions. Undefined if an edited field no longer fits. */
export function encodeInLayout(layout: NtlmLayout | undefined, fields: Record<string, Buffer>): Buffer | undefined {
  if (!layout) return undefined
  const placed = Object.entries(fields).map(([name, value]) => ({ value, offset: 0, length: 0, ...layout.spans[name] }))
  if (placed.some(({ value, length }) => value.length !== length)) return undefined
  const message = Buffer.from(layout.frame)
  for (const { value, offset } of placed) value.copy(message, offset)
  // Fields may share bytes, and then an edit of one would change the other.
  const intact = placed.every(({ value, offset, length }) => value.equals(message.subarray(offset, offset + length)))
  return intact ? message : undefined
}

/** Each field's offset in the header. For a payload that is its descriptor's, and payloads are written in this order. */
type Offsets = Record<'fixed' | 'payloads', Readonly<Record<string, number>>>

/** Encodes a message that has no decoded layout to follow. */
export function assemble(type: 1 | 2 | 3, headerLength: number, at: Offsets, fields: Record<string, Buffer>): Buffer {
  const header = Buffer.alloc(headerLength)
  SIGNATURE.copy(header)
  header.writeUInt32LE(type, 8)
  for (const [name, offset] of Object.entries(at.fixed)) fields[name]?.copy(header, offset)
  const parts: Buffer[] = [header]
  let offset = headerLength
  for (const [name, descriptor] of Object.entries(at.payloads)) {
    const value = fields[name] ?? EMPTY
    if (value.length > 0xffff) throw malformed(`A field of an NTLM Type ${type} message holds at most 65535 bytes`)
    header.writeUInt16LE(value.length, descriptor)
    header.writeUInt16LE(value.length, descriptor + 2)
    header.writeUInt32LE(offset, descriptor + 4)
    offset += value.length
    parts.push(value)
  }
  return Buffer.concat(parts)
}
