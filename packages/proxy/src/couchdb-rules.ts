import type { IncomingHttpHeaders } from 'node:http'

/** The response to a request that is not forwarded, in the shape of CouchDB's own errors. */
export interface ProxyRefusal {
  status: number
  error: string
  reason: string
}

export interface CouchdbRequest {
  method?: string
  /** The target exactly as CouchDB will get it. */
  url?: string
  headers: IncomingHttpHeaders
}

export interface RuleContext {
  /** Where the session routes are. */
  prefix: string
  tokenHeader: string
  /** Whether this CouchDB is known to keep the usual token headers from filter functions. */
  hidesTokens: boolean
  isAdmin(): boolean
}

/** Functions of a design document that are handed the request's headers, and can answer with them. */
const FUNCTIONS_WITH_HEADERS = new Set(['_show', '_list', '_update', '_rewrite'])
/** From 3.3.3 on, CouchDB hides these two from filter functions. It goes by these names, whatever `x_auth_token` says. */
const HIDDEN_HEADERS = new Set(['x-auth-couchdb-token', 'authorization'])
const SECRET_SECTIONS = new Set(['chttpd_auth', 'couch_httpd_auth', 'jwt_keys'])

/** Why a request must not reach CouchDB, or undefined. */
export function couchdbRefusal(request: CouchdbRequest, context: RuleContext): ProxyRefusal | undefined {
  const { method, url = '', headers } = request
  const { prefix } = context
  // CouchDB splits before it decodes, skips empty segments, and gives "." and ".." no meaning.
  const [, path = '', query = ''] = /^([^?#]*)\??([^#]*)/.exec(url) ?? []
  const segments = path.split('/').filter(Boolean).map(decode)
  if (prefix.split('/').every((name, at) => at === 0 || name === segments[at - 1])) return notFound('missing')
  // A node serves the same routes once more under its name.
  while (segments[0] === '_node' && segments.length > 2) segments.splice(0, 2)

  const [first, second] = segments
  if (first === '_session' && method !== 'GET' && method !== 'HEAD') {
    const reason = `Sign in and out at ${prefix}/login and ${prefix}/logout.`
    // Only a 404 makes another CouchDB's replicator go on with Basic.
    return isReplicator(headers) ? notFound(reason) : forbidden(reason)
  }
  // CouchDB would call any URL, its own included, with credentials of the caller's choosing.
  if (first === '_replicate' && !context.isAdmin()) return forbidden('Only administrators may start a replication.')
  if (first === '_config' && (second === undefined || SECRET_SECTIONS.has(second))) {
    return forbidden("The settings that hold the gateway's secret are not served.")
  }
  if (FUNCTIONS_WITH_HEADERS.has(designAction(segments) ?? '')) {
    return forbidden('Show, list, update and rewrite functions are not served.')
  }
  if (second === '_changes' && namesFilterFunction(query)) {
    if (!HIDDEN_HEADERS.has(context.tokenHeader)) {
      return forbidden('Filter functions would see the renamed token header. Use filter=_selector.')
    }
    if (!context.hidesTokens) {
      return forbidden('Filter functions need a CouchDB whose Server header says 3.3.3 or later. Use filter=_selector.')
    }
  }
  return undefined
}

/** Before CouchDB 3.4, the replicator posts its password with no User-Agent. */
function isReplicator({ 'user-agent': agent, 'content-type': type }: IncomingHttpHeaders): boolean {
  return agent === undefined ? type === 'application/x-www-form-urlencoded' : agent.startsWith('CouchDB-Replicator/')
}

function designAction(segments: readonly string[]): string | undefined {
  const [design, ...rest] = segments.slice(segments[1] === '_partition' ? 3 : 1)
  if (design === '_design') return rest[1]
  return design?.startsWith('_design/') ? rest[0] : undefined
}

/** CouchDB also ends a parameter at a semicolon, and takes its name in any case. Its own filters begin with `_`. */
function namesFilterFunction(query: string): boolean {
  return query.split(/[&;]/).some((parameter) => /^filter=[^_]/i.test(decode(parameter)))
}

/** Byte by byte, since every name that matters here is ASCII. */
function decode(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 16)))
}

function forbidden(reason: string): ProxyRefusal {
  return { status: 403, error: 'forbidden', reason }
}

function notFound(reason: string): ProxyRefusal {
  return { status: 404, error: 'not_found', reason }
}
