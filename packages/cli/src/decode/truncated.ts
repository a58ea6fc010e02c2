// Logs and proxies truncate long headers. The decoders need whole tokens, so this file describes the part that is left.
import { applicationTag, contextTag, DerReader, Tag } from '@integrated-auth/protocols/der'
import { AuthError } from '@integrated-auth/protocols/errors'
import { formatPrincipal, readPrincipal, readTicket } from '@integrated-auth/protocols/kerberos'
import { enctypeName } from '@integrated-auth/protocols/kerberos-crypto'
import { decodeType3, ntlmMessageType } from '@integrated-auth/protocols/ntlm'
import { tokenKind } from '@integrated-auth/protocols/spnego'
import { type DecodeContext, type Fields, mechanismName } from './context.ts'
import { describeRequest } from './kerberos.ts'
import { NTLM_TYPES } from './ntlm.ts'

const GSS_TAG: number = applicationTag(0)
/** Where a Type 3 gives the length and offset of each payload (MS-NLMP 2.2.1.3). The oldest form has no more. */
const DESCRIPTORS = [12, 20, 28, 36, 44] as const
const TYPE3_HEADER = 64
const LONGEST_TYPE3 = 0x1_0000

/** Undefined if the token is not truncated. */
export function describeTruncated(token: Buffer, context: DecodeContext): Fields | undefined {
  const stated = ntlmMessageType(token) === 3 ? type3Length(token) : derLength(token)
  if (stated <= token.length || tokenKind(token) === 'unknown') return undefined
  const fields = describeStart(token, context)
  context.problems.push({
    code: 'ERR_TOKEN_MALFORMED',
    message: `The token is cut short: at least ${stated - token.length} of its bytes are missing`,
    remedy: 'Copy the whole token to see the rest: logs and proxies cut long headers.',
  })
  return fields
}

function describeStart(token: Buffer, context: DecodeContext): Fields {
  const kind = tokenKind(token)
  if (kind !== 'spnego-init' && kind !== 'spnego-resp') return describeInner(token, context) ?? {}
  const choice = contextTag(kind === 'spnego-init' ? 0 : 1)
  const body = contentsAt(contentsAt(token, GSS_TAG) ?? token, choice, Tag.sequence)
  const inner = contentsAt(body, contextTag(2), Tag.octetString)
  return {
    type: kind === 'spnego-init' ? 'SPNEGO NegTokenInit' : 'SPNEGO NegTokenResp',
    mechanisms: ifComplete(contentsAt(body, contextTag(0)), (list) =>
      list.list(32, (item) => mechanismName(item.oid())),
    ),
    token: inner && describeInner(inner, context),
  }
}

function describeInner(token: Buffer, context: DecodeContext): Fields | undefined {
  const type = ntlmMessageType(token)
  if (type !== undefined) return { type: NTLM_TYPES[type], ...(type === 3 && type3Names(token)) }
  if (tokenKind(token) !== 'kerberos') return undefined
  // Two bytes that are not DER follow the OID (RFC 4121 4.1).
  const message = ifComplete(contentsAt(token, GSS_TAG), (frame) => {
    frame.skip()
    return frame.rest().subarray(2)
  })
  const request = contentsAt(message, applicationTag(14), Tag.sequence)
  if (request === undefined) return { type: 'Kerberos' }
  return { type: 'Kerberos AP-REQ', ...describeTicket(request, context) }
}

function describeTicket(request: Buffer, context: DecodeContext): Fields {
  const options = ifComplete(contentsAt(request, contextTag(2)), (field) => field.flags())
  const ticket = ifComplete(contentsAt(request, contextTag(3)), readTicket)
  if (options !== undefined && ticket) return describeRequest({ options, ticket }, context)
  const fields = contentsAt(request, contextTag(3), applicationTag(1), Tag.sequence)
  const encrypted = contentsAt(fields, contextTag(3), Tag.sequence)
  return {
    service: ifComplete(fields, (body) => {
      body.skip()
      return formatPrincipal(readPrincipal(body, 1))
    }),
    kvno: ifComplete(contentsAt(encrypted, contextTag(1)), (field) => field.integer() >>> 0),
    enctype: ifComplete(contentsAt(encrypted, contextTag(0)), (field) => enctypeName(field.integer())),
  }
}

/** Zero for a header that is itself cut, or that points so far away that it is damaged. */
function type3Length(token: Buffer): number {
  if (token.length < TYPE3_HEADER) return 0
  const used = DESCRIPTORS.filter((at) => token.readUInt16LE(at) > 0)
  const hasKey = used.every((at) => token.readUInt32LE(at + 4) >= TYPE3_HEADER) && token.readUInt16LE(52) > 0
  const ends = [...used, ...(hasKey ? [52] : [])].map((at) => token.readUInt32LE(at + 4) + token.readUInt16LE(at))
  return ends.some((end) => end > LONGEST_TYPE3) ? 0 : Math.max(0, ...ends)
}

function type3Names(token: Buffer): Fields {
  const padded = Buffer.concat([token], Math.max(token.length, type3Length(token)))
  const message = unlessMalformed(() => decodeType3(padded))
  const names = (['user', 'domain', 'workstation'] as const).filter((name) => {
    const span = message?.layout?.spans[name]
    return span !== undefined && span.offset + span.length <= token.length
  })
  return Object.fromEntries(names.map((name) => [name, message?.[name]]))
}

/** Where the contents of the first element start, and where they would end. */
export function contentRange(bytes: Buffer): { start: number; end: number } | undefined {
  const first = bytes[1] ?? 0x80
  const start = first < 0x80 ? 2 : 2 + first - 0x80
  if (first === 0x80 || start > Math.min(5, bytes.length)) return undefined
  return { start, end: start + (first < 0x80 ? first : bytes.readUIntBE(2, start - 2)) }
}

function derLength(token: Buffer): number {
  return ntlmMessageType(token) ? 0 : (contentRange(token)?.end ?? 0)
}

/** Follows a path of DER tags, and returns the last element's contents, even if they are truncated. */
function contentsAt(bytes: Buffer | undefined, ...path: number[]): Buffer | undefined {
  let rest = bytes
  for (let depth = 0; rest && depth < path.length; ) {
    const found = contentRange(rest)
    const matches = rest[0] === path[depth]
    rest = found && (matches ? rest.subarray(found.start, found.end) : rest.subarray(found.end))
    if (matches) depth++
  }
  return rest
}

function ifComplete<T>(bytes: Buffer | undefined, read: (reader: DerReader) => T): T | undefined {
  return bytes && unlessMalformed(() => read(new DerReader(bytes)))
}

function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch (error) {
    if (error instanceof AuthError) return undefined
    throw error
  }
}
