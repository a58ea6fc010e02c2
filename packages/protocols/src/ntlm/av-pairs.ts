import { malformed } from '../errors/index.ts'
import { decodeString, encodeString, sized, uint32, uint64 } from './fields.ts'

/** MS-NLMP 2.2.2.1. Zero ends the list, and is never in a decoded one. */
export const AvId = {
  computer: 1,
  domain: 2,
  dnsComputer: 3,
  dnsDomain: 4,
  dnsTree: 5,
  flags: 6,
  timestamp: 7,
  singleHost: 8,
  targetName: 9,
  channelBindings: 10,
} as const

export const AvFlag = { CONSTRAINED: 1, MIC_PRESENT: 2, UNTRUSTED_TARGET_NAME: 4 } as const

export interface AvPair {
  id: number
  value: Buffer
}

/** The pairs that the specification defines, by name. */
export interface TargetInfo {
  domain?: string
  computer?: string
  dnsDomain?: string
  dnsComputer?: string
  dnsTree?: string
  flags?: number
  /** A FILETIME. */
  timestamp?: bigint
  singleHost?: Buffer
  /** The service principal name that the client meant to reach. */
  targetName?: string
  /** An MD5 hash. All zeros means that the client has no channel to bind to. */
  channelBindings?: Buffer
}

const MAX_PAIRS = 64
const NAMES = ['domain', 'computer', 'dnsDomain', 'dnsComputer', 'dnsTree', 'targetName'] as const

/** Reads up to the end marker. A repeated id is refused: we and a domain controller might use different copies. */
export function decodeAvPairs(bytes: Buffer): AvPair[] {
  const pairs: AvPair[] = []
  for (let at = 0; at + 4 <= bytes.length; ) {
    const id = bytes.readUInt16LE(at)
    const end = at + 4 + bytes.readUInt16LE(at + 2)
    if (id === 0 && end === at + 4) return pairs
    if (id === 0 || end > bytes.length) throw malformed(`NTLM target info pair ${id} has a wrong length`)
    if (pairs.some((pair) => pair.id === id)) throw malformed(`NTLM target info holds pair ${id} twice`)
    if (pairs.length === MAX_PAIRS) throw malformed(`NTLM target info holds more than ${MAX_PAIRS} pairs`)
    pairs.push({ id, value: bytes.subarray(at + 4, end) })
    at = end
  }
  throw malformed('NTLM target info has no end marker')
}

export function encodeAvPairs(pairs: readonly AvPair[]): Buffer {
  const parts = pairs.flatMap(({ id, value }) => {
    if (value.length > 0xffff) throw malformed(`NTLM target info pair ${id} holds more than 65535 bytes`)
    return [uint32(id | (value.length << 16)), value]
  })
  return Buffer.concat([...parts, uint32(0)])
}

export function readTargetInfo(pairs: readonly AvPair[]): TargetInfo {
  const info: TargetInfo = {}
  for (const { id, value } of pairs) {
    const name = NAMES.find((candidate) => AvId[candidate] === id)
    if (name) info[name] = decodeString(`${name} pair`, value, true)
    else if (id === AvId.flags) info.flags = sized('flags pair', value, 4).readUInt32LE()
    else if (id === AvId.timestamp) info.timestamp = sized('timestamp pair', value, 8).readBigUInt64LE()
    else if (id === AvId.singleHost) info.singleHost = value
    else if (id === AvId.channelBindings) info.channelBindings = sized('channel bindings pair', value, 16)
  }
  return info
}

/** The pairs for the values that are set, names first as Windows sends them. */
export function targetInfoPairs(info: TargetInfo): AvPair[] {
  const pairs: AvPair[] = []
  for (const name of NAMES) {
    if (info[name] !== undefined) pairs.push({ id: AvId[name], value: encodeString(name, info[name], true) })
  }
  if (info.flags !== undefined) pairs.push({ id: AvId.flags, value: uint32(info.flags) })
  if (info.timestamp !== undefined) pairs.push({ id: AvId.timestamp, value: uint64(info.timestamp) })
  if (info.singleHost) pairs.push({ id: AvId.singleHost, value: info.singleHost })
  if (info.channelBindings) pairs.push({ id: AvId.channelBindings, value: info.channelBindings })
  return pairs
}
