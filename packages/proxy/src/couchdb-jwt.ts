import { createPrivateKey, type KeyObject } from 'node:crypto'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, optionalFunction, positiveNumber, requiredText } from '@integrated-auth/protocols/options'
import { decodeText } from '@integrated-auth/protocols/text'
import { createSigner } from 'fast-jwt'
import { type CouchdbEmitter, forCouchdb } from './couchdb-check.ts'
import { createEmitter, EMITTER_OPTIONS, type Emitter, type EmitterOptions } from './emitter.ts'

export interface CouchdbJwtOptions extends EmitterOptions {
  /** For HS256: at least 32 bytes. CouchDB's `[jwt_keys]` holds their base64. Give this or `privateKey`. */
  secret?: string | Uint8Array
  /** PEM of an RSA key for RS256, or of a P-256 key for ES256. */
  privateKey?: string | Uint8Array
  /** Picks the key in `[jwt_keys]`. Without it CouchDB takes `_default`. */
  kid?: string
  /** The `iss` claim. */
  issuer?: string
  /** Milliseconds. CouchDB allows no leeway, so this must cover the difference of the clocks. Default: 1 minute. */
  lifetime?: number
  /** Epoch milliseconds. */
  clock?: () => number
}

interface SigningKey {
  algorithm: 'HS256' | 'RS256' | 'ES256'
  key: Buffer
}

const WHERE = 'couchdbJwt()'
const MIN_SECRET_BYTES = 32
/** The expired token that `check()` sends is this old, so that clock skew cannot make it valid. */
const ONE_DAY = 24 * 3_600_000

/** CouchDB's JWT authentication: a new token for each request, which signs the roles too and expires. */
export function couchdbJwt(options: CouchdbJwtOptions): CouchdbEmitter {
  checkOptions(WHERE, options, [...EMITTER_OPTIONS, 'secret', 'privateKey', 'kid', 'issuer', 'lifetime', 'clock'])
  const lifetime = positiveNumber(`${WHERE}: lifetime`, options.lifetime, 60_000)
  if (lifetime < 1000) throw configError(`${WHERE}: lifetime is in milliseconds, and must be a second or more`)
  const clock = optionalFunction(`${WHERE}: clock`, options.clock) ?? ((): number => Date.now())
  const text = (name: 'kid' | 'issuer'): string | undefined =>
    options[name] === undefined ? undefined : requiredText(`${WHERE}: ${name}`, options[name])
  const sign = createSigner({ ...readKey(options), kid: text('kid'), iss: text('issuer') })

  const emitter = (age: number): Emitter =>
    createEmitter(WHERE, options, [], ({ name, roles }) => {
      const now = clock() - age
      const times = { iat: Math.floor(now / 1000), exp: Math.ceil((now + lifetime) / 1000) }
      return { authorization: `Bearer ${sign({ sub: name, '_couchdb.roles': roles, ...times })}` }
    })
  return forCouchdb(WHERE, emitter(0), options, { header: 'authorization', expired: emitter(lifetime + ONE_DAY) })
}

function readKey({ secret, privateKey }: CouchdbJwtOptions): SigningKey {
  if (secret !== undefined && privateKey !== undefined)
    throw configError(`${WHERE} takes secret or privateKey, not both`)
  if (privateKey !== undefined) return readPrivateKey(privateKey)
  const key = Buffer.from(secret instanceof Uint8Array ? secret : Buffer.from(requiredText(`${WHERE}: secret`, secret)))
  if (key.includes('-----BEGIN')) throw configError(`${WHERE}: secret holds PEM. Pass a private key as privateKey`)
  if (key.length < MIN_SECRET_BYTES) {
    throw configError(`${WHERE}: secret needs at least ${MIN_SECRET_BYTES} bytes. Make one with: openssl rand -hex 32`)
  }
  return { algorithm: 'HS256', key }
}

function readPrivateKey(pem: string | Uint8Array): SigningKey {
  let parsed: KeyObject
  try {
    parsed = createPrivateKey(typeof pem === 'string' ? pem : (decodeText(pem) ?? ''))
  } catch (error) {
    throw configError(
      `${WHERE}: privateKey must be an unencrypted private key in PEM, not a path or a public key`,
      error,
    )
  }
  const { namedCurve, modulusLength = 0 } = parsed.asymmetricKeyDetails ?? {}
  const key = Buffer.from(parsed.export({ type: 'pkcs8', format: 'pem' }))
  if (parsed.asymmetricKeyType === 'rsa' && modulusLength >= 2048) return { algorithm: 'RS256', key }
  if (namedCurve === 'prime256v1') return { algorithm: 'ES256', key }
  throw configError(`${WHERE}: privateKey must be RSA of 2048 bits or more, or on the curve P-256`)
}
