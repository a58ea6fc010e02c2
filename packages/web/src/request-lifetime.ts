/** Tells `signal()` when a request is over. Where that cannot be seen, it stays open, and the signal still fires. */
export class RequestLifetime {
  destroyed = false
  readonly #request: Request
  readonly #listeners: (() => void)[] = []

  constructor(request: Request) {
    this.#request = request
  }

  once(_event: 'close', listener: () => void): void {
    this.#listeners.push(listener)
    if (this.#outlivesResponse) return
    const { signal } = this.#request
    if (signal.aborted) this.end()
    else signal.addEventListener('abort', () => this.end(), { once: true })
  }

  end(): void {
    if (!this.#outlivesResponse) this.#close()
  }

  /** The same bytes. Only a body that a signal waits on pays for a second stream. */
  follow(body: Response['body']): Response['body'] {
    if (body === null) this.end()
    if (body === null || this.#listeners.length === 0) return body
    const { readable, writable } = new TransformStream()
    // What accepts a WebSocket has no body.
    const close = (): void => this.#close()
    body.pipeTo(writable).then(close, close)
    return readable
  }

  #close(): void {
    this.destroyed = true
    for (const listener of this.#listeners.splice(0)) listener()
  }

  get #outlivesResponse(): boolean {
    return this.#request.headers.has('sec-websocket-key')
  }
}
