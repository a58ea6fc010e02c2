import { NdrReader, NdrWriter } from '../ndr/index.ts'
import { readValidationInfo, type ValidationInfo } from '../validation-info/index.ts'
import { type ChannelNames, clientName, serverHandle } from './channel-calls.ts'

/** NETLOGON_NETWORK_INFO (MS-NRPC 2.2.1.4.5). No LM response is ever passed on. */
export interface NetworkLogon {
  user: string
  domain: string
  workstation: string
  serverChallenge: Buffer
  ntResponse: Buffer
}

export interface LogonReply {
  status: number
  /** If not, another controller may know better. */
  authoritative: boolean
  /** Present exactly when the status is zero. */
  info?: ValidationInfo
}

const NETWORK_TRANSITIVE = 6
/** The one level whose session key is not encrypted again, under a key that another process may have replaced. */
const VALIDATION_SAM_INFO4 = 6
/** MS-NRPC 2.2.1.4.15: no fallback to Guest; computer and managed service accounts may sign in, as with Kerberos. */
const PARAMETER_CONTROL = 0x10 | 0x20 | 0x800

/** NetrLogonSamLogonEx (MS-NRPC 3.5.4.5.1) */
export function encodeLogon(names: ChannelNames, logon: NetworkLogon): Buffer {
  const { domain, user, workstation, ntResponse } = logon
  const writer = new NdrWriter(512 + ntResponse.length)
  writer.pointer().terminatedString(serverHandle(names)).pointer().terminatedString(clientName(names))
  writer.u16(NETWORK_TRANSITIVE).u16(NETWORK_TRANSITIVE).pointer()
  writer.stringHeader(domain).u32(PARAMETER_CONTROL).zeros(8).stringHeader(user).stringHeader(workstation)
  writer.bytes(logon.serverChallenge).countedHeader(ntResponse.length).countedHeader(0)
  writer.stringBody(domain).stringBody(user).stringBody(workstation)
  if (ntResponse.length > 0) writer.varying(ntResponse, 1)
  return writer.u16(VALIDATION_SAM_INFO4).u32(0).finish()
}

export function decodeLogonReply(stub: Buffer): LogonReply {
  const reader = new NdrReader(stub, 'The reply to NetrLogonSamLogonEx')
  if (stub.length < 16) reader.fail('is cut short')
  // A failed call ends with Authoritative, ExtraFlags and the status, and what precedes them need not decode.
  const status = stub.readUInt32LE(stub.length - 4)
  if (status !== 0) return { status, authoritative: stub[stub.length - 12] !== 0 }
  if (reader.u16() !== VALIDATION_SAM_INFO4 || !reader.pointer()) reader.fail('reports success but names no user')
  const info = readValidationInfo(reader, 'sam4')
  reader.u8() // Authoritative
  reader.u32() // ExtraFlags
  if (reader.remaining !== 4) reader.fail('has a wrong length')
  return { status, authoritative: true, info }
}
