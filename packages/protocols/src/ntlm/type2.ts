import { type AvPair, decodeAvPairs, encodeAvPairs } from './av-pairs.ts'
import { decodeString, decodeVersion, encodeString, encodeVersion, type NtlmVersion, sized, uint32 } from './fields.ts'
import { NtlmFlag } from './flags.ts'
import { assemble, EMPTY, encodeInLayout, FieldReader, type NtlmLayout } from './layout.ts'

/** CHALLENGE_MESSAGE, MS-NLMP 2.2.1.2. */
export interface Type2Message {
  type: 2
  flags: number
  targetName: string
  serverChallenge: Buffer
  targetInfo?: AvPair[]
  version?: NtlmVersion
  /** Set by decoding, so that encoding gives the same bytes. */
  layout?: NtlmLayout
}

export type Type2Fields = Partial<Type2Message> & Pick<Type2Message, 'flags' | 'serverChallenge'>

export function decodeType2(bytes: Uint8Array): Type2Message {
  // The oldest form ends after the challenge.
  const reader = new FieldReader(bytes, 2, 32)
  const flags = reader.fixed('flags', 20, 4).readUInt32LE()
  const message: Type2Message = {
    type: 2,
    flags,
    targetName: decodeString('target name', reader.payload('targetName', 12, 32), (flags & NtlmFlag.UNICODE) !== 0),
    serverChallenge: reader.fixed('serverChallenge', 24, 8),
  }
  if (reader.headerEnd >= 48 && (flags & NtlmFlag.TARGET_INFO || reader.fits(40, 48))) {
    const info = reader.payload('targetInfo', 40, 48)
    if (info.length > 0) {
      message.targetInfo = decodeAvPairs(info)
      reader.shorten('targetInfo', encodeAvPairs(message.targetInfo).length)
    }
  }
  if (reader.headerEnd >= 56) message.version = decodeVersion(reader.fixed('version', 48, 8))
  message.layout = reader.layout()
  return message
}

export function encodeType2(message: Type2Fields): Buffer {
  const fields = {
    flags: uint32(message.flags),
    serverChallenge: sized('server challenge', message.serverChallenge, 8),
    version: encodeVersion(message.version),
    targetName: encodeString('target name', message.targetName, (message.flags & NtlmFlag.UNICODE) !== 0),
    targetInfo: message.targetInfo ? encodeAvPairs(message.targetInfo) : EMPTY,
  }
  const headerLength = message.version || message.flags & NtlmFlag.VERSION ? 56 : 48
  const fixed = { flags: 20, serverChallenge: 24, version: 48 }
  const payloads = { targetName: 12, targetInfo: 40 }
  return encodeInLayout(message.layout, fields) ?? assemble(2, headerLength, { fixed, payloads }, fields)
}
