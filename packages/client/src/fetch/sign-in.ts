import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { Initiator } from '../context/initiator.ts'
import { fromBase64 } from '../tokens/decode.ts'
import { parseChallenges } from './challenges.ts'
import type { SignInSettings } from './options.ts'
import type { Verdict } from './password-guard.ts'

/** A response whose body has not been read. */
export interface Reply {
  status: number
  headers: Record<string, string | string[] | undefined>
  /** Drains the body, so that the connection can carry the next request. */
  discard(): Promise<void>
}

/** One request to a server or a proxy that may ask who is calling. */
export interface SignInRequest<R extends Reply> {
  peer: 'server' | 'proxy'
  url: URL
  settings: SignInSettings
  hasBody?: boolean
  /** Sends the request with these headers added, on the same connection each time. */
  send(headers: Record<string, string>, withoutBody?: boolean): Promise<R>
  channelBinding(): Uint8Array | undefined
}

const PEERS = {
  server: { status: 401, askHeader: 'www-authenticate', tokenHeader: 'authorization' },
  proxy: { status: 407, askHeader: 'proxy-authenticate', tokenHeader: 'proxy-authorization' },
} as const

/** Answers that say nothing about the password. */
const INCONCLUSIVE_STATUSES: readonly number[] = [429, 502, 503, 504]

/** Sends the request and answers a challenge, once: trying a wrong password again would lock the account. */
export async function signIn<R extends Reply>(request: SignInRequest<R>): Promise<R> {
  const { status, askHeader, tokenHeader } = PEERS[request.peer]
  const { basic, credentials, guard } = request.settings
  const startedAt = performance.now()
  const reply = await request.send({})
  if (reply.status !== status) return reply
  const offered = parseChallenges(reply.headers[askHeader])
  const scheme = chooseScheme(offered, request.settings)
  // Kerberos sends no password to the server, so it needs no guard against lockouts.
  if (credentials.mechanism === 'kerberos') return scheme ? handshake(request, scheme, reply) : reply

  const judge = (last: R): Verdict =>
    last.status === status ? 'refused' : INCONCLUSIVE_STATUSES.includes(last.status) ? undefined : 'accepted'
  const guarded = async (attempt: () => Promise<R>): Promise<R> =>
    (await guard.run(request.url, startedAt, attempt, judge)) ?? reply
  if (scheme) return guarded(() => handshake(request, scheme, reply))

  if (!basic || !offered.has('basic') || offered.has('ntlm') || offered.has('negotiate')) return reply
  if (request.url.protocol !== 'https:' && basic !== 'allow-http') {
    throw new AuthError('ERR_CLIENT_INSECURE_BASIC', `${request.url.origin} asks for the password over plain HTTP`)
  }
  return guarded(async () => {
    await reply.discard()
    const pair = Buffer.from(`${credentials.username}:${credentials.password}`)
    return request.send({ [tokenHeader]: `Basic ${pair.toString('base64')}` })
  })
}

function chooseScheme(offered: Map<string, string>, settings: SignInSettings): 'NTLM' | 'Negotiate' | undefined {
  if (settings.credentials.mechanism === 'ntlm' && !settings.spnego && offered.has('ntlm')) return 'NTLM'
  return offered.has('negotiate') ? 'Negotiate' : undefined
}

/** RFC 4559 5. The context has two tokens to send at most, which bounds the loop. */
async function handshake<R extends Reply>(request: SignInRequest<R>, scheme: string, challenge: R): Promise<R> {
  const { status, askHeader, tokenHeader } = PEERS[request.peer]
  const { credentials, spnego = scheme === 'Negotiate' } = request.settings
  const service = request.settings.service(request.url)
  const context = new Initiator(credentials, service, spnego, request.channelBinding)
  const tokenOf = (reply: R): string | undefined => parseChallenges(reply.headers[askHeader]).get(scheme.toLowerCase())

  let reply = challenge
  let { token } = await context.step()
  // An NTLM Type 1 goes without the body: the answer is only a challenge, and some servers hang up on an unread body.
  let withoutBody = request.hasBody === true && context.mechanism === 'ntlm'
  while (token) {
    await reply.discard()
    reply = await request.send({ [tokenHeader]: `${scheme} ${token.toString('base64')}` }, withoutBody)
    const mustResendBody = withoutBody && reply.status !== status
    withoutBody = false
    // The server accepted the request that had no body. Send the real one, and return the reply to that.
    if (mustResendBody) continue
    if (reply.status !== status) break
    const next = tokenOf(reply)
    if (!next || context.status === 'complete' || context.mechanism === 'kerberos') break
    token = await context.step(fromBase64(next)).then((result) => result.token, ignoreRefusal)
  }
  if (reply.status === status) {
    context.onRefused()
    return reply
  }

  const final = tokenOf(reply)
  if (credentials.mechanism === 'kerberos' && credentials.mutual)
    await verifyServer(context, final, service, reply.status)
  else if (final && context.status !== 'complete') await context.step(fromBase64(final))
  return reply
}

/** A refusal reaches the caller as the 401 that carried it. */
function ignoreRefusal(error: unknown): undefined {
  if (error instanceof AuthError && error.code === 'ERR_CLIENT_REJECTED') return undefined
  throw error
}

async function verifyServer(
  context: Initiator,
  final: string | undefined,
  service: string,
  status: number,
): Promise<void> {
  let cause: unknown
  try {
    if (final && (await context.step(fromBase64(final))).status === 'complete') return
  } catch (error) {
    cause = error
  }
  if (cause instanceof AuthError && cause.code === 'ERR_CLIENT_MUTUAL_AUTH') throw cause
  const reason = cause ? messageOf(cause) : `its ${status} response has no final token`
  throw new AuthError('ERR_CLIENT_MUTUAL_AUTH', `The server did not prove that it is ${service}: ${reason}`, {
    cause,
    details: { status },
  })
}
