// nginx's auth_request drops the body of a refusal, keeps one WWW-Authenticate of it, and makes 500 of any status but
// 401 and 403. So nginx gets 403 and a note in a header, and its error_page sends the note back to us, where the real
// response is built. We cannot check the request again instead, since a token works only once.
import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import type { AuthRefusal } from '../flow/outcome.ts'
import type { AuthRequest, Respond, ResponseHeaders } from '../request/types.ts'
import { type Responder, respond } from '../response/responder.ts'

/** Any error of the right status will do, since the client sees only the status. */
const ERROR_OF_STATUS = new Map<string | null, AuthErrorCode>([
  ['400', 'ERR_REQUEST_MALFORMED'],
  ['429', 'ERR_THROTTLED'],
  ['500', 'ERR_INTERNAL'],
  ['503', 'ERR_STORE_UNAVAILABLE'],
])

/** One header for each cookie, since a variable of nginx holds only the first Set-Cookie, or all of them joined. */
export function toNginxHeaders({ 'set-cookie': cookies = [], ...headers }: ResponseHeaders): ResponseHeaders {
  for (const [index, cookie] of [cookies].flat().entries()) {
    headers[`x-auth-cookie-${index + 1}`] = cookie
    headers['x-auth-cache-control'] = 'private, no-store'
  }
  return headers
}

export function deferRefusal(
  { status, headers, body }: Respond,
  request: AuthRequest,
  { tried, token }: Partial<AuthRefusal>,
): Respond {
  const { 'www-authenticate': challenge, 'retry-after': retryAfter, 'set-cookie': cookies = [] } = headers
  const isLeg = status === 401 && body === ''
  const note = new URLSearchParams({ v: '1', status: isLeg ? 'leg' : String(status), id: request.id.slice(0, 128) })
  if (tried !== undefined) note.set('tried', '1')
  if (retryAfter !== undefined) note.set('retry', String(retryAfter))
  const deferred = toNginxHeaders({ 'x-auth-refusal': note.toString(), 'set-cookie': cookies })
  // A token travels as it does on success. The list of schemes is made again.
  if (challenge !== undefined && (isLeg || status !== 401)) deferred['www-authenticate'] = challenge
  else if (token !== undefined) deferred['www-authenticate'] = token
  return respond(403, deferred)
}

/** The note is not signed: whatever it says, the answer is a refusal. With none, nginx itself refused. */
export function replayRefusal(
  header: string | string[] | undefined,
  requestWith: (id: string | undefined) => AuthRequest,
  responder: Responder,
): Respond {
  const note = new URLSearchParams(String(header ?? ''))
  const status = note.get('status')
  const request = requestWith(note.get('id') ?? undefined)
  if (status === 'leg') return respond(401, undefined)
  if (status === '401') {
    const challenge = responder.challenge(request, { tried: note.has('tried') ? 'challenge' : undefined })
    // The count of failures went ahead, with the note.
    delete challenge.headers['set-cookie']
    return challenge
  }
  const retryAfter = /^\d{1,9}$/.exec(note.get('retry') ?? '')?.[0]
  const error = new AuthError(ERROR_OF_STATUS.get(status) ?? 'ERR_ROLE_MISSING', 'Refused', { details: { retryAfter } })
  return responder.refusal(request, error, {})
}
