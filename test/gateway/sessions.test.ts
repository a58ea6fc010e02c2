// A WebSocket through the gateway belongs to the browser that opened it, whichever cookie that browser has by now.
import { once } from 'node:events'
import { createTestRealm } from 'integrated-auth/testing'
import { describe, expect, it } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { eventually, startBoth } from './fixtures.ts'

const MINUTE = 60_000
const PAT = { name: 'pat', sid: 'S-1-5-21-1-2-3-1001' }

async function start() {
  let skipped = 0
  const clock = () => Date.now() + skipped
  const realm = createTestRealm({ clock })
  const gateway = await startBoth(undefined, { clock, kerberos: { keytab: realm.keytab } })
  new WebSocketServer({ server: gateway.upstream.server }).on('connection', (peer) =>
    peer.on('message', (data) => peer.send(data)),
  )
  return {
    ...gateway,
    skip: (minutes: number) => (skipped += minutes * MINUTE),
    /** A click that signs in silently. Gives the new cookie. */
    async click(user, cookie = '', ticket = {}) {
      const { headers } = await gateway.send(null, 'GET', '/', { headers: { cookie, ...realm.as(user, ticket) } })
      return headers['set-cookie'][0].split(';')[0]
    },
    async connect(cookie: string) {
      const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}/`, { headers: { cookie } })
      await once(socket, 'open')
      return socket
    },
    signOut: (cookie: string) => gateway.send(null, 'DELETE', '/auth/session', { headers: { cookie } }),
    status: async (cookie: string) => (await gateway.send(null, 'GET', '/', { headers: { cookie } })).status,
  }
}

const expectClosed = (socket: WebSocket) => eventually(() => expect(socket.readyState).toBe(WebSocket.CLOSED))

async function expectOpen(socket: WebSocket) {
  socket.send('hello')
  expect(String((await Promise.race([once(socket, 'message'), once(socket, 'close')]))[0])).toBe('hello')
}

describe('a WebSocket whose cookie has idled out', () => {
  it.each([1, 3])(
    "stays open over %i silent sign-ins, and closes at the logout. Another browser's stays",
    async (pauses) => {
      const { auth, click, connect, skip, signOut, status } = await start()
      const first = await click(PAT)
      const [socket, elsewhere] = [await connect(first), await connect(await click(PAT))]
      let cookie = first
      for (let n = 0; n < pauses; n++) {
        skip(21)
        expect(await status(cookie)).toBe(401)
        cookie = await click(PAT, cookie)
      }
      // A revocation closes what has ended at once, so this shows that the socket has not.
      await auth.revokeUser('nobody')
      await expectOpen(socket)
      await signOut(cookie)
      await expectClosed(socket)
      await expectOpen(elsewhere)
    },
  )

  it('closes at a logout with that cookie', async () => {
    const { click, connect, skip, signOut } = await start()
    const cookie = await click(PAT)
    const socket = await connect(cookie)
    skip(21)
    await signOut(cookie)
    await expectClosed(socket)
  })

  it.each([
    ['someone else', 'bob'],
    ['a new account with the same name', { name: 'pat', sid: 'S-1-5-21-1-2-3-1002' }],
    ['the same account under a new name', { ...PAT, name: 'kim' }],
  ])('closes when %s signs in at that browser', async (_, next) => {
    const { click, connect, skip, status } = await start()
    const cookie = await click(PAT)
    const socket = await connect(cookie)
    skip(21)
    const theirs = await click(next, cookie)
    await expectClosed(socket)
    expect(await status(theirs)).toBe(200)
  })
})

describe('a logout', () => {
  it('closes a socket of an earlier cookie, though the latest has ended with its ticket', async () => {
    const { click, connect, skip, signOut } = await start()
    const first = await click(PAT)
    const socket = await connect(first)
    const second = await click(PAT, first, { expiresAt: Date.now() + 10 * MINUTE })
    skip(16)
    await signOut(second)
    await expectClosed(socket)
  })

  it.each([
    ['another user', 'bob', false],
    ['a revoked session', PAT, true],
  ])('closes the sockets of two tabs that signed in at once over the cookie of %s', async (_, earlier, revoke) => {
    const { auth, click, connect, signOut } = await start()
    const old = await click(earlier)
    if (revoke) await auth.revokeUser('pat')
    const cookies = await Promise.all([click(PAT, old), click(PAT, old)])
    const sockets = await Promise.all(cookies.map(connect))
    await signOut(cookies[1])
    for (const socket of sockets) await expectClosed(socket)
  })

  it('does not keep the user from signing in again with a cookie from before it', async () => {
    const { click, signOut, status } = await start()
    const first = await click(PAT)
    const ended = [first]
    for (let n = 0; n < 2; n++) {
      await signOut(ended.at(-1))
      ended.push(await click(PAT, first))
      expect(await status(ended.at(-1))).toBe(200)
    }
    expect([await status(ended[0]), await status(ended[1])]).toEqual([401, 401])
  })
})
