import { createHash, timingSafeEqual } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { AuthError } from '../errors/index.ts'
import type { MessageProtection, Unwrapped } from '../gss/index.ts'
import { Rc4 } from '../legacy/index.ts'
import { uint32 } from './fields.ts'
import { NtlmFlag } from './flags.ts'
import { hmacMd5 } from './hashes.ts'

/** A wrap token is the 16-byte signature and then the message. */
export interface NtlmSessionSecurity extends MessageProtection {
  /** As getMic, but the RC4 state is put back afterwards while the sequence number moves on (MS-SPNG 3.3.5.1). */
  getMechListMic(mechTypes: Buffer): Buffer
  verifyMechListMic(mechTypes: Buffer, mic: Buffer): void
}

const SIGNATURE_LENGTH = 16

/** One direction of MS-NLMP 3.4. Nothing moves until advance(), so a bad token leaves the state as it was. */
class Direction {
  readonly #rc4: Rc4
  readonly #signingKey: Buffer | undefined
  readonly #encryptedBytes: number
  #keystream: Buffer = Buffer.alloc(0)
  #sequence = 0

  /** Without a signing key, signatures are those of NTLM without extended session security. */
  constructor(sealingKey: Buffer, signingKey: Buffer | undefined, keyExchange: boolean) {
    this.#rc4 = new Rc4(sealingKey)
    this.#signingKey = signingKey
    this.#encryptedBytes = signingKey ? (keyExchange ? 8 : 0) : 12
  }

  /** Encrypts or decrypts with the keystream that starts `skip` bytes ahead. */
  crypt(data: Buffer, skip: number): Buffer {
    const missing = skip + data.length - this.#keystream.length
    if (missing > 0) this.#keystream = Buffer.concat([this.#keystream, this.#rc4.update(Buffer.alloc(missing))])
    const keystream = this.#keystream
    const result = Buffer.alloc(data.length)
    for (let i = 0; i < data.length; i++) result[i] = (data[i] ?? 0) ^ (keystream[skip + i] ?? 0)
    return result
  }

  /** MS-NLMP 3.4.4. `sealedBytes` of keystream go to the message first. */
  signature(message: Buffer, sealedBytes: number): Buffer {
    const sequence = uint32(this.#sequence)
    if (!this.#signingKey) {
      const encrypted = this.crypt(Buffer.concat([uint32(crc32(message)), sequence]), sealedBytes + 4)
      return Buffer.concat([uint32(1), uint32(0), encrypted])
    }
    const checksum = hmacMd5(this.#signingKey, sequence, message).subarray(0, 8)
    return Buffer.concat([uint32(1), this.#encryptedBytes ? this.crypt(checksum, sealedBytes) : checksum, sequence])
  }

  matches(message: Buffer, sealedBytes: number, signature: Buffer): boolean {
    if (signature.length !== SIGNATURE_LENGTH) return false
    // The old form has four bytes of padding, which senders fill as they like.
    const sent = this.#signingKey ? signature : Buffer.from(signature).fill(0, 4, 8)
    return timingSafeEqual(sent, this.signature(message, sealedBytes))
  }

  advance(sealedBytes: number): void {
    this.#keystream = this.#keystream.subarray(sealedBytes + this.#encryptedBytes)
    this.#sequence++
  }

  advanceSequenceOnly(): void {
    this.#sequence++
  }
}

/** SIGNKEY and SEALKEY of MS-NLMP 3.4.5.2 and 3.4.5.3. */
function extendedDirection(flags: number, sessionKey: Buffer, direction: string): Direction {
  const derive = (key: Buffer, use: string): Buffer =>
    createHash('md5').update(key).update(`session key to ${direction} ${use} key magic constant\0`).digest()
  const strength = flags & NtlmFlag.KEY_128 ? 16 : flags & NtlmFlag.KEY_56 ? 7 : 5
  const keyExchange = (flags & NtlmFlag.KEY_EXCHANGE) !== 0
  return new Direction(derive(sessionKey.subarray(0, strength), 'sealing'), derive(sessionKey, 'signing'), keyExchange)
}

function directions(role: 'client' | 'server', flags: number, key: Buffer): { send: Direction; receive: Direction } {
  if (flags & NtlmFlag.EXTENDED_SESSION_SECURITY) {
    const up = extendedDirection(flags, key, 'client-to-server')
    const down = extendedDirection(flags, key, 'server-to-client')
    return role === 'client' ? { send: up, receive: down } : { send: down, receive: up }
  }
  if (flags & NtlmFlag.LM_KEY) throw new AuthError('ERR_NTLM_LM_KEY', 'The peer asked for LM session security')
  // The old form has one keystream and one counter for both ways.
  const shared = new Direction(key, undefined, false)
  return { send: shared, receive: shared }
}

function badSignature(): AuthError {
  return new AuthError('ERR_MESSAGE_INTEGRITY', 'The NTLM signature does not match the message or its place in order')
}

/** Without both flags, messages are signed with a CRC or sealed with at most 56 bits. */
export function refuseWeakKeys(flags: number): void {
  if (flags & NtlmFlag.EXTENDED_SESSION_SECURITY && flags & NtlmFlag.KEY_128) return
  throw new AuthError('ERR_UNSUPPORTED', 'The peer agreed only to weak NTLM session security', {
    remedy: 'Have the peer use extended session security with 128-bit keys.',
  })
}

/** Connection-oriented signing and sealing. `flags` are the negotiated ones, `sessionKey` is the exported one. */
export function ntlmSessionSecurity(role: 'client' | 'server', flags: number, sessionKey: Buffer): NtlmSessionSecurity {
  const { send, receive } = directions(role, flags, sessionKey)
  const requireFlag = (flag: number, what: string): void => {
    if (flags & flag) return
    throw new AuthError('ERR_UNSUPPORTED', `This NTLM context did not negotiate ${what}`, {
      remedy: 'Have both peers ask for integrity and confidentiality when they create their contexts.',
    })
  }
  const signing = NtlmFlag.SIGN | NtlmFlag.SEAL

  function getMic(message: Buffer): Buffer {
    requireFlag(signing, 'signing')
    const signature = send.signature(message, 0)
    send.advance(0)
    return signature
  }

  return {
    getMic,
    verifyMic(message: Buffer, mic: Buffer): void {
      requireFlag(signing, 'signing')
      if (!receive.matches(message, 0, mic)) throw badSignature()
      receive.advance(0)
    },
    wrap(message: Buffer, seal: boolean): Buffer {
      if (!seal) return Buffer.concat([getMic(message), message])
      requireFlag(NtlmFlag.SEAL, 'sealing')
      const sealed = send.crypt(message, 0)
      const signature = send.signature(message, message.length)
      send.advance(message.length)
      return Buffer.concat([signature, sealed])
    },
    unwrap(token: Buffer): Unwrapped {
      requireFlag(signing, 'signing')
      const signature = token.subarray(0, SIGNATURE_LENGTH)
      const body = token.subarray(SIGNATURE_LENGTH)
      // The token does not say whether it is sealed. The signature covers the clear text, so it tells.
      for (const sealed of [true, false]) {
        const message = sealed ? receive.crypt(body, 0) : Buffer.from(body)
        const sealedBytes = sealed ? body.length : 0
        if (!receive.matches(message, sealedBytes, signature)) continue
        receive.advance(sealedBytes)
        return { message, sealed }
      }
      throw badSignature()
    },
    getMechListMic(mechTypes: Buffer): Buffer {
      const signature = send.signature(mechTypes, 0)
      send.advanceSequenceOnly()
      return signature
    },
    verifyMechListMic(mechTypes: Buffer, mic: Buffer): void {
      if (!receive.matches(mechTypes, 0, mic)) throw badSignature()
      receive.advanceSequenceOnly()
    },
  }
}
