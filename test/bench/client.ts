import { once } from 'node:events'
import { connect } from 'node:net'

export const AT_ONCE = 16

export interface Reply {
  status: number
  head: string
  body: string
}

export type Send = (request: string) => Promise<Reply>

export const get = (path: string, header?: string) =>
  `GET ${path} HTTP/1.1\r\nHost: app.corp.test\r\n${header ? `${header}\r\n` : ''}\r\n`

export function expectStatus(reply: Reply, ...statuses: number[]): Reply {
  if (!statuses.includes(reply.status)) throw new Error(`Expected ${statuses.join(' or ')}, and got ${reply.head}`)
  return reply
}

/** The Cookie header that a sign-in earned. Throws for any other reply. */
export function cookieOf(reply: Reply): string {
  const cookie = /^set-cookie: ([^=]+=[^;\r]+)/im.exec(expectStatus(reply, 200).head)
  if (cookie === null) throw new Error(`A sign-in set no cookie: ${reply.head}`)
  return `Cookie: ${cookie[1]}`
}

/** Does the work for each item, over kept-alive connections. Lighter than node:http, since it shares the machine. */
export async function drive<T>(
  port: number,
  items: readonly T[],
  work: (send: Send, item: T) => Promise<unknown>,
  atOnce = AT_ONCE,
): Promise<void> {
  const queue = items.values()
  const worker = async () => {
    const { send, close } = await open(port)
    for (const item of queue) await work(send, item)
    close()
  }
  await Promise.all(Array.from({ length: atOnce }, worker))
}

async function open(port: number) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
  await once(socket, 'connect')
  let waiting: { resolve(reply: Reply): void; reject(error: Error): void } | undefined
  let received = ''
  socket.on('data', (chunk) => {
    received += chunk
    const end = received.indexOf('\r\n\r\n')
    if (end < 0) return
    const head = received.slice(0, end)
    const body = received.slice(end + 4)
    if (body.length < Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0)) return
    received = ''
    waiting?.resolve({ status: Number(head.slice(9, 12)), head, body })
  })
  socket.setTimeout(60_000, () => socket.destroy(new Error('The server did not answer')))
  socket.on('error', (error) => waiting?.reject(error))
  socket.on('close', () => waiting?.reject(new Error('The server closed a connection')))
  const send: Send = (request) =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject }
      socket.write(request, 'latin1', (error) => error && reject(error))
    })
  return { send, close: () => socket.destroy() }
}

/** Signs in with each Authorization header, and gives the Cookie headers. Each reply must prove the server too. */
export async function signIn(port: number, authorizations: readonly string[], atOnce = AT_ONCE): Promise<string[]> {
  const cookies: string[] = []
  await drive(
    port,
    authorizations,
    async (send, authorization) => {
      const reply = await send(get('/shut', authorization))
      cookies.push(cookieOf(reply))
      if (!/^www-authenticate: Negotiate \S{100}/im.test(reply.head)) throw new Error(`No AP-REP in ${reply.head}`)
    },
    atOnce,
  )
  return cookies
}
