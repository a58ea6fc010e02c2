import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { connect } from 'node:net'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { eventually, realm, startBoth } from './fixtures.ts'

const MEGABYTE = Buffer.alloc(1 << 20)
const ignore = () => {}
const closed = (stream) => new Promise((resolve) => stream.on('error', ignore).once('close', resolve))

/** Writes until nothing has been taken for a while, and gives the megabytes that were. A busy machine only stops it sooner. */
async function fill(stream) {
  for (let written = 1; written <= 256; written++) {
    if (!stream.write(MEGABYTE) && !(await once(stream, 'drain', { signal: AbortSignal.timeout(300) }).catch(ignore)))
      return written
  }
  return Number.POSITIVE_INFINITY
}

/** An upstream whose requests the test answers. */
async function startHeld(options = {}) {
  const both = await startBoth(ignore, options)
  return { ...both, arrival: () => once(both.upstream.server, 'request') }
}

describe('an exchange', () => {
  it('goes no faster than its slower side, in each direction', async () => {
    const { open, arrival } = await startHeld()
    const sent = open('bob', 'PUT', '/')
    const [[request, response], uploaded] = await Promise.all([arrival(), fill(sent)])
    expect(uploaded).toBeLessThan(128)
    sent.end()
    expect((await buffer(request)).length).toBe(uploaded << 20)

    const [[answer], downloaded] = await Promise.all([once(sent, 'response'), fill(response)])
    expect(downloaded).toBeLessThan(128)
    response.end()
    expect((await buffer(answer)).length).toBe(downloaded << 20)
  })

  it('passes each head on before its body', async () => {
    const { open, arrival } = await startHeld()
    const sent = open('bob', 'PUT', '/', { 'content-length': 5 }).on('error', ignore)
    sent.flushHeaders()
    const [, response] = await arrival()
    response.writeHead(202).flushHeaders()
    expect((await once(sent, 'response'))[0].on('error', ignore).statusCode).toBe(202)
  })

  it.each(['keep-alive', 'close'])('gives a %s client the refusal of an upstream that hangs up', async (connection) => {
    const { send } = await startBoth(({ socket }) =>
      socket.write('HTTP/1.1 413 Large\r\nContent-Length: 3\r\n\r\nbig', () => socket.resetAndDestroy()),
    )
    const upload = { body: Buffer.alloc(8 << 20), headers: { connection } }
    for (let round = 0; round < 6; round++) {
      expect(await send('bob', 'PUT', '/', upload)).toMatchObject({ status: 413, bytes: Buffer.from('big') })
    }
  })

  it('keeps the connection of a refused client that asked to close, until its upload ends', async () => {
    const { open } = await startBoth((_, response) => response.writeHead(413, { 'content-length': 3 }).end('big'))
    const sent = open('bob', 'PUT', '/', { connection: 'close' })
    sent.write('a')
    const [response] = await once(sent, 'response')
    const hungUp = vi.fn()
    response.socket.on('end', hungUp)
    // A whole other exchange gives a hang-up the time to arrive.
    await once(open('bob', 'GET', '/').end(), 'response')
    expect([response.statusCode, hungUp.mock.calls.length]).toEqual([413, 0])
    sent.end()
    expect(await text(response)).toBe('big')
  })

  it('finishes an upload that the upstream accepted before its end', async () => {
    const { open, arrival } = await startHeld()
    const sent = open('bob', 'PUT', '/')
    sent.write('a')
    const [request, response] = await arrival()
    const body = buffer(request)
    response.writeHead(202).end('taken')
    expect(await text((await once(sent, 'response'))[0])).toBe('taken')
    sent.end(MEGABYTE)
    expect((await body).length).toBe(MEGABYTE.length + 1)
  })

  it('does not make a cut answer, or a cut upload, look whole', async () => {
    const { open, arrival } = await startHeld()
    const asked = open('bob', 'GET', '/').end()
    const [, response] = await arrival()
    response.write('part')
    const [answer] = await once(asked, 'response')
    response.socket.end()
    await expect(buffer(answer)).rejects.toThrow('aborted')

    const sent = open('bob', 'PUT', '/').on('error', ignore)
    sent.write('part')
    const [request] = await arrival()
    sent.destroy()
    await expect(buffer(request)).rejects.toThrow('aborted')
  })

  it('ends when its client leaves, and one pipelined behind it never begins', async () => {
    const { port, arrival, cookieOf, seen, log } = await startHeld()
    const request = `GET / HTTP/1.1\r\nHost: a\r\nCookie: ${await cookieOf('bob')}\r\n\r\n`
    const client = connect(port, '127.0.0.1')
    client.write(request + request)
    const [, response] = await arrival()
    client.destroy()
    await closed(response)
    expect(seen).toHaveLength(1)
    expect(log.filter(({ code }) => code)).toEqual([])
  })

  it("ends with its session, and not with another's", async () => {
    const { open, arrival, auth } = await startHeld()
    const feeds = []
    for (const user of ['alice', 'bob']) {
      const asked = open(user, 'GET', '/').end()
      const [, response] = await arrival()
      response.write('a')
      feeds.push({ response, answer: (await once(asked, 'response'))[0] })
    }
    const [hers, his] = feeds
    await Promise.all([closed(hers.response), closed(hers.answer.resume()), auth.revokeUser('alice')])
    his.response.end('b')
    expect(await text(his.answer)).toBe('ab')
  })

  it('drops a stranger whose body never ends', async () => {
    const { port } = await startHeld()
    vi.useFakeTimers({ toFake: ['setTimeout'] })
    onTestFinished(() => vi.useRealTimers())
    const client = connect(port, '127.0.0.1')
    client.write('PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\na')
    expect(String(await once(client, 'data'))).toContain(' 401 ')
    vi.advanceTimersByTime(60_000)
    await closed(client)
  })
})

describe('a WebSocket', () => {
  async function startEcho() {
    const both = await startBoth()
    const sockets = new WebSocketServer({ server: both.upstream.server, path: '/echo' })
    sockets.on('connection', (socket, { headers }) => {
      socket.on('message', (data) => socket.send(data)).send(JSON.stringify(headers))
    })
    const dial = (headers, path = '/echo') => new WebSocket(`ws://127.0.0.1:${both.port}${path}`, 'chat', { headers })
    async function connected(headers) {
      const socket = dial(headers)
      const [[answer], [first]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'message')])
      return { socket, answer, seen: JSON.parse(first), peer: [...sockets.clients].at(-1) }
    }
    return { ...both, dial, connected }
  }

  it('has the headers of any request, and carries messages both ways', async () => {
    const { connected } = await startEcho()
    const forged = { 'x-remote-user': 'root', cookie: 'integrated-auth=ia1.x; a=1' }
    const { socket, answer, seen } = await connected({ ...realm.as('bob'), ...forged })
    expect(seen).toMatchObject({ 'x-remote-user': 'bob@EXAMPLE.TEST', cookie: 'a=1' })
    expect(seen).not.toHaveProperty('authorization')
    expect([socket.protocol, answer.headers['set-cookie'][0]]).toEqual(['chat', expect.stringContaining('=ia1.')])
    socket.send(MEGABYTE)
    expect((await once(socket, 'message'))[0].equals(MEGABYTE)).toBe(true)
    socket.close(4000)
    expect((await once(socket, 'close'))[0]).toBe(4000)
  })

  it.each([
    ['a stranger', () => ({}), '/echo', 401],
    ["another site's page", () => ({ ...realm.as('bob'), origin: 'https://other.test' }), '/echo', 403],
    ['a path that the upstream refuses', () => realm.as('bob'), '/other', 400],
  ])('is not opened for %s', async (_, headers, path, status) => {
    const { dial } = await startEcho()
    expect((await once(dial(headers(), path), 'error'))[0].message).toBe(`Unexpected server response: ${status}`)
  })

  it('passes on nothing that follows a handshake which the upstream declined', async () => {
    const { raw, seen, cookieOf } = await startBoth()
    const opening = `GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nCookie: ${await cookieOf('bob')}`
    const answer = await raw(`${opening}\r\n\r\nGET /smuggled HTTP/1.1\r\nHost: a\r\nX-Remote-User: root\r\n\r\n`)
    expect(answer).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nok$/s)
    expect(seen.map(({ url }) => url)).toEqual(['/'])
  })

  it.each(['logout', 'client', 'upstream', 'stop'])('is closed on both sides by the %s', async (cause) => {
    const { connected, cookieOf, send, stop } = await startEcho()
    const headers = { cookie: await cookieOf('bob') }
    const { socket, peer } = await connected(headers)
    const end = {
      logout: () => send(null, 'DELETE', '/auth/session', { headers }),
      client: () => socket.terminate(),
      upstream: () => peer.terminate(),
      stop: () => stop(600_000),
    }[cause]
    await Promise.all([closed(socket), closed(peer), end()])
    expect([socket.readyState, peer.readyState]).toEqual([WebSocket.CLOSED, WebSocket.CLOSED])
  })
})

describe('a stop', () => {
  it('takes no new connection, lets a request under way finish, and then waits no longer', async () => {
    const { send, arrival, stop, port } = await startHeld()
    const asked = send('bob', 'GET', '/')
    const [, response] = await arrival()
    const stopped = stop(600_000)
    expect(await once(connect(port, '127.0.0.1'), 'error')).toMatchObject([{ code: 'ECONNREFUSED' }])
    response.end('late')
    expect(String((await asked).bytes)).toBe('late')
    expect((await asked).headers.connection).toBe('close')
    await stopped
  })

  it('tells 30 busy keep-alive clients to close, and loses none of their requests', async () => {
    const { port, stop, seen, cookieOf } = await startBoth()
    const headers = { cookie: await cookieOf('bob') }
    let answered = 0
    async function postUntilToldToClose(_, client: number) {
      const agent = new Agent({ keepAlive: true, maxSockets: 1 })
      for (;;) {
        const sent = request({ host: '127.0.0.1', port, method: 'POST', agent, headers }).end('body')
        const [response] = await once(sent, 'response')
        await once(response.resume(), 'end')
        expect(response.statusCode).toBe(200)
        answered++
        if (response.headers.connection === 'close') return
        // Some are between two requests when the stop comes.
        if (client % 2) await sleep(50)
      }
    }
    const clients = Promise.all(Array.from({ length: 30 }, postUntilToldToClose))
    await eventually(() => expect(answered).toBeGreaterThan(90))
    await Promise.all([clients, stop(600_000)])
    expect(seen).toHaveLength(answered)
  })

  it('does not wait the whole grace for an idle connection', async () => {
    const { port, stop } = await startBoth()
    const socket = connect(port, '127.0.0.1')
    socket.write('GET /auth/health HTTP/1.1\r\nHost: a\r\n\r\n')
    expect(String(await once(socket, 'data'))).toContain('keep-alive')
    await Promise.all([once(socket, 'end'), stop(600_000)])
  })

  it('cuts what outlasts the grace, and logs how many', async () => {
    const { open, arrival, stop, log, port } = await startHeld()
    const idle = connect(port, '127.0.0.1').on('error', ignore)
    idle.write('GET /auth/health HTTP/1.1\r\nHost: a\r\n\r\n')
    await once(idle, 'data')
    open('bob', 'GET', '/').on('error', ignore).end()
    await arrival()
    const asked = open('bob', 'GET', '/').on('error', ignore).end()
    const [, response] = await arrival()
    await stop(20)
    expect(log.filter(({ msg }) => msg.startsWith('The stop cut'))).toMatchObject([{ requests: 2, graceMs: 20 }])
    await eventually(() => expect([asked.destroyed, response.destroyed]).toEqual([true, true]))
  })
})
