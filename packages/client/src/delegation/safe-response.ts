import zlib from 'node:zlib'
import { copyResponse } from '../fetch/copy-response.ts'

const CREDENTIALS = 'set-cookie2?|www-authenticate|(?:proxy-)?authorization|authentication-info|persistent-auth'
const HOP_BY_HOP = 'connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade'
/** A browser would apply these to the app's origin, and not to the back end's. */
const ORIGIN_WIDE = 'access-control-.*|alt-svc|clear-site-data|strict-transport-security'
const STRIPPED_HEADERS = new RegExp(`^(?:${CREDENTIALS}|${HOP_BY_HOP}|${ORIGIN_WIDE})$`)
const ENCODING_HEADERS = /^(?:content-(?:encoding|length|md5|digest)|(?:repr-)?digest)$/

/** Node's fetch decodes zstd from undici 7.11 on. */
const DECODES_ZSTD = 'createZstdDecompress' in zlib && !/^(?:[56]|7\.(?:\d|10))\./.test(process.versions.undici ?? '')
const DECODED_BY_FETCH: readonly string[] = ['gzip', 'x-gzip', 'deflate', 'br', ...(DECODES_ZSTD ? ['zstd'] : [])]

/** A back end's response, with only the headers that an app may pass on to a browser. */
export function safeResponse(response: Response): Response {
  const listed = (name: string): string[] =>
    response.headers
      .get(name)
      ?.toLowerCase()
      .split(/\s*,\s*/) ?? []
  // With one coding that it does not know, fetch leaves the whole body as it came.
  const decoded = listed('content-encoding').every((coding) => DECODED_BY_FETCH.includes(coding))
  const wasDecoded = decoded && response.headers.has('content-encoding')
  const hopByHop = listed('connection')
  const isKept = (name: string): boolean =>
    !STRIPPED_HEADERS.test(name) && !hopByHop.includes(name) && !(wasDecoded && ENCODING_HEADERS.test(name))
  return copyResponse(
    response,
    [...response.headers].filter(([name]) => isKept(name)),
  )
}
