import { decodeString, decodeVersion, encodeString, encodeVersion, type NtlmVersion, uint32 } from './fields.ts'
import { NtlmFlag } from './flags.ts'
import { assemble, encodeInLayout, FieldReader, type NtlmLayout } from './layout.ts'

/** NEGOTIATE_MESSAGE, MS-NLMP 2.2.1.1. Its names are always OEM strings. */
export interface Type1Message {
  type: 1
  flags: number
  domain: string
  workstation: string
  version?: NtlmVersion
  /** Set by decoding, so that encoding gives the same bytes. */
  layout?: NtlmLayout
}

export type Type1Fields = Partial<Type1Message> & Pick<Type1Message, 'flags'>

export function decodeType1(bytes: Uint8Array): Type1Message {
  // The oldest form ends after the flags.
  const reader = new FieldReader(bytes, 1, 16)
  const flags = reader.fixed('flags', 12, 4).readUInt32LE()
  const name = (field: string, at: number, supplied: number): string => {
    // Without its flag a descriptor may hold anything.
    if (bytes.length < 32 || !(flags & supplied || reader.fits(at, 32))) return ''
    return decodeString(field, reader.payload(field, at, 32), false)
  }
  const message: Type1Message = {
    type: 1,
    flags,
    domain: name('domain', 16, NtlmFlag.OEM_DOMAIN_SUPPLIED),
    workstation: name('workstation', 24, NtlmFlag.OEM_WORKSTATION_SUPPLIED),
  }
  if (reader.headerEnd >= 40) message.version = decodeVersion(reader.fixed('version', 32, 8))
  message.layout = reader.layout()
  return message
}

export function encodeType1(message: Type1Fields): Buffer {
  const fields = {
    flags: uint32(message.flags),
    version: encodeVersion(message.version),
    domain: encodeString('domain', message.domain, false),
    workstation: encodeString('workstation', message.workstation, false),
  }
  const headerLength = message.version || message.flags & NtlmFlag.VERSION ? 40 : 32
  const offsets = { fixed: { flags: 12, version: 32 }, payloads: { domain: 16, workstation: 24 } }
  return encodeInLayout(message.layout, fields) ?? assemble(1, headerLength, offsets, fields)
}
