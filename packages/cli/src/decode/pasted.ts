import { stripVTControlCharacters } from 'node:util'
import { tokenKind } from '@integrated-auth/protocols/spnego'
import { decodeText } from '@integrated-auth/protocols/text'
import { CommandError } from '../command.ts'
import { contentRange } from './truncated.ts'

export interface PastedToken {
  /** The authentication scheme that came before it. */
  scheme?: string
  bytes: Buffer
}

const MAX_TOKENS = 32

/** How "NTLMSSP", a GSS frame and the two SPNEGO messages start in base64, and the scheme that may come before. */
const START = /(?<![\w+/-])(?:([A-Za-z]{4,9})[\s"']{1,64})?(?=TlRM|Y[A-I]|o[A-IQ-Y])/g
/** Base64 up to the next break, unless it is the name of the next header or the next scheme. */
const PIECE = /\s*(?!(?:negotiate|ntlm)\s)([\w+/-]+)(?![\w+/:-])(=?)/iy

/** The tokens in whatever was pasted: a header, a trace of several, base64, hex or the bytes themselves. */
export function findTokens(input: Buffer): PastedToken[] {
  if (tokenKind(input) !== 'unknown' && input.some((byte) => byte < 9)) return [{ bytes: input }]
  // Tokens are ASCII, so the code page of the text around them does not matter.
  const text = clean(decodeText(input) ?? input.toString('latin1'))
  const hex = text.replace(/[\s:"']/g, '')
  if (/^(?:4e54|60|a0|a1)[\da-f]{8,}$/i.test(hex)) return [{ bytes: Buffer.from(hex, 'hex') }]
  const found = scan(text)
  const named = found.filter((token) => token.scheme !== undefined)
  const tokens = named.length > 0 ? named : found
  if (tokens.length > MAX_TOKENS) throw new CommandError(`The input holds more than ${MAX_TOKENS} tokens`)
  if (tokens.length === 0) throw new CommandError(explainNoToken(text))
  return tokens
}

/** Undoes what terminals, shells, JSON, URLs and curl's trace add. */
function clean(text: string): string {
  return stripVTControlCharacters(text)
    .replace(/\p{Cf}/gu, '')
    .replace(/(?:\\u00|%)(2[02bf]|3d)/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
    .replaceAll('\\/', '/')
    .replace(/\\[rn]|[\\^`]$/gm, '\n')
    .replace(/^[ \t<>]+/gm, '')
}

function scan(text: string): PastedToken[] {
  const tokens: PastedToken[] = []
  let end = 0
  for (const start of text.matchAll(START)) {
    const from = start.index + start[0].length
    if (from < end) continue
    const joined = joinPieces(text, from)
    end = joined.end
    const scheme = /^(?:negotiate|ntlm|kerberos)$/i.test(start[1] ?? '') ? start[1] : undefined
    const bytes = Buffer.from(joined.base64, 'base64')
    if (bytes.length >= 4 && (scheme || tokenKind(bytes) !== 'unknown')) tokens.push({ scheme, bytes })
  }
  return tokens
}

/** Joins wrapped lines until the padding, or the length that the token states, ends it. */
function joinPieces(text: string, from: number): { base64: string; end: number } {
  let base64 = ''
  let end = from
  let expectedLength: number | undefined
  PIECE.lastIndex = from
  for (let piece = PIECE.exec(text); piece !== null; piece = PIECE.exec(text)) {
    if (base64 !== '' && piece[1]?.startsWith('TlRMTVNTUA') && expectedLength === Number.POSITIVE_INFINITY) break
    base64 += piece[1]
    end = PIECE.lastIndex
    if (base64.length >= 8) expectedLength ??= statedLength(Buffer.from(base64.slice(0, 8), 'base64'))
    if (piece[2] === '=' || (expectedLength !== undefined && base64.length * 0.75 >= expectedLength)) break
  }
  return { base64, end }
}

function statedLength(head: Buffer): number {
  if (head.toString('latin1').startsWith('NTLM')) return Number.POSITIVE_INFINITY
  return contentRange(head)?.end ?? 2 + (head[1] ?? 0)
}

function explainNoToken(text: string): string {
  if (text.trim() === '') return 'The input is empty'
  const other = /\b(Basic|Bearer|Digest)\s+\S/i.exec(text)?.[1]
  if (/\b(?:Negotiate|NTLM)[\s"',]*$/im.test(text)) {
    return "The header names a scheme but has no token: it is the server's first challenge. Decode the client's answer"
  }
  if (other) return `The input holds ${other} authentication, not a Negotiate or NTLM token`
  return 'The input holds no Negotiate or NTLM token. In base64 one starts with "Y", "o" or "TlRM"'
}
