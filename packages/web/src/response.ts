import type { Allow, RequestInfo, Respond } from '@integrated-auth/core'
import { addHeaders, type HeaderFields } from '@integrated-auth/core/node-http'

/** An answer of the core's own. */
export function toResponse({ status, headers, body }: Respond, request: RequestInfo): Response {
  const fields = new Headers()
  for (const [name, value] of Object.entries(headers)) {
    const values = [value].flat()
    // Headers joins challenges into one line, of which Chromium understands none. Negotiate, the first, takes NTLM too.
    const firstOnly = name === 'www-authenticate' && request.headers['user-agent']?.startsWith('Mozilla/')
    for (const one of firstOnly ? values.slice(0, 1) : values) fields.append(name, one)
  }
  return new Response(body === '' || request.method === 'HEAD' ? null : body, { status, headers: fields })
}

/** A copy, since the handler's own may have immutable headers, or be given to other users too. */
export function withHeaders(response: Response, body: Response['body'], decision: Allow, req: RequestInfo): Response {
  const headers = new Headers(response.headers)
  addHeaders({ ...fieldsOf(headers), req }, response.status, decision)
  return new Response(body, { status: response.status, statusText: response.statusText, headers })
}

function fieldsOf(headers: Headers): HeaderFields {
  return {
    getHeader: (name) => (name === 'set-cookie' ? headers.getSetCookie() : (headers.get(name) ?? undefined)),
    getHeaderNames: () => [...headers.keys()],
    removeHeader: (name) => headers.delete(name),
    setHeader(name, value): void {
      headers.delete(name)
      for (const one of [value].flat()) headers.append(name, String(one))
    },
  }
}
