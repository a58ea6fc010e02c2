import { AuthError, malformed } from '../errors/index.ts'
import { NdrReader, NdrWriter } from '../ndr/index.ts'
import {
  allocatePdu,
  FIRST_FRAGMENT,
  HEADER_LENGTH,
  HEADER_SIGNING,
  LAST_FRAGMENT,
  type PduHeader,
  PduType,
  readHeader,
} from './pdu.ts'
import { NDR_SYNTAX } from './syntax.ts'
import { verificationTrailer } from './verification-trailer.ts'

/** A security provider at the privacy level. `signed` contains `body`, and both calls work in place. */
export interface RpcSecurity {
  readonly authType: number
  readonly bindToken: Buffer
  readonly tokenLength: number
  seal(body: Buffer, signed: Buffer, token: Buffer): void
  /** Throws unless the token proves the bytes. */
  unseal(body: Buffer, signed: Buffer, token: Buffer): void
}

const MAX_FRAGMENT = 5840
/** MustRecvFragSize of C706 12.6.3.1 */
const MIN_FRAGMENT = 1432
const MAX_REPLY = 1024 * 1024
const BODY_OFFSET = 24
const SEC_TRAILER_LENGTH = 8
const AUTH_LEVEL_PRIVACY = 6
const AUTH_CONTEXT_ID = 1

/** The status of the RPC fault, or the reason for the refused bind, that `error` reports. */
export function faultOf(error: unknown): number | undefined {
  const fault = error instanceof AuthError ? error.details.fault : undefined
  return typeof fault === 'number' ? fault : undefined
}

/** The client side of one connection-oriented DCE/RPC association (C706 chapter 12), one call at a time. No I/O. */
export class Association {
  readonly #syntax: Buffer
  readonly #security: RpcSecurity | undefined
  #callId = 1
  #maxFragment = MIN_FRAGMENT
  #signsHeaders = false
  #fragments: Buffer[] = []
  #received = 0

  constructor(syntax: Buffer, security?: RpcSecurity) {
    this.#syntax = syntax
    this.#security = security
  }

  bind(): Buffer {
    const security = this.#security
    const writer = new NdrWriter().u16(MAX_FRAGMENT).u16(MAX_FRAGMENT).u32(0)
    writer.u32(1).u16(0).u16(1).bytes(this.#syntax).bytes(NDR_SYNTAX)
    if (security) writer.u32(trailerWord(security, 0)).u32(AUTH_CONTEXT_ID).bytes(security.bindToken)
    const body = writer.finish()
    const flags = FIRST_FRAGMENT | LAST_FRAGMENT | (security ? HEADER_SIGNING : 0)
    const header = { type: PduType.bind, flags, authLength: security?.bindToken.length ?? 0, callId: this.#callId }
    const pdu = allocatePdu(header, HEADER_LENGTH + body.length)
    body.copy(pdu, HEADER_LENGTH)
    return pdu
  }

  acceptBind(pdu: Buffer): void {
    const header = this.#expect(pdu, PduType.bindAck)
    const reader = new NdrReader(pdu, 'The answer to the RPC bind')
    reader.skip(HEADER_LENGTH + 2)
    const maxFragment = reader.u16()
    reader.skip(4) // Association group
    reader.skip(reader.u16()) // Secondary address
    const results = reader.u32() & 0xff
    const result = reader.u16()
    reader.skip(2)
    if (results !== 1 || result !== 0 || !reader.bytes(20).equals(NDR_SYNTAX)) reader.fail('refuses the interface')
    if (maxFragment < MIN_FRAGMENT) reader.fail('asks for fragments that are too small')
    if (this.#security && header.authLength === 0) {
      throw new AuthError('ERR_NETLOGON_DOWNGRADE', 'The server accepted the connection without sealing')
    }
    this.#maxFragment = Math.min(maxFragment, MAX_FRAGMENT)
    this.#signsHeaders = (header.flags & HEADER_SIGNING) !== 0
  }

  /** Every fragment of a call, ready to send. */
  request(opnum: number, stub: Buffer): Buffer {
    const first = this.#callId === 1
    this.#callId = (this.#callId % 0xfffffffe) + 1
    this.#fragments = []
    this.#received = 0
    const security = this.#security
    // Every sealed call gets a trailer. Samba searches for the last one, and could otherwise find one in user input.
    const trailer = security
      ? verificationTrailer({
          syntax: first ? this.#syntax : undefined,
          header: this.#signsHeaders ? undefined : { callId: this.#callId, opnum },
        })
      : Buffer.alloc(0)
    const data = security ? new NdrWriter(stub.length + 84).bytes(stub).align(4).bytes(trailer).finish() : stub
    const room = (this.#maxFragment - BODY_OFFSET - (security ? SEC_TRAILER_LENGTH + security.tokenLength : 0)) & ~15
    const pdus: Buffer[] = []
    let at = 0
    do {
      // The trailer must lie whole in the last fragment.
      const end = data.length - at <= room ? data.length : Math.min(at + room, (data.length - trailer.length) & ~15)
      pdus.push(this.#fragment(opnum, data, at, end))
      at = end
    } while (at < data.length)
    return pdus.length === 1 && pdus[0] ? pdus[0] : Buffer.concat(pdus)
  }

  /** Takes a fragment of the reply, which it decrypts in place. Returns the whole stub after the last one. */
  receive(pdu: Buffer): Buffer | undefined {
    const header = this.#expect(pdu, PduType.response)
    if (pdu.length < BODY_OFFSET) throw malformed('An RPC reply is cut short')
    const body = this.#security ? this.#unseal(pdu, header, this.#security) : pdu.subarray(BODY_OFFSET)
    if (((header.flags & FIRST_FRAGMENT) !== 0) !== (this.#received === 0)) {
      throw malformed('The fragments of an RPC reply are out of order')
    }
    this.#received += pdu.length
    if (this.#received > MAX_REPLY) throw malformed(`An RPC reply is larger than ${MAX_REPLY} bytes`)
    this.#fragments.push(body)
    if ((header.flags & LAST_FRAGMENT) === 0) return undefined
    const fragments = this.#fragments.splice(0)
    return fragments.length === 1 ? body : Buffer.concat(fragments)
  }

  #fragment(opnum: number, data: Buffer, start: number, end: number): Buffer {
    const security = this.#security
    const padding = security ? (start - end) & 15 : 0
    const bodyEnd = BODY_OFFSET + end - start + padding
    const authLength = security?.tokenLength ?? 0
    const flags = (start === 0 ? FIRST_FRAGMENT : 0) | (end === data.length ? LAST_FRAGMENT : 0)
    const header = { type: PduType.request, flags, authLength, callId: this.#callId }
    const pdu = allocatePdu(header, bodyEnd + (security ? SEC_TRAILER_LENGTH + authLength : 0))
    pdu.writeUInt32LE(data.length - start, 16)
    pdu.writeUInt16LE(opnum, 22)
    data.copy(pdu, BODY_OFFSET, start, end)
    if (security) {
      pdu.writeUInt32LE(trailerWord(security, padding), bodyEnd)
      pdu.writeUInt32LE(AUTH_CONTEXT_ID, bodyEnd + 4)
      security.seal(...this.#protectedParts(pdu, bodyEnd))
    }
    return pdu
  }

  #unseal(pdu: Buffer, header: PduHeader, security: RpcSecurity): Buffer {
    const bodyEnd = pdu.length - header.authLength - SEC_TRAILER_LENGTH
    const sealed = header.authLength > 0 && bodyEnd >= BODY_OFFSET
    if (!sealed || pdu[bodyEnd] !== security.authType || pdu[bodyEnd + 1] !== AUTH_LEVEL_PRIVACY) {
      throw new AuthError('ERR_NETLOGON_INTEGRITY', 'A reply on the secure channel is not sealed')
    }
    security.unseal(...this.#protectedParts(pdu, bodyEnd))
    const stubEnd = bodyEnd - pdu.readUInt8(bodyEnd + 2)
    if (stubEnd < BODY_OFFSET) throw malformed('An RPC reply has more padding than bytes')
    return pdu.subarray(BODY_OFFSET, stubEnd)
  }

  /** MS-RPCE 3.3.1.5.2.2 */
  #protectedParts(pdu: Buffer, bodyEnd: number): [body: Buffer, signed: Buffer, token: Buffer] {
    const body = pdu.subarray(BODY_OFFSET, bodyEnd)
    const tokenStart = bodyEnd + SEC_TRAILER_LENGTH
    return [body, this.#signsHeaders ? pdu.subarray(0, tokenStart) : body, pdu.subarray(tokenStart)]
  }

  #expect(pdu: Buffer, type: number): PduHeader {
    const header = readHeader(pdu)
    if (header.type === PduType.fault && pdu.length >= BODY_OFFSET + 4) {
      throw faultError('The server answered with RPC fault', pdu.readUInt32LE(BODY_OFFSET))
    }
    if (header.type === PduType.bindNak && pdu.length >= HEADER_LENGTH + 2) {
      throw faultError('The server refused the RPC bind, with reason', pdu.readUInt16LE(HEADER_LENGTH))
    }
    if (header.type !== type) throw malformed(`An RPC packet has the unexpected type ${header.type}`)
    if (header.callId !== this.#callId) {
      throw new AuthError('ERR_NETLOGON_INTEGRITY', 'An RPC reply belongs to another call')
    }
    return header
  }
}

/** The first four bytes of a sec_trailer (MS-RPCE 2.2.2.11). */
function trailerWord(security: RpcSecurity, padding: number): number {
  return security.authType | (AUTH_LEVEL_PRIVACY << 8) | (padding << 16)
}

function faultError(message: string, fault: number): AuthError {
  return new AuthError('ERR_NETLOGON_PROTOCOL', `${message} 0x${fault.toString(16)}`, { details: { fault } })
}
