import { pbkdf2, pbkdf2Sync } from 'node:crypto'
import { promisify } from 'node:util'
import { malformed } from '../errors/index.ts'
import { AesSha1Key } from './aes-sha1.ts'
import { AesSha2Key } from './aes-sha2.ts'
import { Enctype, enctypeName, isSupportedEnctype, keyLength, type SupportedEnctype } from './enctypes.ts'
import type { KdfParams, KerberosKey } from './key.ts'
import { pooledRandom } from './random.ts'
import { Rc4HmacKey } from './rc4-hmac.ts'

/** Copies `bytes`. Both arguments may come from the wire: a key that cannot be used throws ERR_TOKEN_MALFORMED. */
export function createKey(enctype: number, bytes: Uint8Array): KerberosKey {
  const type = supported(enctype)
  if (bytes.length !== keyLength(type)) {
    throw malformed(`A key of type ${enctypeName(type)} has ${keyLength(type)} bytes, not ${bytes.length}`)
  }
  if (type === Enctype.rc4) return new Rc4HmacKey(type, bytes)
  return isSha1(type) ? new AesSha1Key(type, bytes) : new AesSha2Key(type, bytes)
}

export function randomKey(enctype: number): KerberosKey {
  return createKey(enctype, pooledRandom(keyLength(supported(enctype))))
}

/** Slow by design, so not for a request's path. RC4 takes neither salt nor iterations. */
export function stringToKey(
  enctype: number,
  password: string,
  salt: string | Uint8Array,
  iterations: number = defaultIterations(enctype),
): KerberosKey {
  const type = supported(enctype)
  if (type === Enctype.rc4) return Rc4HmacKey.fromPassword(password)
  const params = kdfParams(type, salt)
  return params.finish(pbkdf2Sync(password, params.salt, iterations, keyLength(type), params.hash))
}

/** The same key as `stringToKey` gives, with the slow part off the event loop. */
export async function stringToKeyAsync(
  enctype: number,
  password: string,
  salt: string | Uint8Array,
  iterations: number = defaultIterations(enctype),
): Promise<KerberosKey> {
  const type = supported(enctype)
  if (type === Enctype.rc4) return Rc4HmacKey.fromPassword(password)
  const params = kdfParams(type, salt)
  return params.finish(await promisify(pbkdf2)(password, params.salt, iterations, keyLength(type), params.hash))
}

/** RFC 3962 4 and RFC 8009 4. */
export function defaultIterations(enctype: number): number {
  return enctype === Enctype.aes128Sha256 || enctype === Enctype.aes256Sha384 ? 32_768 : 4096
}

function kdfParams(type: 17 | 18 | 19 | 20, salt: string | Uint8Array): KdfParams {
  return isSha1(type) ? AesSha1Key.kdfParams(type, Buffer.from(salt)) : AesSha2Key.kdfParams(type, Buffer.from(salt))
}

function supported(enctype: number): SupportedEnctype {
  if (isSupportedEnctype(enctype)) return enctype
  throw malformed(`Keys of type ${enctypeName(enctype)} are not supported`)
}

function isSha1(enctype: number): enctype is 17 | 18 {
  return enctype === Enctype.aes128Sha1 || enctype === Enctype.aes256Sha1
}
