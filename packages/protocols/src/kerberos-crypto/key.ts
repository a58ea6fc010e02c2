import { timingSafeEqual } from 'node:crypto'
import type { SupportedEnctype } from './enctypes.ts'

/** A protocol key (RFC 3961 3). It keeps what it derives for each key usage, so hold on to a long-lived one. */
export abstract class KerberosKey {
  readonly enctype: SupportedEnctype
  // Private, so that logging or serialising a key shows nothing of it.
  readonly #bytes: Buffer

  /** The checksum type that goes with the enctype: 15, 16, 19, 20 or -138. */
  abstract readonly checksumType: number
  abstract readonly checksumLength: number

  constructor(enctype: SupportedEnctype, bytes: Uint8Array) {
    this.enctype = enctype
    this.#bytes = Buffer.from(bytes)
  }

  get bytes(): Buffer {
    return this.#bytes
  }

  /** `confounder` is random unless given, which only test vectors have reason to do. */
  abstract encrypt(usage: number, plaintext: Uint8Array, confounder?: Uint8Array): Buffer

  /** Undefined when the integrity check fails: another key or usage made the ciphertext, or it was changed or cut. */
  abstract decrypt(usage: number, ciphertext: Uint8Array): Buffer | undefined

  abstract checksum(usage: number, data: Uint8Array): Buffer

  verifyChecksum(usage: number, data: Uint8Array, checksum: Uint8Array): boolean {
    return checksum.length === this.checksumLength && timingSafeEqual(this.checksum(usage, data), checksum)
  }
}

/** What an AES enctype gives to PBKDF2, and how it makes a key of the result. */
export interface KdfParams {
  salt: Uint8Array
  hash: string
  finish(seed: Buffer): KerberosKey
}
