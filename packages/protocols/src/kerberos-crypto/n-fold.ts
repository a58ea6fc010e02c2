/** Stretches or folds `input` to `length` bytes (RFC 3961 5.1). Only ever applied to public constants. */
export function nFold(input: Buffer, length: number): Buffer {
  const inputBits = BigInt(8 * input.length)
  const outputBits = BigInt(8 * length)
  let copy = BigInt(`0x${input.toString('hex')}`)
  let repeated = 0n
  let bytes = 0
  do {
    repeated = (repeated << inputBits) | copy
    bytes += input.length
    const rotation = 13n % inputBits
    copy = BigInt.asUintN(8 * input.length, (copy >> rotation) | (copy << (inputBits - rotation)))
  } while (bytes % length !== 0)
  // Ones' complement addition of the chunks: whatever overflows is added back in.
  while (repeated >> outputBits !== 0n) repeated = (repeated >> outputBits) + BigInt.asUintN(8 * length, repeated)
  return Buffer.from(repeated.toString(16).padStart(2 * length, '0'), 'hex')
}
