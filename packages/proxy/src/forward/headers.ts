import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { Identity } from '@integrated-auth/core/contracts'
import type { Emitter } from '../emitter.ts'
import { canonical, type HeaderMap } from '../scrub.ts'

/** Who sent a request, as the app and its trusted proxies have it. */
export interface Caller {
  identity: Identity | null | undefined
  address: string
  /** Whether the client used HTTPS. */
  secure: boolean
  /** The host and port that the client asked for. */
  host: string
  /** The request's id, for the log. */
  id: string
  /** Gives the signal that ends the exchange: `() => auth.signal(request)`. It is called only for one that lasts. */
  signal(): AbortSignal
}

export interface HeaderSettings {
  emit: Emitter
  upstream: URL
  preserveHost: boolean
  basePath: string
  /** False where the upstream would take X-Forwarded-Host as the choice of a virtual host and its rewrites. */
  forwardsHost: boolean
}

/** Hop-by-hop and framing headers (RFC 9110 7.6.1). We set our own on each side. */
const HOP_BY_HOP = 'connection|proxy-connection|keep-alive|upgrade|te|trailer|transfer-encoding|content-length'
/** Headers that upstreams trust a proxy to set: the client's address and identity, and the original URL. */
const PROXY_HEADERS =
  'forwarded|x-forwarded(?:-.*)?|x-real-ip|x-(?:auth-request|webauth)-.*|x-(?:original|rewrite)-ur[il]|x-couchdb-(?:vhost|requested)-path'
const NOT_SENT = new RegExp(`^(?:${HOP_BY_HOP}|${PROXY_HEADERS}|host|expect|http2-settings|proxy)$`)
/** The upstream's own CORS grants would let other sites read as whoever signs in here. */
const NOT_RETURNED = new RegExp(`^(?:${HOP_BY_HOP}|proxy-authenticate|alt-svc|access-control-.*)$`)

/** Alternating names and values, without Content-Length and Transfer-Encoding. */
export function requestHeaders(request: IncomingMessage, caller: Caller, settings: HeaderSettings): string[] {
  const { emit, upstream, preserveHost, forwardsHost } = settings
  const list = ['host', preserveHost ? caller.host : upstream.host, 'x-forwarded-for', caller.address]
  if (forwardsHost) list.push('x-forwarded-host', caller.host, 'x-forwarded-proto', caller.secure ? 'https' : 'http')
  // The emitter comes last, so that nothing the client says can take its headers away.
  const passed = without(request.headers, (name) => NOT_SENT.test(canonical(name)))
  const headers = emit(caller.identity, passed)
  for (const name in headers) {
    const value = headers[name]
    if (typeof value === 'string') list.push(name, value)
    else for (const one of value ?? []) list.push(name, one)
  }
  return list
}

export function responseHeaders(reply: IncomingMessage, settings: HeaderSettings): HeaderMap {
  const headers = settings.emit.response(without(reply.headers, (name) => NOT_RETURNED.test(name)))
  const { location, 'content-length': length } = reply.headers
  if (location !== undefined && headers.location !== undefined) headers.location = rewriteLocation(location, settings)
  // Last, because Node re-encodes a Content-Disposition that follows it.
  if (length !== undefined) headers['content-length'] = length
  return headers
}

/** Also leaves out the headers that Connection lists. */
function without(headers: IncomingHttpHeaders, unwanted: (name: string) => boolean): HeaderMap {
  const listed = new Set(headers.connection?.split(',').map((name) => name.trim().toLowerCase()))
  const kept: HeaderMap = {}
  for (const name in headers) if (!unwanted(name) && !listed.has(name)) kept[name] = headers[name]
  return kept
}

/** Makes a redirect to the upstream's own address relative, because clients cannot reach that address. */
function rewriteLocation(location: string, { upstream, basePath }: HeaderSettings): string {
  const [, host, rest = ''] = /^https?:\/\/([^/?#]*)(.*)/i.exec(location) ?? []
  // A second slash would begin a host name.
  return host?.toLowerCase() === upstream.host ? basePath + rest.replace(/^[/\\\s]*/, '/') : location
}
