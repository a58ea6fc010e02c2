import { type Cipher, createCipheriv, timingSafeEqual } from 'node:crypto'
import { AesCts, BLOCK } from './aes-cts.ts'
import { Enctype } from './enctypes.ts'
import { hmac } from './hmac.ts'
import { type KdfParams, KerberosKey } from './key.ts'
import { nFold } from './n-fold.ts'
import { pooledRandom } from './random.ts'
import { type EncryptionKeys, Purpose, usageLabel } from './usage.ts'

const MAC_LENGTH = 12

/** By key usage, the folded labels of Ke and Ki side by side. Usages are constants of the code, so this stays small. */
const foldedLabels = new Map<number, Buffer>()

/** aes128-cts-hmac-sha1-96 and aes256-cts-hmac-sha1-96: RFC 3962, on the simplified profile of RFC 3961 5.3. */
export class AesSha1Key extends KerberosKey {
  readonly checksumType: number = this.enctype === Enctype.aes128Sha1 ? 15 : 16
  readonly checksumLength: number = MAC_LENGTH
  readonly #encryptionKeys: EncryptionKeys[] = []
  readonly #checksumKeys: Buffer[] = []
  #ecb: Cipher | undefined

  static kdfParams(enctype: 17 | 18, salt: Uint8Array): KdfParams {
    const finish = (seed: Buffer): AesSha1Key =>
      new AesSha1Key(enctype, new AesSha1Key(enctype, seed).#derive(nFold(Buffer.from('kerberos'), BLOCK)))
    return { salt, hash: 'sha1', finish }
  }

  encrypt(usage: number, plaintext: Uint8Array, confounder: Uint8Array = pooledRandom(BLOCK)): Buffer {
    const { cipher, integrity } = this.#keysFor(usage)
    const output = Buffer.allocUnsafe(BLOCK + plaintext.length + MAC_LENGTH)
    const body = output.subarray(0, -MAC_LENGTH)
    body.set(confounder)
    body.set(plaintext, BLOCK)
    output.set(hmac('sha1', integrity, body, MAC_LENGTH), body.length)
    body.set(cipher.encrypt(body))
    return output
  }

  decrypt(usage: number, ciphertext: Uint8Array): Buffer | undefined {
    if (ciphertext.length < BLOCK + MAC_LENGTH) return undefined
    const { cipher, integrity } = this.#keysFor(usage)
    const body = cipher.decrypt(ciphertext.subarray(0, -MAC_LENGTH))
    const genuine = timingSafeEqual(hmac('sha1', integrity, body, MAC_LENGTH), ciphertext.subarray(-MAC_LENGTH))
    return genuine ? body.subarray(BLOCK) : undefined
  }

  checksum(usage: number, data: Uint8Array): Buffer {
    this.#checksumKeys[usage] ??= this.#derive(foldedLabel(usage, Purpose.checksum))
    return hmac('sha1', this.#checksumKeys[usage], data, MAC_LENGTH)
  }

  #keysFor(usage: number): EncryptionKeys {
    if (this.#encryptionKeys[usage] === undefined) {
      const derived = this.#derive(encryptionLabels(usage))
      const length = this.bytes.length
      const key = (index: number): Buffer => derived.subarray(index * length, (index + 1) * length)
      for (const [index, one] of derivedWith(usage).entries()) {
        this.#encryptionKeys[one] = { cipher: new AesCts(key(2 * index)), integrity: key(2 * index + 1) }
      }
    }
    return this.#encryptionKeys[usage] as EncryptionKeys
  }

  /** DK of RFC 3961 5.1 for each block of `labels` at once. The keys come out one after the other. */
  #derive(labels: Buffer): Buffer {
    this.#ecb ??= createCipheriv(this.bytes.length === 16 ? 'aes-128-ecb' : 'aes-256-ecb', this.bytes, null)
    const first = this.#ecb.update(labels)
    if (this.bytes.length === BLOCK) return first
    const second = this.#ecb.update(first)
    const keys = Buffer.allocUnsafe(2 * labels.length)
    for (let at = 0; at < labels.length; at++) {
      const to = 2 * at - (at % BLOCK)
      keys[to] = first[at] as number
      keys[to + BLOCK] = second[at] as number
    }
    return keys
  }
}

/** An authenticator (11) is answered by an AP-REP (12), whose keys cost next to nothing in the same pass. */
function derivedWith(usage: number): number[] {
  return usage === 11 ? [11, 12] : [usage]
}

function encryptionLabels(usage: number): Buffer {
  let labels = foldedLabels.get(usage)
  if (labels === undefined) {
    const pair = (one: number): Buffer[] => [foldedLabel(one, Purpose.encryption), foldedLabel(one, Purpose.integrity)]
    labels = Buffer.concat(derivedWith(usage).flatMap(pair))
    foldedLabels.set(usage, labels)
  }
  return labels
}

function foldedLabel(usage: number, purpose: number): Buffer {
  return nFold(usageLabel(usage, purpose), BLOCK)
}
