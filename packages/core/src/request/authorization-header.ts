import { isUtf8 } from 'node:buffer'
import { AuthError, malformed } from '@integrated-auth/protocols/errors'
import { MAX_TOKEN_BYTES } from '../proof/handshake/types.ts'
import { TOKEN_PREFIX } from '../session/token.ts'

export interface AuthorizationHeader {
  scheme: 'negotiate' | 'ntlm' | 'basic' | 'bearer'
  value: string
}

export interface PasswordCredentials {
  username: string
  password: string
}

const MAX_BASE64 = (MAX_TOKEN_BYTES / 3) * 4
const TYPE1 = Buffer.from('NTLMSSP\0\x01\0\0\0', 'latin1')

/** Undefined for a header that is not ours to judge, such as the app's own bearer tokens. */
export function parseAuthorization(header: string | string[] | undefined): AuthorizationHeader | undefined {
  if (typeof header !== 'string') return undefined
  const space = header.indexOf(' ')
  const scheme = header.slice(0, Math.max(space, 0)).toLowerCase()
  const value = header.slice(space + 1).trim()
  if (scheme === 'negotiate' || scheme === 'ntlm' || scheme === 'basic') return { scheme, value }
  return scheme === 'bearer' && value.startsWith(TOKEN_PREFIX) ? { scheme, value } : undefined
}

export function decodeToken(base64: string): Buffer {
  if (base64.length > MAX_BASE64) {
    throw new AuthError('ERR_TOKEN_TOO_LARGE', `The token has ${base64.length} characters of base64`)
  }
  const token = Buffer.from(base64, 'base64')
  // Node skips what is not base64, which then shows in the length.
  if (token.length === 0 || token.length !== Buffer.byteLength(base64, 'base64')) {
    throw malformed('The token in the Authorization header is not base64')
  }
  return token
}

/** RFC 7617. Clients that ignore its charset parameter send Latin-1. */
export function decodeBasic(base64: string): PasswordCredentials {
  const bytes = decodeToken(base64)
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1')
  const colon = text.indexOf(':')
  if (colon < 0) throw malformed('Basic credentials have no colon')
  return { username: text.slice(0, colon), password: text.slice(colon + 1) }
}

/** A browser that opens NTLM may hold the request's body back until it is challenged, so that must always happen. */
export function isNtlmType1(credentials: AuthorizationHeader | undefined): boolean {
  if (credentials?.scheme !== 'negotiate' && credentials?.scheme !== 'ntlm') return false
  return Buffer.from(credentials.value.slice(0, 2048), 'base64').includes(TYPE1)
}
