import { once } from 'node:events'
import { createForgingRealm } from '@integrated-auth/testing'
import { memoryStore } from 'integrated-auth'
import { requireRole } from 'integrated-auth/express'
import { io as connectTo } from 'socket.io-client'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { WebSocket } from 'ws'
import { ENGINEERING, MINUTE, SECRET } from '../support/app.ts'
import { ALICE_SID, DOMAIN_USERS, memoryDirectory } from '../support/directory.ts'
import { send } from '../support/http.ts'
import { socketIoFrameworks, startSocketIo } from '../support/socket-io.ts'

const TRANSPORTS = {
  'long polling': ['polling'],
  'a WebSocket': ['websocket'],
  'an upgraded connection': ['polling', 'websocket'],
}

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 })

async function start(framework, options = {}, ioOptions = {}) {
  let skipped = 0
  const clock = () => Date.now() + skipped
  const users = [{ name: 'alice', sid: ALICE_SID, groupSids: [DOMAIN_USERS, ENGINEERING] }]
  const realm = createForgingRealm({ realm: 'CORP.TEST', clock, users })
  const session = { secret: SECRET, ...options.session }
  const all = { kerberos: { keytab: realm.keytab }, roles: { editor: [ENGINEERING] }, clock, ...options, session }
  const app = await startSocketIo(framework, all, ioOptions)
  const route = `${app.url}/auth/session`
  return {
    ...app,
    realm,
    signIn: async (user = 'alice', cookie?) => (await send(route, { headers: { ...realm.as(user), cookie } })).cookie,
    signOut: (cookie) => send(route, { method: 'DELETE', headers: { cookie } }),
    code: () => app.events.findLast(({ type }) => type === 'refusal')?.code,
    skip(milliseconds) {
      skipped += milliseconds
    },
  }
}

/** Socket.IO's own client. It rejects when the connection is refused. */
async function connect({ url, io }, transports, extraHeaders, options = {}) {
  const socket = connectTo(url, { transports, extraHeaders, reconnection: false, forceNew: true, ...options })
  onTestFinished(() => void socket.close())
  const greeting = await new Promise((resolve, reject) => socket.once('message', resolve).once('connect_error', reject))
  const served = io.sockets.sockets.get(socket.id)
  // Polling is writable while a poll waits.
  await eventually(() => expect(served.conn.transport).toMatchObject({ name: transports.at(-1), writable: true }))
  return { socket, served, greeting }
}

const expectEnded = ({ socket, served }) =>
  eventually(() => expect([socket.connected, served.connected]).toEqual([false, false]))

async function expectWorking({ socket, served }) {
  served.once('echo', (answer) => answer('echo'))
  expect(await socket.timeout(30_000).emitWithAck('echo')).toBe('echo')
}

/** A connection by long polling, one request at a time (Engine.IO protocol 4), so that each can have other credentials. */
async function openByHand({ url }, headers) {
  const base = `${url}/socket.io/?EIO=4&transport=polling`
  const { sid } = JSON.parse((await send(base, { headers })).text.slice(1))
  const post = async (body, headers, query = `sid=${sid}`) =>
    (await send(`${base}&${query}`, { method: 'POST', body, headers })).status
  const poll = (headers) => send(`${base}&sid=${sid}`, { headers })
  await post('40', headers)
  await poll(headers)
  return {
    sid,
    poll,
    say: (text, headers, query?) => post(`42${JSON.stringify(['message', text])}`, headers, query),
    /** The status of an attempt to move the connection to a WebSocket. */
    async upgrade(headers) {
      const socket = new WebSocket(`${base.replace('polling', 'websocket')}&sid=${sid}`, { headers })
      onTestFinished(() => socket.terminate())
      return once(socket, 'open').then(
        () => 101,
        ({ message }) => Number(message.slice(-3)),
      )
    },
  }
}

describe.each(socketIoFrameworks)("the manual's Socket.IO sample on %s", (framework) => {
  describe.each(Object.entries(TRANSPORTS))('over %s', (_, transports) => {
    it("refuses a stranger, and ends a connection at its logout but not the user's others", async () => {
      const app = await start(framework)
      await expect(connect(app, transports, {})).rejects.toThrow()
      const cookie = await app.signIn()
      const ending = await connect(app, transports, { cookie })
      const staying = await connect(app, transports, { cookie: await app.signIn() })
      expect(ending.greeting).toBe('alice@CORP.TEST')
      await app.signOut(cookie)
      await expectEnded(ending)
      await expectWorking(staying)
    })

    it('ends at revokeUser() on another node', async () => {
      const store = memoryStore()
      const [here, there] = [await start(framework, { store }), await start(framework, { store })]
      const alice = await connect(here, transports, { cookie: await there.signIn() })
      const bob = await connect(here, transports, { cookie: await there.signIn('bob') })
      await there.auth.revokeUser('alice')
      await expectEnded(alice)
      await expectWorking(bob)
    })

    it('ends when its user leaves a group, and the next connection has the new roles', async () => {
      const held = memoryDirectory()
      const app = await start(framework, { directory: held.directory, session: { recheck: 200 } })
      const before = await connect(app, transports, { cookie: await app.signIn() })
      expect(app.connected()).toMatchObject([{ roles: ['editor'] }])
      held.alice.groupSids = [DOMAIN_USERS]
      await expectEnded(before)
      await connect(app, transports, { cookie: await app.signIn() })
      expect(app.connected()).toMatchObject([{ roles: [] }])
    })

    it.each([
      ['the idle cookie', (_, cookie) => cookie],
      ['the cookie of a new sign-in', (app, cookie) => app.signIn('alice', cookie)],
    ])('ends at a logout with %s after an idle pause', async (_, cookieNow) => {
      const app = await start(framework)
      const cookie = await app.signIn()
      const connection = await connect(app, transports, { cookie })
      app.skip(30 * MINUTE)
      await app.signOut(await cookieNow(app, cookie))
      await expectEnded(connection)
    })

    it('takes a bearer token, and ends with its session', async () => {
      const app = await start(framework, { session: { maxAge: 10 * MINUTE, idleTimeout: 10 * MINUTE } })
      const { token } = (await send(`${app.url}/auth/session`, { method: 'POST', headers: app.realm.as('bob') })).json
      const connection = await connect(app, transports, { authorization: `Bearer ${token}` })
      expect(connection.greeting).toBe('bob@CORP.TEST')
      const signal = app.auth.signal(connection.served.request)
      app.skip(10 * MINUTE)
      await expectEnded(connection)
      await eventually(() => expect(signal.reason?.code).toBe('ERR_SESSION_EXPIRED'))
    })
  })

  it("refuses a connection's id with another user's credentials, before and after its user signs out", async () => {
    const app = await start(framework)
    const [alice, bob] = [{ cookie: await app.signIn() }, { cookie: await app.signIn('bob') }]
    const connection = await openByHand(app, alice)
    async function expectRefusedToBob() {
      for (const credentials of [() => bob, () => app.realm.as('bob')]) {
        expect([await connection.say('from bob', credentials()), app.code()]).toEqual([403, 'ERR_CONNECTION_REFUSED'])
        expect((await connection.poll(credentials())).status).toBe(403)
        expect(await connection.upgrade(credentials())).toBe(403)
      }
    }
    app.io.send('for alice')
    await expectRefusedToBob()
    expect(await connection.say('from nobody', {})).toBe(401)
    expect(await connection.say('from alice', alice)).toBe(200)
    expect((await connection.poll(alice)).text).toContain('for alice')

    await app.signOut(alice.cookie)
    await expectRefusedToBob()
    expect(app.received).toEqual(['alice: from alice'])
  })

  it("reads a connection's id from the query as Socket.IO does", async () => {
    const app = await start(framework)
    const bob = { cookie: await app.signIn('bob') }
    const [{ sid }, own] = [await openByHand(app, { cookie: await app.signIn() }), await openByHand(app, bob)]
    for (const query of [`sid=${own.sid}&sid=${sid}`, `sid=&sid=${sid}`, `%73id=${sid}`, `sid=${sid}#&sid=`]) {
      expect(await own.say(query, bob, query), query).toBe(403)
    }
    expect(await own.say('own', bob, `sid=${sid}&sid=${own.sid}`)).toBe(200)
    await eventually(() => expect(app.received).toEqual(['bob: own']))
  })

  it('lets no new sign-in carry on a connection whose session was revoked', async () => {
    const app = await start(framework)
    const connection = await openByHand(app, { cookie: await app.signIn() })
    expect(await connection.say('before', app.realm.as('alice'))).toBe(200)
    await app.auth.revokeUser('alice')
    const cookie = await app.signIn()
    for (const headers of [app.realm.as('alice'), { cookie }]) {
      expect(await connection.say('after', headers)).toBe(403)
    }
    // A 401 would make a browser sign in.
    expect(await connection.poll({})).toMatchObject({ status: 403, challenges: [] })
    expect(await connection.upgrade({ cookie })).toBe(403)
    expect(app.received).toEqual(['alice: before'])
  })

  it("ends a waiting poll with the opener's session, although it came with another of the same user", async () => {
    const app = await start(framework)
    const [first, second] = [await app.signIn(), await app.signIn()]
    const waiting = (await openByHand(app, { cookie: first })).poll({ cookie: second }).catch(({ code }) => code)
    const [{ conn }] = app.io.sockets.sockets.values()
    await eventually(() => expect(conn.transport.writable).toBe(true))
    await app.signOut(first)
    expect(await waiting).toBe('ECONNRESET')
  })

  it('delivers nothing to a connection that ended between two polls, which Socket.IO still lists', async () => {
    const app = await start(framework)
    const alice = { cookie: await app.signIn() }
    const connection = await openByHand(app, alice)
    const [served] = app.io.sockets.sockets.values()
    await app.signOut(alice.cookie)
    served.send('private')
    expect(await connection.poll(alice)).toMatchObject({ status: 403, text: expect.not.stringContaining('private') })
    expect(served.connected).toBe(true)
  })

  it('carries on after an idle pause: a WebSocket as it is, and polling with a new cookie', async () => {
    const app = await start(framework)
    const cookie = await app.signIn()
    const [webSocket, polling] = [await connect(app, ['websocket'], { cookie }), await openByHand(app, { cookie })]
    app.skip(30 * MINUTE)
    expect(await polling.say('idle', { cookie })).toBe(401)
    const renewed = { cookie: await app.signIn('alice', cookie) }
    expect([await polling.say('back', renewed), await polling.upgrade(renewed)]).toEqual([200, 101])
    await expectWorking(webSocket)
  })

  it('refuses a poll that reaches another node than its connection', async () => {
    const store = memoryStore()
    const [here, there] = [await start(framework, { store }), await start(framework, { store })]
    const headers = { cookie: await here.signIn() }
    const { sid } = await openByHand(here, headers)
    const { status } = await send(`${there.url}/socket.io/?EIO=4&transport=polling&sid=${sid}`, { headers })
    expect([status, there.code()]).toEqual([403, 'ERR_CONNECTION_REFUSED'])
  })

  it("leaves a sid in the query of the app's own routes alone", async () => {
    const app = await start(framework)
    const reply = await send(`${app.url}/?EIO=4&transport=polling&sid=1`, { headers: app.realm.as('alice') })
    expect(reply.status).toBe(200)
  })

  it.each([
    ['compression of every packet', { httpCompression: { threshold: 0 } }, 'EIO=4'],
    ['a cookie of its own', { cookie: true }, 'EIO=4'],
    ['clients of version 2', { allowEIO3: true }, 'EIO=3'],
    ['JSONP', { allowEIO3: true }, 'EIO=3&j=0'],
  ])('knows whose a connection is when Socket.IO has %s', async (_, ioOptions, query) => {
    const app = await start(framework, {}, ioOptions)
    const url = `${app.url}/socket.io/?transport=polling&${query}`
    const opened = once(app.io.engine, 'connection')
    const { cookie } = await send(url, { headers: { ...app.realm.as('alice'), 'accept-encoding': 'gzip' } })
    const [connection] = await opened
    connection.send('2["message"]')
    const poll = async (cookie) => (await send(`${url}&sid=${connection.id}`, { headers: { cookie } })).status
    expect([await poll(await app.signIn('bob')), await poll(cookie)]).toEqual([403, 200])
  })
})

describe.each(Object.entries(TRANSPORTS))('Socket.IO on Express, over %s', (_, transports) => {
  it('takes requireRole() after the middleware', async () => {
    const app = await start('express')
    app.io.engine.use(requireRole('editor'))
    await expect(connect(app, transports, { cookie: await app.signIn('bob') })).rejects.toThrow()
    await expectWorking(await connect(app, transports, { cookie: await app.signIn() }))
  })

  it('lets a stranger connect where sign-in is optional', async () => {
    const app = await start('express', { route: () => 'optional' })
    app.io.removeAllListeners('connection').on('connection', (socket) => socket.send('hello'))
    await expectWorking(await connect(app, transports, {}))
  })
})

it("keeps a stranger off a user's Socket.IO connection where sign-in is optional", async () => {
  const app = await start('express', { route: () => 'optional' })
  const alice = { cookie: await app.signIn() }
  const connection = await openByHand(app, alice)
  expect([await connection.say('stranger', {}), await connection.say('alice', alice)]).toEqual([403, 200])
})

it("gets an ended connection's rooms back with connectionStateRecovery, as the manual warns", async () => {
  const app = await start('fastify', {}, { connectionStateRecovery: {} })
  const connection = await connect(app, ['websocket'], { cookie: await app.signIn() })
  connection.served.join('editors')
  await app.auth.revokeUser('alice')
  await expectEnded(connection)
  connection.socket.io.opts.extraHeaders = { cookie: await app.signIn('bob') }
  const [recovered] = await Promise.all([
    new Promise((resolve) => app.io.once('connection', resolve)),
    connection.socket.connect(),
  ])
  expect([recovered.request.identity.name, recovered.rooms.has('editors')]).toEqual(['bob', true])
})
