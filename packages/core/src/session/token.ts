import { hkdfSync } from 'node:crypto'
import { hmac } from '@integrated-auth/protocols/kerberos-crypto'
import type { Mechanism } from '../contracts/index.ts'

/**
 * Format version 1 of the cookie value and bearer token: `ia1.<head>.<profile>.<signature>`, each part base64url.
 * docs/sessions.md describes it; fixtures/v1.json pins it.
 */
export const TOKEN_PREFIX = 'ia1.'
const MAX_TOKEN_LENGTH = 4000

const MECHANISMS: readonly Mechanism[] = ['kerberos', 'ntlm', 'password']
export const SESSION_ID_BYTES = 15
const ADDRESS_BYTES = 8
const HEAD_BYTES = 42
const HEAD_END = TOKEN_PREFIX.length + (HEAD_BYTES / 3) * 4
const SIGNATURE_LENGTH = 43

export interface TokenFields {
  /** 15 random bytes, as base64url. */
  id: string
  mechanism: Mechanism
  authenticatedAt: number
  expiresAt: number
  /** When this token was issued. The idle time counts from here. */
  issuedAt: number
  /** A keyed hash of the address that signed in, as hex; zeros when sessions are not bound. */
  addressTag: string
  /** An encoded profile, or `~` and the SHA-256 of one that is in the store. */
  profile: string
}

export const UNBOUND: string = '00'.repeat(ADDRESS_BYTES)

export class TokenSigner {
  readonly #keys: Buffer[]

  /** The cookie's name goes into the key, so two apps that share a secret but not a name share no sessions. */
  constructor(secrets: readonly Uint8Array[], cookieName: string) {
    const info = `integrated-auth session v1 ${cookieName}`
    this.#keys = secrets.map((secret) => Buffer.from(hkdfSync('sha256', secret, '', info, 32)))
  }

  sign(fields: TokenFields): string {
    const head = Buffer.allocUnsafe(HEAD_BYTES)
    head.write(fields.id, 0, SESSION_ID_BYTES, 'base64url')
    head[15] = MECHANISMS.indexOf(fields.mechanism)
    head.writeUIntBE(fields.authenticatedAt, 16, 6)
    head.writeUIntBE(fields.expiresAt, 22, 6)
    head.writeUIntBE(fields.issuedAt, 28, 6)
    head.write(fields.addressTag, 34, ADDRESS_BYTES, 'hex')
    const signed = `${TOKEN_PREFIX}${head.toString('base64url')}.${fields.profile}`
    return `${signed}.${this.#mac(0, signed)}`
  }

  /** Nothing is decoded until the signature, compared as text so that it has one spelling, is right. */
  verify(token: string): { fields: TokenFields; keyIndex: number } | undefined {
    const end = token.length - SIGNATURE_LENGTH - 1
    if (end <= HEAD_END || token.length > MAX_TOKEN_LENGTH) return undefined
    if (!token.startsWith(TOKEN_PREFIX) || token[end] !== '.') return undefined
    const signed = token.slice(0, end)
    const keyIndex = this.#keys.findIndex((_, index) => sameSignature(token, this.#mac(index, signed)))
    if (keyIndex < 0) return undefined
    const fields = readFields(token)
    return fields && { fields, keyIndex }
  }

  addressTag(address: string, keyIndex: number): string {
    const mac = Buffer.from(this.#mac(keyIndex, `address ${address}`), 'base64url')
    return mac.toString('hex', 0, ADDRESS_BYTES)
  }

  #mac(keyIndex: number, text: string): string {
    return hmac('sha256', this.#keys[keyIndex] as Buffer, Buffer.from(text), 32).toString('base64url')
  }
}

/** For a token whose signature is known to be right. */
export function readFields(token: string): TokenFields | undefined {
  const head = Buffer.from(token.slice(TOKEN_PREFIX.length, HEAD_END), 'base64url')
  const mechanism = MECHANISMS[head[15] as number]
  if (head.length !== HEAD_BYTES || mechanism === undefined) return undefined
  return {
    id: head.toString('base64url', 0, SESSION_ID_BYTES),
    mechanism,
    authenticatedAt: head.readUIntBE(16, 6),
    expiresAt: head.readUIntBE(22, 6),
    issuedAt: head.readUIntBE(28, 6),
    addressTag: head.toString('hex', 34),
    profile: token.slice(HEAD_END + 1, -SIGNATURE_LENGTH - 1),
  }
}

/** The head begins with the id, whose 15 bytes are exactly 20 characters. */
export function sessionId(token: string): string {
  return token.slice(TOKEN_PREFIX.length, TOKEN_PREFIX.length + (SESSION_ID_BYTES / 3) * 4)
}

/** 72 bits of the signature. They tell verified tokens apart, and are too few to stand in for one. */
export function tokenFingerprint(token: string): string {
  return token.slice(-13, -1)
}

/** Whether a token is the same as one that was verified before. Only the signature is secret. */
export function sameToken(token: string, verified: string): boolean {
  return sameSignature(token, verified) && token.slice(0, -SIGNATURE_LENGTH) === verified.slice(0, -SIGNATURE_LENGTH)
}

/** Whether two verified tokens are renewals of one sign-in, and so hold the same identity. */
export function sameSignIn(a: TokenFields, b: TokenFields): boolean {
  return (
    a.authenticatedAt === b.authenticatedAt &&
    a.expiresAt === b.expiresAt &&
    a.mechanism === b.mechanism &&
    a.profile === b.profile
  )
}

/** Compares the ends of two strings in constant time. The buffers for timingSafeEqual would slow a request by 4%. */
function sameSignature(a: string, b: string): boolean {
  let difference = 0
  for (let back = 1; back <= SIGNATURE_LENGTH; back++) {
    difference |= a.charCodeAt(a.length - back) ^ b.charCodeAt(b.length - back)
  }
  return difference === 0
}
