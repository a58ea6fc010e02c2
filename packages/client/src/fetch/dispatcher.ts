import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { Dispatcher } from 'undici'
import type { HttpReply, HttpRequest } from './connection.ts'

/**
 * An undici dispatcher that sends requests through `send`. The platform's fetch still handles redirects, decompression
 * and the Response, and sees only the final reply of each handshake.
 */
export function dispatcherFor(
  send: (request: HttpRequest) => Promise<HttpReply>,
  streamed: boolean,
): Pick<Dispatcher, 'dispatch'> {
  return {
    dispatch(options: Dispatcher.DispatchOptions, given: Dispatcher.DispatchHandler): boolean {
      const controller = new Controller()
      const handler = given.onRequestStart ? given : fromLegacyHandler(given, controller)
      handler.onRequestStart?.(controller, {})
      toRequest(options, streamed, controller.signal)
        .then(send)
        .then((reply) => controller.deliver(reply, handler))
        .catch((error: Error) => handler.onResponseError?.(controller, error))
      return true
    },
  }
}

/** For the fetch of Node 20 to 24. undici's own adapter would join repeated headers, which breaks Set-Cookie. */
function fromLegacyHandler(old: Dispatcher.DispatchHandler, controller: Controller): Dispatcher.DispatchHandler {
  const resume = (): void => controller.resume()
  return {
    onRequestStart: () => old.onConnect?.((reason) => controller.abort(reason)),
    onResponseStart: (_, status, _headers, text = '') => old.onHeaders?.(status, controller.rawHeaders, resume, text),
    onResponseData: (_, chunk) => old.onData?.(chunk) === false && controller.pause(),
    onResponseEnd: () => old.onComplete?.([]),
    onResponseError: (_, error) => old.onError?.(error),
  }
}

async function toRequest(
  options: Dispatcher.DispatchOptions,
  streamed: boolean,
  signal: AbortSignal,
): Promise<HttpRequest> {
  // fetch passes its headers as a plain object, and its body as an async iterable.
  const given = Object.entries(options.headers as Record<string, string>)
  const headers = Object.fromEntries(given.map(([name, value]) => [name.toLowerCase(), value]))
  const request = { url: new URL(`${options.origin}${options.path}`), method: options.method, headers, signal }
  if (!options.body) return { ...request, body: undefined }
  const source = Readable.from(options.body as AsyncIterable<Uint8Array>, { objectMode: false })
  if (!streamed && 'content-length' in headers) {
    const whole = await buffer(source)
    return { ...request, body: () => whole }
  }
  let sent = false
  const body = (): Readable => {
    if (sent) {
      throw new AuthError(
        'ERR_CLIENT_BODY_NOT_RESENDABLE',
        'Signing in sends the body again, and a stream can be read only once',
      )
    }
    sent = true
    return source
  }
  return { ...request, body, streamed: true }
}

/** Lets fetch abort, pause and resume a response. */
class Controller implements Dispatcher.DispatchController {
  readonly #abort = new AbortController()
  readonly signal: AbortSignal = this.#abort.signal
  #body: Readable | undefined
  paused = false
  rawHeaders: Buffer[] = []

  get aborted(): boolean {
    return this.signal.aborted
  }

  get reason(): Error | null {
    return this.signal.reason ?? null
  }

  abort(reason?: Error): void {
    this.#abort.abort(reason)
  }

  pause(): void {
    this.paused = true
    this.#body?.pause()
  }

  resume(): void {
    this.paused = false
    this.#body?.resume()
  }

  deliver({ status, statusText, headers, body }: HttpReply, handler: Dispatcher.DispatchHandler): void {
    if (body.errored) throw body.errored
    this.#body = body
    this.rawHeaders = Object.entries(headers).flatMap(([name, values]) =>
      [values ?? []].flat().flatMap((value) => [Buffer.from(name), Buffer.from(value, 'latin1')]),
    )
    handler.onResponseStart?.(this, status, headers, statusText)
    body.on('error', (error) => handler.onResponseError?.(this, error))
    body.on('end', () => handler.onResponseEnd?.(this, {}))
    body.on('data', (chunk) => handler.onResponseData?.(this, chunk))
  }
}
