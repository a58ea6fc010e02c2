import { type RequestInit as UndiciInit, fetch as undiciFetch } from 'undici/index.js'
import { copyResponse } from './copy-response.ts'

/** A `fetch` that supports the `dispatcher` option. Bun's and Deno's ignore it, and would never sign in. */
export function dispatchingFetch(): typeof fetch {
  return process.versions.bun || process.versions.deno ? undiciBackedFetch : globalThis.fetch
}

/** undici knows only its own Request, FormData and Response, so the runtime's are translated both ways. */
async function undiciBackedFetch(input: string | URL | Request, init: RequestInit = {}): Promise<Response> {
  const { dispatcher, ...standard } = init
  const request = new Request(input instanceof URL ? input.href : input, standard)
  const { method, redirect, signal } = request
  const headers = [...request.headers]
  const streamed = Symbol.asyncIterator in Object(init.body)
  const body = streamed ? request.body : request.body && (await request.arrayBuffer())
  const sent: unknown = { ...standard, method, headers, body, redirect, signal, dispatcher, duplex: 'half' }
  const reply = await undiciFetch(request.url, sent as UndiciInit)
  return copyResponse(reply as unknown as Response, [...reply.headers])
}
