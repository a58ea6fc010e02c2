import { AuthError } from '../errors/index.ts'
import type { ProtectionOptions } from './options.ts'

/** Numbers the messages of both directions. The peer's must arrive once each, and in order. */
export class Sequence {
  readonly #bits: number
  #toSend: bigint
  #expected: bigint

  constructor(options: ProtectionOptions, bits: 32 | 64) {
    this.#bits = bits
    // Some peers encode the 32-bit starting number as a negative integer.
    this.#toSend = BigInt(options.sendSequence >>> 0)
    this.#expected = BigInt(options.receiveSequence >>> 0)
  }

  next(): bigint {
    return BigInt.asUintN(this.#bits, this.#toSend++)
  }

  /** Call it only for a token that has proved genuine, so that a forged one cannot move the count. */
  receive(number: bigint): void {
    const expected = BigInt.asUintN(this.#bits, this.#expected)
    if (number !== expected) throw integrityError(`has sequence number ${number} where ${expected} is due`)
    this.#expected++
  }
}

export function integrityError(problem: string): AuthError {
  return new AuthError('ERR_MESSAGE_INTEGRITY', `The Kerberos message token ${problem}`)
}
