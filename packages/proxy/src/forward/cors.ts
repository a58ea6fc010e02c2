import type { IncomingMessage, ServerResponse } from 'node:http'

const PREFLIGHT_SECONDS = '600'

/** Sets the CORS headers for a trusted origin. True if the request was a preflight, which is then answered. */
export function applyCors(origins: ReadonlySet<string>, request: IncomingMessage, response: ServerResponse): boolean {
  if (origins.size === 0) return false
  response.setHeader('vary', 'Origin')
  const { origin, 'access-control-request-method': method, 'access-control-request-headers': names } = request.headers
  if (origin === undefined || !origins.has(origin)) return false
  response.setHeader('access-control-allow-origin', origin)
  response.setHeader('access-control-allow-credentials', 'true')
  if (request.method !== 'OPTIONS' || method === undefined) return false
  response.setHeader('access-control-allow-methods', method)
  if (names !== undefined) response.setHeader('access-control-allow-headers', names)
  response.writeHead(204, { 'access-control-max-age': PREFLIGHT_SECONDS }).end()
  return true
}
