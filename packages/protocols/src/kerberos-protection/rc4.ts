import { timingSafeEqual } from 'node:crypto'
import { AuthError } from '../errors/index.ts'
import type { MessageProtection } from '../gss/index.ts'
import { hmacMd5, type KerberosKey } from '../kerberos-crypto/index.ts'
import { Rc4 } from '../legacy/index.ts'
import type { ProtectionOptions } from './options.ts'
import { integrityError, Sequence } from './sequence.ts'

/** The framing of RFC 2743 3.1 with the Kerberos OID. Every MIC token has the same length, so it never varies. */
const FRAMING: Buffer = Buffer.from('602306092a864886f712010202', 'hex')
/** The token id of a MIC, the signing algorithm HMAC, and filler. */
const HEADER: Buffer = Buffer.from('01011100ffffffff', 'hex')
const PREFIX: Buffer = Buffer.concat([FRAMING, HEADER])
const SIGN_USAGE = 15

/** The MIC token of RFC 4757 7.2, which SPNEGO needs for its mechListMIC. */
export class Rc4Protection implements MessageProtection {
  readonly #key: KerberosKey
  readonly #sequence: Sequence
  /** The direction bytes after the sequence number. The values are MIT's: RFC 4757 7.2 has them swapped. */
  readonly #direction: number

  constructor(options: ProtectionOptions) {
    this.#key = options.key
    this.#sequence = new Sequence(options, 32)
    this.#direction = options.role === 'acceptor' ? -1 : 0
  }

  getMic(message: Buffer): Buffer {
    const checksum = this.#checksum(message)
    const seqBlock = Buffer.alloc(8)
    seqBlock.writeUInt32BE(Number(this.#sequence.next()))
    seqBlock.writeInt32BE(this.#direction, 4)
    return Buffer.concat([PREFIX, this.#crypt(seqBlock, checksum), checksum])
  }

  verifyMic(message: Buffer, mic: Buffer): void {
    if (mic.length !== PREFIX.length + 16 || !mic.subarray(0, PREFIX.length).equals(PREFIX)) {
      throw integrityError('is not a MIC token')
    }
    const checksum = mic.subarray(-8)
    if (!timingSafeEqual(checksum, this.#checksum(message))) throw integrityError('fails its integrity check')
    const seqBlock = this.#crypt(mic.subarray(-16, -8), checksum)
    if (seqBlock.readInt32BE(4) !== ~this.#direction) throw integrityError('was sent by this side, not by the peer')
    this.#sequence.receive(BigInt(seqBlock.readUInt32BE()))
  }

  wrap(): never {
    throw unsupported()
  }

  unwrap(): never {
    throw unsupported()
  }

  #checksum(message: Buffer): Buffer {
    return this.#key.checksum(SIGN_USAGE, Buffer.concat([HEADER, message])).subarray(0, 8)
  }

  #crypt(seqBlock: Buffer, checksum: Buffer): Buffer {
    return new Rc4(hmacMd5(hmacMd5(this.#key.bytes, Buffer.alloc(4)), checksum)).update(seqBlock)
  }
}

function unsupported(): AuthError {
  return new AuthError('ERR_UNSUPPORTED', 'A Kerberos context with an RC4 key cannot wrap or unwrap messages', {
    remedy: 'Enable AES on the service account (msDS-SupportedEncryptionTypes), so that sessions get AES keys.',
  })
}
