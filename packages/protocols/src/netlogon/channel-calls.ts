import { NdrReader, NdrWriter } from '../ndr/index.ts'
import { syntaxId } from '../rpc/index.ts'
import type { Authenticator } from './credentials.ts'

export const NETLOGON: Buffer = syntaxId('12345678-1234-abcd-ef00-01234567cffb', 1)

export const Opnum = { requestChallenge: 4, getCapabilities: 21, authenticate3: 26, samLogonEx: 39 } as const

export interface ChannelNames {
  /** The domain controller, as it is dialled. */
  server: string
  /** Its NetBIOS name, which calls carry in place of `server`. */
  ownName?: string | undefined
  /** NetBIOS name of this computer, without `$`. */
  computer: string
  /** The name under which the server keeps this channel's challenge and key. Default: `computer`. */
  alias?: string | undefined
}

const WORKSTATION_SECURE_CHANNEL = 2

/** LOGONSRV_HANDLE (MS-NRPC 3.5.4.1) */
export function serverHandle({ server, ownName }: ChannelNames): string {
  return `\\\\${ownName ?? server}`
}

/** The ComputerName of each call, which MS-NRPC 3.5.4.4.2 keeps apart from the AccountName. */
export function clientName({ computer, alias }: Pick<ChannelNames, 'computer' | 'alias'>): string {
  return alias ?? computer
}

/** NetrServerReqChallenge (MS-NRPC 3.5.4.4.1) */
export function encodeRequestChallenge(names: ChannelNames, challenge: Buffer): Buffer {
  const writer = new NdrWriter().pointer().terminatedString(serverHandle(names))
  return writer.terminatedString(clientName(names)).bytes(challenge).finish()
}

export function decodeChallengeReply(stub: Buffer): { challenge: Buffer; status: number } {
  const reader = new NdrReader(stub, 'The reply to NetrServerReqChallenge')
  return { challenge: reader.bytes(8), status: reader.u32() }
}

/** NetrServerAuthenticate3 (MS-NRPC 3.5.4.4.2) */
export function encodeAuthenticate(names: ChannelNames, credential: Buffer, flags: number): Buffer {
  const writer = new NdrWriter().pointer().terminatedString(serverHandle(names))
  writer.terminatedString(`${names.computer}$`).u16(WORKSTATION_SECURE_CHANNEL).terminatedString(clientName(names))
  return writer.bytes(credential).u32(flags).finish()
}

export function decodeAuthenticateReply(stub: Buffer): { credential: Buffer; flags: number; status: number } {
  const reader = new NdrReader(stub, 'The reply to NetrServerAuthenticate3')
  const credential = reader.bytes(8)
  const flags = reader.u32()
  reader.skip(4) // AccountRid
  return { credential, flags, status: reader.u32() }
}

/** NetrLogonGetCapabilities. Level 1 asks for the flags that the server granted, level 2 for those it was asked for. */
export function encodeGetCapabilities(names: ChannelNames, authenticator: Authenticator, level: 1 | 2): Buffer {
  const writer = new NdrWriter().terminatedString(serverHandle(names)).pointer().terminatedString(clientName(names))
  writer.align(4).bytes(authenticator.credential).u32(authenticator.timestamp)
  return writer.zeros(12).u32(level).finish()
}

export function decodeCapabilitiesReply(stub: Buffer): { credential: Buffer; flags: number; status: number } {
  const reader = new NdrReader(stub, 'The reply to NetrLogonGetCapabilities')
  const credential = reader.bytes(8)
  reader.skip(8) // Timestamp, level
  return { credential, flags: reader.u32(), status: reader.u32() }
}
