import { AuthError } from '../errors/index.ts'
import type { TypedBytes } from './basic-types.ts'

export const GssFlag = {
  delegate: 1,
  mutual: 2,
  replay: 4,
  sequence: 8,
  confidentiality: 16,
  integrity: 32,
  dceStyle: 0x1000,
} as const

/** What RFC 4121 4.1.1 carries in the authenticator's checksum field. */
export interface GssChecksum {
  /** Undefined when it is all zeros. */
  channelBinding?: Buffer
  flags: number
  /** A KRB-CRED. */
  delegation?: Buffer
}

const TYPE = 0x8003
const NO_BINDING: Buffer = Buffer.alloc(16)

function checksumError(problem: string): AuthError {
  return new AuthError('ERR_KRB_GSS_CHECKSUM', `The GSS checksum of the authenticator ${problem}`)
}

export function decodeGssChecksum(checksum: TypedBytes | undefined): GssChecksum {
  if (checksum === undefined) throw checksumError('is missing')
  const { type, value } = checksum
  if (type !== TYPE) throw checksumError(`has type ${type}, not ${TYPE}`)
  if (value.length < 24 || value.readUInt32LE(0) !== 16) throw checksumError('has a wrong length')
  const binding = value.subarray(4, 20)
  const channelBinding = binding.equals(NO_BINDING) ? undefined : binding
  const flags = value.readUInt32LE(20)
  if ((flags & GssFlag.delegate) === 0 || value.length === 24) return { channelBinding, flags }
  if (value.length < 28 || value.readUInt16LE(24) !== 1 || 28 + value.readUInt16LE(26) > value.length) {
    throw checksumError('announces a forwarded ticket that is not there')
  }
  return { channelBinding, flags, delegation: value.subarray(28, 28 + value.readUInt16LE(26)) }
}

export function encodeGssChecksum({ channelBinding, flags, delegation }: GssChecksum): TypedBytes {
  const value = Buffer.alloc(delegation ? 28 + delegation.length : 24)
  value.writeUInt32LE(16, 0)
  channelBinding?.copy(value, 4, 0, 16)
  value.writeUInt32LE(delegation ? flags | GssFlag.delegate : flags, 20)
  if (delegation) {
    value.writeUInt16LE(1, 24)
    value.writeUInt16LE(delegation.length, 26)
    delegation.copy(value, 28)
  }
  return { type: TYPE, value }
}
