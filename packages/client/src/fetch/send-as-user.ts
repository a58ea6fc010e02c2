import { type Connection, type HttpReply, type HttpRequest, withHeaders } from './connection.ts'
import { type CookieJars, HandshakeCookies } from './cookies.ts'
import type { SignInSettings } from './options.ts'
import { signIn } from './sign-in.ts'

/** Sends a request with the user's cookies, and signs in if the server asks. */
export async function sendAsUser(
  connection: Connection,
  request: HttpRequest,
  settings: SignInSettings,
  jars: CookieJars,
): Promise<HttpReply> {
  const { url, headers } = request
  const cookies = new HandshakeCookies(jars, url)

  async function send(extra: Record<string, string>, withoutBody?: boolean): Promise<HttpReply> {
    const sent = withHeaders(request, { ...cookies.header(headers.cookie), ...extra }, withoutBody)
    const reply = await connection.send(sent)
    // A load balancer may pin the legs to one node with a cookie.
    if (reply.status === 401) cookies.store(reply.headers['set-cookie'])
    return reply
  }

  let hasSent = false
  async function sendLeg(extra: Record<string, string>, withoutBody?: boolean): Promise<HttpReply> {
    const reply = await send(extra, withoutBody)
    const first = !hasSent
    hasSent = true
    if (!first || !cookies.dropStateCookie(reply)) return reply
    await reply.discard()
    return send(extra, withoutBody)
  }

  const reply = await ('authorization' in headers
    ? send({})
    : signIn({
        peer: 'server',
        url,
        settings,
        hasBody: request.body !== undefined,
        send: sendLeg,
        channelBinding: () => connection.channelBinding('server'),
      }))
  // Stored only now, after mutual authentication has verified the server.
  jars.store(url, reply.headers['set-cookie'])
  return reply
}
