import { timingSafeEqual } from 'node:crypto'
import { AesCts, BLOCK } from './aes-cts.ts'
import { Enctype, enctypeName } from './enctypes.ts'
import { type HashName, hmac } from './hmac.ts'
import { type KdfParams, KerberosKey } from './key.ts'
import { pooledRandom } from './random.ts'
import { type EncryptionKeys, Purpose, usageLabel } from './usage.ts'

const ZERO_IV: Buffer = Buffer.alloc(BLOCK)

/** aes128-cts-hmac-sha256-128 and aes256-cts-hmac-sha384-192 (RFC 8009). */
export class AesSha2Key extends KerberosKey {
  readonly checksumType: number = this.enctype
  /** Also the length of Kc, of Ki and of a ciphertext's MAC. */
  readonly checksumLength: number = this.enctype === Enctype.aes128Sha256 ? 16 : 24
  readonly #hash: HashName = hashOf(this.enctype)
  readonly #encryptionKeys: EncryptionKeys[] = []
  readonly #checksumKeys: Buffer[] = []

  static kdfParams(enctype: 19 | 20, salt: Uint8Array): KdfParams {
    const finish = (seed: Buffer): AesSha2Key =>
      new AesSha2Key(enctype, new AesSha2Key(enctype, seed).#derive(Buffer.from('kerberos'), seed.length))
    return { salt: Buffer.concat([Buffer.from(`${enctypeName(enctype)}\0`), salt]), hash: hashOf(enctype), finish }
  }

  encrypt(usage: number, plaintext: Uint8Array, confounder: Uint8Array = pooledRandom(BLOCK)): Buffer {
    const { cipher, integrity } = this.#keysFor(usage)
    const body = cipher.encrypt(Buffer.concat([confounder, plaintext]))
    return Buffer.concat([body, this.#mac(integrity, body)])
  }

  decrypt(usage: number, ciphertext: Uint8Array): Buffer | undefined {
    if (ciphertext.length < BLOCK + this.checksumLength) return undefined
    const { cipher, integrity } = this.#keysFor(usage)
    const body = ciphertext.subarray(0, -this.checksumLength)
    if (!timingSafeEqual(this.#mac(integrity, body), ciphertext.subarray(body.length))) return undefined
    return cipher.decrypt(body).subarray(BLOCK)
  }

  checksum(usage: number, data: Uint8Array): Buffer {
    this.#checksumKeys[usage] ??= this.#derive(usageLabel(usage, Purpose.checksum), this.checksumLength)
    return hmac(this.#hash, this.#checksumKeys[usage], data, this.checksumLength)
  }

  #mac(key: Buffer, body: Uint8Array): Buffer {
    return hmac(this.#hash, key, Buffer.concat([ZERO_IV, body]), this.checksumLength)
  }

  #keysFor(usage: number): EncryptionKeys {
    this.#encryptionKeys[usage] ??= {
      cipher: new AesCts(this.#derive(usageLabel(usage, Purpose.encryption), this.bytes.length)),
      integrity: this.#derive(usageLabel(usage, Purpose.integrity), this.checksumLength),
    }
    return this.#encryptionKeys[usage]
  }

  /** KDF-HMAC-SHA2 of RFC 8009 3: the counter 1, the label, a zero byte and the length in bits. */
  #derive(label: Buffer, length: number): Buffer {
    const input = Buffer.allocUnsafe(label.length + 9)
    input.writeUInt32BE(1)
    input.set(label, 4)
    input[4 + label.length] = 0
    input.writeUInt32BE(8 * length, 5 + label.length)
    return hmac(this.#hash, this.bytes, input, length)
  }
}

function hashOf(enctype: number): HashName {
  return enctype === Enctype.aes128Sha256 ? 'sha256' : 'sha384'
}
