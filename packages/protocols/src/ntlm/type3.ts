import { decodeString, decodeVersion, encodeString, encodeVersion, type NtlmVersion, sized, uint32 } from './fields.ts'
import { NtlmFlag } from './flags.ts'
import { assemble, EMPTY, encodeInLayout, FieldReader, type NtlmLayout } from './layout.ts'

/** AUTHENTICATE_MESSAGE, MS-NLMP 2.2.1.3. */
export interface Type3Message {
  type: 3
  /** The oldest form has no flags. It decodes as UNICODE or OEM alone, going by its names. */
  flags: number
  lmResponse: Buffer
  ntResponse: Buffer
  domain: string
  user: string
  workstation: string
  /** EncryptedRandomSessionKey. Empty without key exchange. */
  encryptedSessionKey: Buffer
  version?: NtlmVersion
  /** Present when the header has room for one. Only the flags pair of the NTLMv2 response says that it counts. */
  mic?: Buffer
  /** The names have 8-bit characters although the flags say Unicode. */
  narrowNames?: true
  /** Set by decoding, so that encoding gives the same bytes. */
  layout?: NtlmLayout
}

export type Type3Fields = Partial<Type3Message> & Pick<Type3Message, 'flags'>

const SHORTEST = 52
const V1_RESPONSE_BYTES = 24
const WGET_FLAGS: number = NtlmFlag.UNICODE | NtlmFlag.NTLM | NtlmFlag.ALWAYS_SIGN

export function decodeType3(bytes: Uint8Array): Type3Message {
  const reader = new FieldReader(bytes, 3, SHORTEST)
  const lmResponse = reader.payload('lmResponse', 12, SHORTEST)
  const ntResponse = reader.payload('ntResponse', 20, SHORTEST)
  const domain = reader.payload('domain', 28, SHORTEST)
  const user = reader.payload('user', 36, SHORTEST)
  const workstation = reader.payload('workstation', 44, SHORTEST)
  const modern = reader.headerEnd >= 64
  const encryptedSessionKey = modern ? reader.payload('encryptedSessionKey', 52, 64) : EMPTY
  const flags = modern ? reader.fixed('flags', 60, 4).readUInt32LE() : impliedFlags([domain, user, workstation])
  const narrow = ntResponse.length <= V1_RESPONSE_BYTES && hasNarrowNames(flags, [domain, user, workstation])
  const unicode = (flags & NtlmFlag.UNICODE) !== 0 && !narrow
  const message: Type3Message = {
    type: 3,
    flags,
    lmResponse,
    ntResponse,
    domain: decodeString('domain', domain, unicode),
    user: decodeString('user name', user, unicode),
    workstation: decodeString('workstation', workstation, unicode),
    encryptedSessionKey,
  }
  if (narrow) message.narrowNames = true
  // Some clients leave the version out when it was not negotiated, and the MIC moves up.
  const micAt = reader.headerEnd === 80 && !(flags & NtlmFlag.VERSION) ? 64 : 72
  if (micAt === 72 && reader.headerEnd >= 72) message.version = decodeVersion(reader.fixed('version', 64, 8))
  if (reader.headerEnd >= micAt + 16) message.mic = reader.fixed('mic', micAt, 16)
  message.layout = reader.layout()
  return message
}

function impliedFlags(names: readonly Buffer[]): number {
  return names.some((name) => name.includes(0)) ? NtlmFlag.UNICODE : NtlmFlag.OEM
}

/** wget sends fixed flags, whatever its names are. UTF-16 has an even length, and a zero byte in each Latin letter. */
function hasNarrowNames(flags: number, names: readonly Buffer[]): boolean {
  if (!(flags & NtlmFlag.UNICODE) || names.some((name) => name.includes(0))) return false
  return names.some((name) => name.length % 2 !== 0 || (flags === WGET_FLAGS && name.length > 0))
}

export function encodeType3(message: Type3Fields): Buffer {
  const unicode = (message.flags & NtlmFlag.UNICODE) !== 0 && !message.narrowNames
  const fields = {
    flags: uint32(message.flags),
    version: encodeVersion(message.version),
    mic: message.mic ? sized('MIC', message.mic, 16) : EMPTY,
    domain: encodeString('domain', message.domain, unicode),
    user: encodeString('user name', message.user, unicode),
    workstation: encodeString('workstation', message.workstation, unicode),
    lmResponse: Buffer.from(message.lmResponse ?? EMPTY),
    ntResponse: Buffer.from(message.ntResponse ?? EMPTY),
    encryptedSessionKey: Buffer.from(message.encryptedSessionKey ?? EMPTY),
  }
  const flagless =
    !message.layout?.spans.flags && message.flags === impliedFlags([fields.domain, fields.user, fields.workstation])
  const versioned = message.version || message.flags & NtlmFlag.VERSION
  const fixed = { flags: 60, version: 64, mic: 72 }
  const payloads = { domain: 28, user: 36, workstation: 44, lmResponse: 12, ntResponse: 20, encryptedSessionKey: 52 }
  const inLayout = encodeInLayout(message.layout, flagless ? { ...fields, flags: EMPTY } : fields)
  return inLayout ?? assemble(3, message.mic ? 88 : versioned ? 72 : 64, { fixed, payloads }, fields)
}
