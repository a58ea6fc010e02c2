import { createHmac, hash } from 'node:crypto'

export type HashName = 'md5' | 'sha1' | 'sha256' | 'sha384'

const memory = new ArrayBuffer(4096)
const scratch = new Uint8Array(memory)
/** Cached views of the start of `scratch`, indexed by length. */
const views: Uint8Array[] = new Array(scratch.length + 1)

/**
 * The first `length` bytes of HMAC (RFC 2104). For short data, two one-shot hashes cost a fraction of the object that
 * `createHmac` sets up, and a sign-in needs four of these.
 */
export function hmac(name: HashName, key: Uint8Array, data: Uint8Array, length: number): Buffer {
  const block = name === 'sha384' ? 128 : 64
  if (key.length > block || block + data.length > scratch.length) {
    return createHmac(name, key).update(data).digest().subarray(0, length)
  }
  pad(key, 0x36, block)
  scratch.set(data, block)
  // A string result spares the allocation of an ArrayBuffer.
  const inner = hash(name, scratchView(block + data.length), 'binary')
  pad(key, 0x5c, block)
  for (let at = 0; at < inner.length; at++) scratch[block + at] = inner.charCodeAt(at)
  const outer = hash(name, scratchView(block + inner.length), 'binary')
  const mac = Buffer.allocUnsafe(length)
  for (let at = 0; at < length; at++) mac[at] = outer.charCodeAt(at)
  return mac
}

function scratchView(length: number): Uint8Array {
  views[length] ??= new Uint8Array(memory, 0, length)
  return views[length]
}

function pad(key: Uint8Array, filler: number, block: number): void {
  for (let at = 0; at < key.length; at++) scratch[at] = (key[at] as number) ^ filler
  for (let at = key.length; at < block; at++) scratch[at] = filler
}
