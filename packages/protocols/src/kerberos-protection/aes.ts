import type { MessageProtection, Unwrapped } from '../gss/index.ts'
import type { KerberosKey } from '../kerberos-crypto/index.ts'
import type { ProtectionOptions } from './options.ts'
import { integrityError, Sequence } from './sequence.ts'

const HEADER_LENGTH = 16
const MIC_ID = 0x0404
const WRAP_ID = 0x0504
const Flag = { sentByAcceptor: 1, sealed: 2, acceptorSubkey: 4 } as const
/** Offsets in the header: the extra count, the right rotation count and the sequence number. */
const EC = 4
const RRC = 6
const SEQUENCE = 8

interface Side {
  flags: number
  /** Key usages (RFC 4121 2). A wrap token takes the first even when it is not sealed. */
  wrapUsage: number
  micUsage: number
}

/** The MIC and wrap tokens of RFC 4121 4.2. */
export class AesProtection implements MessageProtection {
  readonly #key: KerberosKey
  readonly #sequence: Sequence
  readonly #own: Side
  readonly #peer: Side

  constructor(options: ProtectionOptions) {
    const subkey = options.acceptorSubkey ? Flag.acceptorSubkey : 0
    const acceptor = { flags: subkey | Flag.sentByAcceptor, wrapUsage: 22, micUsage: 23 }
    const initiator = { flags: subkey, wrapUsage: 24, micUsage: 25 }
    this.#key = options.key
    this.#sequence = new Sequence(options, 64)
    this.#own = options.role === 'acceptor' ? acceptor : initiator
    this.#peer = options.role === 'acceptor' ? initiator : acceptor
  }

  getMic(message: Buffer): Buffer {
    const header = this.#header(MIC_ID, 0).fill(0xff, EC, SEQUENCE)
    return Buffer.concat([header, this.#key.checksum(this.#own.micUsage, Buffer.concat([message, header]))])
  }

  verifyMic(message: Buffer, mic: Buffer): void {
    const header = this.#peerHeader(mic, MIC_ID)
    this.#verify(this.#peer.micUsage, message, header, mic.subarray(HEADER_LENGTH))
    this.#sequence.receive(header.readBigUInt64BE(SEQUENCE))
  }

  wrap(message: Buffer, seal: boolean): Buffer {
    const header = this.#header(WRAP_ID, seal ? Flag.sealed : 0)
    const covered = Buffer.concat([message, header])
    if (seal) return Buffer.concat([header, this.#key.encrypt(this.#own.wrapUsage, covered)])
    header.writeUInt16BE(this.#key.checksumLength, EC)
    return Buffer.concat([header, message, this.#key.checksum(this.#own.wrapUsage, covered)])
  }

  unwrap(token: Buffer): Unwrapped {
    const header = this.#peerHeader(token, WRAP_ID)
    const body = rotateLeft(token.subarray(HEADER_LENGTH), header.readUInt16BE(RRC))
    header.writeUInt16BE(0, RRC)
    const sealed = (header.readUInt8(2) & Flag.sealed) !== 0
    const message = sealed ? this.#openSealed(header, body) : this.#openSigned(header, body)
    this.#sequence.receive(header.readBigUInt64BE(SEQUENCE))
    return { message, sealed }
  }

  /** The plaintext is the message, EC bytes of filler, and a copy of the header that vouches for the outer one. */
  #openSealed(header: Buffer, body: Buffer): Buffer {
    const plaintext = this.#key.decrypt(this.#peer.wrapUsage, body)
    if (plaintext === undefined) throw integrityError('fails its integrity check')
    const length = plaintext.length - HEADER_LENGTH - header.readUInt16BE(EC)
    if (length < 0) throw integrityError('is shorter than its header says')
    const copy = plaintext.subarray(-HEADER_LENGTH).fill(0, RRC, SEQUENCE)
    if (!copy.equals(header)) throw integrityError('has a header that differs from its encrypted copy')
    return plaintext.subarray(0, length)
  }

  /** Here EC is the length of the checksum, and counts as zero in the header that the checksum covers. */
  #openSigned(header: Buffer, body: Buffer): Buffer {
    const length = body.length - header.readUInt16BE(EC)
    if (length < 0) throw integrityError('is shorter than its header says')
    header.writeUInt16BE(0, EC)
    const message = body.subarray(0, length)
    this.#verify(this.#peer.wrapUsage, message, header, body.subarray(length))
    return message
  }

  #verify(usage: number, message: Buffer, header: Buffer, checksum: Buffer): void {
    if (!this.#key.verifyChecksum(usage, Buffer.concat([message, header]), checksum)) {
      throw integrityError('fails its integrity check')
    }
  }

  #header(id: number, flags: number): Buffer {
    const header = Buffer.alloc(HEADER_LENGTH)
    header.writeUInt16BE(id)
    header.writeUInt8(this.#own.flags | flags, 2)
    header.writeUInt8(0xff, 3)
    header.writeBigUInt64BE(this.#sequence.next(), SEQUENCE)
    return header
  }

  /** A copy of the token's header. Unknown flags are ignored (RFC 4121 4.2.2). */
  #peerHeader(token: Buffer, id: number): Buffer {
    if (token.length < HEADER_LENGTH || token.readUInt16BE() !== id || token[3] !== 0xff) {
      throw integrityError(`is not a ${id === MIC_ID ? 'MIC' : 'wrap'} token`)
    }
    const differing = token.readUInt8(2) ^ this.#peer.flags
    if (differing & Flag.sentByAcceptor) throw integrityError('was sent by this side, not by the peer')
    if (differing & Flag.acceptorSubkey) throw integrityError('names another key than the one agreed')
    return Buffer.from(token.subarray(0, HEADER_LENGTH))
  }
}

/** Windows rotates the trailer to the front. The count may exceed the length (RFC 4121 4.2.5). */
function rotateLeft(data: Buffer, count: number): Buffer {
  const by = count % Math.max(data.length, 1)
  return Buffer.concat([data.subarray(by), data.subarray(0, by)])
}
