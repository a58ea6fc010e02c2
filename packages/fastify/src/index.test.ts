import { once } from 'node:events'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import fastifyCookie from '@fastify/cookie'
import fastifyCors from '@fastify/cors'
import fastifyWebsocket from '@fastify/websocket'
import Fastify from 'fastify'
import { createTestRealm } from 'integrated-auth/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { integratedAuth } from './index.ts'

const realm = createTestRealm()
const options = {
  kerberos: { keytab: realm.keytab },
  session: { secret: 's'.repeat(32) },
  roles: { editor: [], admin: () => true },
}

function create(settings = {}) {
  const logs: Record<string, unknown>[] = []
  const stream = { write: (line: string) => logs.push(JSON.parse(line)) }
  const app = Fastify({ logger: { level: 'warn', stream }, http: { maxHeaderSize: 80 * 1024 }, ...settings })
  onTestFinished(() => app.close())
  return { app, logs }
}

describe('the Fastify plugin', () => {
  it.each(['before', 'after'])('works with @fastify/cookie registered %s it', async (order) => {
    const { app } = create()
    if (order === 'before') await app.register(fastifyCookie)
    await app.register(integratedAuth, options)
    if (order === 'after') await app.register(fastifyCookie)
    app.get('/', (request, reply) =>
      reply.setCookie('theme', 'dark').send({ ...request.cookies, user: request.identity!.name }),
    )
    const first = await app.inject({ url: '/', headers: realm.as('alice') })
    expect(first.cookies.map(({ name }) => name)).toEqual(['theme', 'integrated-auth'])
    const cookies = Object.fromEntries(first.cookies.map(({ name, value }) => [name, value]))
    expect((await app.inject({ url: '/', cookies })).json()).toMatchObject({ theme: 'dark', user: 'alice' })
  })

  it('protects routes that were declared before it, in its scope or below', async () => {
    const { app } = create()
    app.get('/early', async () => 'ok')
    app.get('/typo', { config: { auth: { roles: 'editor' } } }, async () => 'ok')
    await app.register(async (child) => child.get('/child', async () => 'ok'))
    await app.register(integratedAuth, options)
    for (const url of ['/early', '/child']) {
      expect((await app.inject({ url })).statusCode).toBe(401)
      expect((await app.inject({ url, headers: realm.as('alice') })).body).toBe('ok')
    }
    expect((await app.inject({ url: '/typo', headers: realm.as('alice') })).statusCode).toBe(500)
  })

  it('keeps to its scope, and puts its routes and links under the prefix of that scope', async () => {
    const { app } = create()
    app.get('/public', async () => 'ok')
    await app.register(async (scope) => scope.register(integratedAuth, options), { prefix: '/wiki' })
    expect((await app.inject('/public')).statusCode).toBe(200)
    const page = await app.inject({ url: '/wiki/auth/session', headers: { accept: 'text/html' } })
    expect([page.statusCode, page.body]).toEqual([401, expect.stringContaining('action="/wiki/auth/sso?')])
  })

  it.each([
    [{ role: 'edtor' }, /GET \/x asks for the role "edtor"/],
    [{ roles: 'editor' }, /no option "roles"/],
    [{ role: undefined }, /missing or empty/],
    [{ role: [] }, /empty list/],
    ['false', /must be false, 'optional' or/],
  ])('refuses the route setting %j when it is declared', async (auth, message) => {
    const { app } = create()
    await app.register(integratedAuth, options)
    expect(() => app.get('/x', { config: { auth } }, async () => 'ok')).toThrow(message)
  })

  it.each([
    [{ config: { auth: { role: 'edtor' } } }, 'asks for the role "edtor"'],
    [{ config: { auth: { roles: 'editor' } } }, 'no option "roles"'],
    [{ config: { auth: 'false' } }, 'must be false'],
    [{ auth: { role: 'editor' } }, 'auth beside config'],
  ])('tells only the log what is wrong with %j when register() was not awaited', async (route, cause) => {
    const { app, logs } = create()
    app.register(integratedAuth, options)
    app.get('/x', route, async () => 'ok')
    for (const headers of [{}, realm.as('alice')]) {
      const reply = await app.inject({ url: '/x', headers })
      expect(reply.json()).toEqual({ statusCode: 500, error: 'Internal Server Error', requestId: expect.any(String) })
    }
    expect(logs[0]).toMatchObject({ code: 'ERR_CONFIG', msg: expect.stringContaining(cause) })
  })

  it('takes any one role of a list', async () => {
    const { app } = create()
    await app.register(integratedAuth, options)
    app.get('/', { config: { auth: { role: ['editor', 'admin'] } } }, async () => 'ok')
    expect((await app.inject({ url: '/', headers: realm.as('alice') })).body).toBe('ok')
  })

  it('adds its headers to streamed and hijacked replies', async () => {
    const { app } = create()
    await app.register(integratedAuth, options)
    app.get('/stream', (_, reply) => reply.send(Readable.from(['o', 'k'])))
    app.get('/raw', (_, reply) => void reply.hijack().raw.end('ok'))
    const url = await app.listen({ host: '127.0.0.1', port: 0 })
    for (const path of ['/stream', '/raw']) {
      const response = await fetch(url + path, { headers: realm.as('alice') })
      expect([await response.text(), response.headers.getSetCookie().length]).toEqual(['ok', 1])
    }
  })

  it("logs through Fastify's logger, and keeps a request id from the client out of the markup", async () => {
    const { app, logs } = create({ requestIdHeader: 'x-id' })
    await app.register(integratedAuth, options)
    const reply = await app.inject({
      url: '/',
      headers: { authorization: 'Negotiate AAAA', 'x-id': '<b>', accept: 'text/html' },
    })
    expect(logs).toMatchObject([{ code: 'ERR_TOKEN_MALFORMED', reqId: '<b>' }])
    expect(reply.body).toContain('<code>_b_</code>')
  })

  it('warns when @fastify/cors comes too late to mark a 401', async () => {
    const { app, logs } = create()
    await app.register(integratedAuth, options).register(fastifyCors).ready()
    expect(logs).toMatchObject([{ msg: expect.stringContaining('Register @fastify/cors before') }])
  })

  it('refuses auth beside config, where Fastify would pass over it', async () => {
    const { app } = create()
    await app.register(integratedAuth, options)
    expect(() => app.get('/x', { auth: { role: 'editor' } }, async () => 'ok')).toThrow('Write { config: { auth } }')
  })

  it('refuses to be registered twice in one scope', async () => {
    const { app } = create()
    await expect(app.register(integratedAuth, options).register(integratedAuth, options).ready()).rejects.toThrow(
      'twice',
    )
  })

  it('closes a refused upgrade, though @fastify/websocket comes after it', async () => {
    const { app } = create()
    await app.register(integratedAuth, options).register(fastifyWebsocket)
    app.get('/ws', { websocket: true }, () => {})
    await app.listen({ host: '127.0.0.1', port: 0 })
    const socket = connect(app.addresses()[0]!.port, '127.0.0.1')
    onTestFinished(() => void socket.resetAndDestroy())
    socket.write('GET /ws HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n')
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 401/)
    await expect.poll(() => socket.destroyed, { timeout: 10_000 }).toBe(true)
  })

  it('signs in a WebSocket of injectWS(), whose request has no socket', async () => {
    const { app } = create()
    await app.register(fastifyWebsocket).register(integratedAuth, options)
    const names: string[] = []
    app.get('/ws', { websocket: true }, (_, request) => void names.push(request.identity!.name))
    await app.ready()
    const socket = await app.injectWS('/ws', { headers: realm.as('alice') })
    socket.terminate()
    expect(names).toEqual(['alice'])
  })
})
