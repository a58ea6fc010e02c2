import { createHmac, randomFillSync, timingSafeEqual } from 'node:crypto'
import { AuthError } from '../errors/index.ts'
import type { RpcSecurity } from '../rpc/index.ts'
import { aesCfb8 } from './cfb8.ts'
import { type ChannelNames, clientName } from './channel-calls.ts'

/** HMAC-SHA256, AES-128, padding, no flags (MS-NRPC 2.2.1.3.3). */
const ALGORITHMS: Buffer = Buffer.from('13001a00ffff0000', 'hex')
/** A negotiate request that holds a NetBIOS domain name and a NetBIOS computer name (MS-NRPC 2.2.1.3.1). */
const NEGOTIATE: Buffer = Buffer.from('0000000003000000', 'hex')
const SEQUENCE = 8
const CHECKSUM = 16
const CONFOUNDER = 24
const RESERVED = 32

/** Netlogon as an RPC security provider, with AES and sealing only (MS-NRPC 3.3.4.2). */
export class NetlogonSecurity implements RpcSecurity {
  readonly authType: number = 0x44
  readonly tokenLength: number = 56
  readonly bindToken: Buffer
  readonly #key: Buffer
  readonly #sealingKey: Uint8Array
  /** One counter serves both directions. */
  #sequence = 0

  constructor(sessionKey: Buffer, names: Pick<ChannelNames, 'computer' | 'alias'> & { domain: string }) {
    this.#key = sessionKey
    this.#sealingKey = sessionKey.map((byte) => byte ^ 0xf0)
    this.bindToken = Buffer.concat([NEGOTIATE, Buffer.from(`${names.domain}\0${clientName(names)}\0`, 'latin1')])
  }

  seal(body: Buffer, signed: Buffer, token: Buffer): void {
    const iv = this.#nextSequence(0x80)
    ALGORITHMS.copy(token)
    const confounder = randomFillSync(token.subarray(CONFOUNDER, RESERVED))
    this.#proof(token, confounder, signed, iv).copy(token, SEQUENCE)
    const cipher = aesCfb8('encrypt', this.#sealingKey, iv)
    cipher.update(confounder).copy(confounder)
    cipher.update(body).copy(body)
  }

  unseal(body: Buffer, signed: Buffer, token: Buffer): void {
    if (token.length < RESERVED || ALGORITHMS.compare(token, 0, 4, 0, 4) !== 0) {
      throw new AuthError('ERR_NETLOGON_INTEGRITY', 'A reply on the secure channel is not sealed with AES')
    }
    const iv = this.#nextSequence(0)
    const decipher = aesCfb8('decrypt', this.#sealingKey, iv)
    const confounder = decipher.update(token.subarray(CONFOUNDER, RESERVED))
    decipher.update(body).copy(body)
    if (!timingSafeEqual(this.#proof(token, confounder, signed, iv), token.subarray(SEQUENCE, CONFOUNDER))) {
      throw new AuthError('ERR_NETLOGON_INTEGRITY', 'A reply on the secure channel was changed, repeated or reordered')
    }
  }

  /** The encrypted sequence number and then the checksum, as the token holds them. */
  #proof(token: Buffer, confounder: Buffer, signed: Buffer, sequence: Buffer): Buffer {
    const hmac = createHmac('sha256', this.#key).update(token.subarray(0, SEQUENCE))
    const proof = hmac.update(confounder).update(signed).digest().subarray(0, CHECKSUM)
    proof.copyWithin(8, 0, 8)
    aesCfb8('encrypt', this.#key, proof).update(sequence.subarray(0, 8)).copy(proof)
    return proof
  }

  /** The sequence number twice over, which is the IV. The client's has a top bit set, so none can be reflected. */
  #nextSequence(direction: number): Buffer {
    const iv = Buffer.allocUnsafe(16)
    iv.writeUInt32BE(this.#sequence >>> 0, 0)
    iv.writeUInt32BE(Math.floor(this.#sequence / 2 ** 32) + direction * 2 ** 24, 4)
    this.#sequence++
    return iv.copyWithin(8, 0, 8)
  }
}
