/**
 * A Response with the body of `original` and other headers. The constructor cannot set `url`, `redirected` or `type`,
 * and refuses some status lines that servers send, so these are read from the original.
 */
export function copyResponse(original: Response, headers: [string, string][]): Response {
  const status = original.status > 599 ? 502 : original.status
  const statusText = original.statusText.replace(/[^ -~]/g, '')
  return copyMetadata(new Response(original.body, { status, statusText, headers: new Headers(headers) }), original)
}

/** The getters also keep `original` alive: Node cancels the unread body of a response that is garbage-collected. */
function copyMetadata(copy: Response, original: Response): Response {
  for (const name of ['url', 'redirected', 'type', 'status'] as const) {
    Object.defineProperty(copy, name, { get: () => original[name], configurable: true })
  }
  const clone = copy.clone.bind(copy)
  return Object.defineProperty(copy, 'clone', { value: () => copyMetadata(clone(), original), configurable: true })
}
