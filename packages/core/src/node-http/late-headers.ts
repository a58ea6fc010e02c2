import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http'
import type { Allow } from '../request/types.ts'

export interface HeaderFields {
  readonly req?: { headers: { accept?: string | undefined } }
  getHeader(name: string): OutgoingHttpHeader | undefined
  setHeader(name: string, value: OutgoingHttpHeader): unknown
  getHeaderNames(): string[]
  removeHeader(name: string): void
}

/** What HTTP/1 and HTTP/2 responses have in common. */
interface RawResponse extends HeaderFields {
  writeHead(status: number, ...rest: never[]): unknown
}

/** Some caches heed these before Cache-Control. Each CDN may have a field of its own (RFC 9213). */
export const SHARED_CACHE_HEADER = /^(surrogate-control|edge-control|x-accel-expires|.+-cache-control)$/
const CONTESTED_HEADER = /(?:-control|-authenticate|set-cookie|expires|persistent-auth)$/i
const NO_STORE = 'private, no-store'
/** What a page is built from. Back cannot show these without the page. */
const ASSET_TYPE = /^(image|font)\/|^text\/css|javascript|^application\/wasm/i

/**
 * Adds headers at the moment the response's own are sent. Set any earlier, they could be replaced by a handler, an
 * error handler or a proxied upstream, and what is one user's could go out marked as public.
 */
export function addHeadersLate(response: RawResponse, decision: Allow): void {
  if (decision.headers === undefined && !decision.private) return
  const original = response.writeHead as (
    this: RawResponse,
    status: number,
    last?: string | OutgoingHttpHeaders,
  ) => unknown
  // A call that throws, as for a header that cannot be sent, may be followed by another.
  let merged = false
  // V8 puts a function that is written straight into a property among old objects, from where it would keep the
  // whole request alive until a full collection.
  const writeHead = (status: number, ...rest: unknown[]): unknown => {
    const reason = typeof rest[0] === 'string' ? rest[0] : undefined
    const given = (reason === undefined ? (rest[1] ?? rest[0]) : rest[1]) as Given
    if (!merged && reason === undefined && standsAlone(response, given)) {
      const added = ownHeaders(decision)
      const all = mustBePrivate(decision, added) ? { 'cache-control': decision.private ? NO_STORE : 'private' } : {}
      return original.call(response, status, Object.assign(all, given, added))
    }
    setAll(response, given)
    if (!merged) addHeaders(response, status, decision)
    else if (mustBePrivate(decision, decision.headers)) makePrivate(response, status, decision)
    merged = true
    return reason === undefined ? original.call(response, status) : original.call(response, status, reason)
  }
  response.writeHead = writeHead
}

type Given = OutgoingHttpHeaders | OutgoingHttpHeader[] | undefined

/** The usual response: all its headers are in one object, and none has to be merged with ours. */
function standsAlone(response: RawResponse, given: Given): given is OutgoingHttpHeaders {
  if (given === undefined || Array.isArray(given)) return false
  for (const name in given) if (given[name] === undefined || CONTESTED_HEADER.test(name)) return false
  return response.getHeaderNames().length === 0
}

/** The cookie of a session that ended during a long request would replace that of the browser's next user. */
function ownHeaders({ headers, ended }: Allow): Allow['headers'] {
  if (headers?.['set-cookie'] === undefined || ended() === undefined) return headers
  const { 'set-cookie': _, ...others } = headers
  return others
}

function mustBePrivate(decision: Allow, added: Allow['headers']): boolean {
  return decision.private || added?.['set-cookie'] !== undefined
}

/** writeHead() takes an object, a list of pairs, or names and values in one flat list. */
function setAll(response: RawResponse, given: Given): void {
  if (!Array.isArray(given)) {
    for (const name in given) if (given[name] !== undefined) response.setHeader(name, given[name])
    return
  }
  const flat = Array.isArray(given[0]) ? given.flat() : given
  for (let at = 0; at < flat.length; at += 2) response.removeHeader(String(flat[at]))
  for (let at = 0; at < flat.length; at += 2) append(response, String(flat[at]), flat[at + 1] ?? '')
}

function append(response: HeaderFields, name: string, value: OutgoingHttpHeader): void {
  const old = response.getHeader(name)
  response.setHeader(name, old === undefined ? value : [old, value].flat().map(String))
}

export function addHeaders(response: HeaderFields, status: number, decision: Allow): void {
  const added = ownHeaders(decision)
  for (const name in added) append(response, name, added[name] as string | string[])
  if (mustBePrivate(decision, added)) makePrivate(response, status, decision)
}

/** Takes back what the handler allowed shared caches (RFC 9111 5.2.2.7), and keeps what it told the browser. */
function makePrivate(response: HeaderFields, status: number, decision: Allow): void {
  const given = String(response.getHeader('cache-control') ?? '').match(/[^\s,"]+(?:"[^"]*")?/g) ?? []
  const kept = given.filter((directive) => !/^(public|private|s-maxage)\b/i.test(directive))
  // Back shows a stored response without asking the server, even a stale one (RFC 9111 6).
  let addsNoStore = decision.private && !hasOwnLifetime(response, kept)
  if (addsNoStore && kept.length > 0 && isAsset(response, status)) {
    addsNoStore = false
    // Or else Back would show the stored copy of an image that was also opened as a page.
    append(response, 'vary', 'Accept')
  }
  response.setHeader('cache-control', [addsNoStore ? NO_STORE : 'private', ...kept].join(', '))
  for (const name of response.getHeaderNames()) if (SHARED_CACHE_HEADER.test(name)) response.removeHeader(name)
}

/** Whether the handler has said for how long the browser may use the response, or that it may not store it. */
function hasOwnLifetime(response: HeaderFields, directives: string[]): boolean {
  if (directives.some((directive) => /^(no-store|max-age="?0*[1-9])/i.test(directive))) return true
  return directives.length === 0 && Date.parse(String(response.getHeader('expires'))) > Date.now()
}

/** Static file servers mark these for revalidation, and no-store would have each page load them all again. */
function isAsset(response: HeaderFields, status: number): boolean {
  if (response.req?.headers.accept?.includes('text/html')) return false
  const type = response.getHeader('content-type')
  // A 304 need not repeat the type (RFC 9110 15.4.5).
  return type === undefined ? status === 304 : ASSET_TYPE.test(String(type))
}
