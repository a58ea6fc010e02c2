import { once } from 'node:events'
import { createServer } from 'node:http'
import Fastify from 'fastify'
import integratedAuth from 'integrated-auth/fastify'
import { testDomain } from 'integrated-auth/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { adapters, MINUTE, startApp } from '../support/app.ts'
import { curl } from '../support/curl.ts'
import { fetchAsContract } from '../support/fetch-as.ts'
import { form } from '../support/http.ts'
import { has } from '../support/programs.ts'

const HTML = { accept: 'text/html' }
const TYPED = { username: 'CORP\\alice', password: 'Alice-1' }
const users = [
  {
    name: 'Alice',
    password: 'Alice-1',
    groups: ['Engineering'],
    displayName: 'Example, Alice',
    email: 'alice@example.test',
    attributes: { Department: 'R&D', title: 'Boss' },
  },
  { name: 'bob' },
]

async function start(adapter, options = {}, settings = {}) {
  const domain = options.domain ?? testDomain({ realm: 'corp.test', users })
  const own = { kerberos: undefined, ntlm: undefined, session: { secret: undefined } }
  const app = await startApp(
    adapter,
    { ...own, domain, roles: { editor: ['CORP\\Engineering'] }, ...options },
    settings,
  )
  return { ...app, domain }
}

describe.each(adapters)('testDomain() on %s', (adapter) => {
  it.skipIf(!has('curl'))('gives one identity by ticket, NTLM and form, and keeps it past a recheck', async () => {
    const onSignIn = ({ attributes }) => ({ roles: [attributes.department ?? 'none'] })
    const app = await start(adapter, { directory: { attributes: ['department'] }, onSignIn })
    const { identity } = (await app.get('/edit', app.domain.as('ALICE'))).json
    expect(identity).toMatchObject({
      principal: 'Alice@CORP.TEST',
      roles: ['editor', 'R&D'],
      email: 'alice@example.test',
    })
    expect(identity.attributes).toEqual({ department: 'R&D' })
    expect([...(await app.domain.namesOf(identity.groupSids)).values()]).toEqual([
      'CORP\\Domain Users',
      'CORP\\Engineering',
    ])

    const { mechanism: _, authenticatedAt: _at, expiresAt: _end, ...same } = identity
    const byNtlm = await curl(['--ntlm', '-u', 'CORP\\alice:Alice-1', `${app.url}/edit`])
    expect(JSON.parse(byNtlm.body).identity).toMatchObject(same)
    const { cookie } = await app.send('/auth/login', form(TYPED))
    expect((await app.get('/edit', app.domain.as('bob'))).status).toBe(403)
    app.skip(6 * MINUTE)
    expect((await app.get('/edit', { cookie })).json.identity).toMatchObject(same)
  })

  it('takes passwords over HTTP only when every hop is loopback', async () => {
    const app = await start(adapter)
    for (const [headers, taken] of [
      [{}, true],
      [{ 'x-forwarded-for': '::1, ::ffff:127.0.0.1, 127.0.0.9:51234', 'x-forwarded-proto': 'http' }, true],
      [{ forwarded: 'for="[::1]:80";proto=http' }, true],
      [{ 'x-forwarded-for': '127.0.0.1, 192.0.2.7' }, false],
      [{ 'x-forwarded-for': '::ffff:192.0.2.7, 127.0.0.1' }, false],
      [{ 'x-forwarded-for': '127.0.0.1.example.test' }, false],
      [{ 'x-forwarded-for': '127.0.0.1', 'x-real-ip': '192.0.2.7' }, false],
      [{ forwarded: 'for=127.0.0.1, For=unknown' }, false],
      [{ 'x-forwarded-host': 'laptop.corp.test' }, false],
    ]) {
      const hasForm = (await app.get('/auth/login', headers)).text.includes('type="password"')
      const { status } = await app.send('/auth/login', form(TYPED, headers))
      expect([hasForm, status], JSON.stringify(headers)).toEqual([taken, taken ? 303 : 401])
    }
  })
})

describe('testDomain()', () => {
  it('judges the peer, even where its word on the address is trusted', async () => {
    const app = Fastify({ trustProxy: true })
    onTestFinished(() => app.close())
    await app.register(integratedAuth, { domain: testDomain({ realm: 'CORP.TEST', users }) })
    const from = async (remoteAddress) =>
      (await app.inject({ ...form(TYPED, { 'x-forwarded-for': '127.0.0.1' }), url: '/auth/login', remoteAddress }))
        .statusCode
    expect([await from('192.0.2.7'), await from('::1')]).toEqual([401, 303])
  })

  it("says what it is in the log, in health, and on our page and the app's own; other apps do not", async () => {
    const app = await start('fastify')
    expect(app.logs).toMatchObject([{ level: 'warn', message: expect.stringContaining('TEST DOMAIN') }])
    expect((await app.controls.health()).checks.map(({ name }) => name)).toContain('test domain')
    expect((await app.get('/me', HTML)).text).toMatch(/<body><aside[^>]*>TEST DOMAIN/)
    const custom = await start('fastify', { fallback: { page: () => '<h1>Ours</h1>' } })
    expect((await custom.get('/me', HTML)).text).toMatch(/Ours.*TEST DOMAIN/)
    expect((await (await startApp('fastify')).get('/me', HTML)).text).not.toMatch(/TEST DOMAIN|type="password"/)
  })

  it('refuses wrong passwords, users with none, and the tickets and cookies of another test domain', async () => {
    const [app, other] = [await start('fastify'), await start('fastify')]
    for (const [username, password] of [
      ['alice', 'wrong'],
      ['bob', 'undefined'],
      ['carol', 'Alice-1'],
    ]) {
      expect((await app.send('/auth/login', form({ username, password }))).status).toBe(401)
    }
    const { cookie } = await other.get('/me', other.domain.as('alice'))
    expect((await other.get('/me', { cookie })).status).toBe(200)
    expect((await app.get('/me', { cookie })).status).toBe(401)
    expect((await app.get('/me', other.domain.as('alice'))).status).toBe(401)
  })

  it('resolves members however roles name them, and warns of a group that nobody is in', async () => {
    const roles = {
      dns: ['corp.test\\ENGINEERING'],
      dn: ['CN=Engineering, OU=Groups, DC=corp, DC=test'],
      user: ['CORP\\alice'],
      userDn: ['CN=Example\\, Alice,CN=Users,DC=corp,DC=test'],
      all: ['CORP\\Domain Users'],
      empty: ['CORP\\Auditors'],
    }
    const app = await start('fastify', { roles })
    const rolesOf = async (user) => (await app.get('/me', app.domain.as(user))).json.identity.roles
    expect(await rolesOf('alice@corp.test')).toEqual(['dns', 'dn', 'user', 'userDn', 'all'])
    expect(await rolesOf('stranger')).toEqual(['all'])
    expect(await rolesOf({ name: 'alice', groups: ['CORP\\Auditors'] })).toEqual(['user', 'userDn', 'all', 'empty'])
    expect(app.logs.flatMap(({ group }) => group ?? [])).toEqual(['CORP\\Auditors'])
    await expect(start('fastify', { roles: { a: ['OTHER\\Engineering'] } })).rejects.toThrow('no group or user')
  })

  it('needs no users', async () => {
    const app = await start('fastify', { domain: testDomain(), roles: {}, ntlm: { allowV1: false } })
    expect((await app.get('/me', app.domain.as('carol'))).json.identity.principal).toBe('carol@EXAMPLE.TEST')
  })

  it('acts as a user at an app that shares it, across a redirect, and says why another refuses', async () => {
    const api = await start('fastify')
    const { identity } = (await api.get('/me', api.domain.as('alice'))).json
    const asAlice = api.domain.fetchAs(identity)
    expect((await (await asAlice(`${api.url}/redirect`)).json()).identity.roles).toEqual(['editor'])
    expect((await asAlice(`${api.url}/redirect`, { redirect: 'manual' })).status).toBe(302)
    await expect(asAlice((await startApp('fastify')).url)).rejects.toThrow('refused the ticket of testDomain()')
    expect(() => api.domain.fetchAs(null)).toThrow('needs a signed-in user')
  })

  it('sends a stub the body, and another origin no ticket', async () => {
    const seen = []
    const stub = createServer(async (request, response) => {
      seen.push([request.method, (await request.toArray()).join(''), 'authorization' in request.headers])
      const location = { '/': '/kept', '/kept': `http://localhost:${stub.address().port}/end` }[request.url]
      response.writeHead({ '/': 307, '/kept': 303 }[request.url] ?? 200, location && { location }).end()
    })
    await once(stub.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => stub.close().closeAllConnections())
    const asBob = testDomain().fetchAs({ name: 'bob', realm: 'EXAMPLE.TEST' })
    await asBob(`http://127.0.0.1:${stub.address().port}/`, { method: 'PUT', body: 'text' })
    expect(seen).toEqual([
      ['PUT', 'text', true],
      ['PUT', 'text', true],
      ['GET', '', false],
    ])
  })

  it.each([
    [[{ name: 'a', password: undefined }], 'password of a'],
    [[{ name: 'a', password: '' }], 'password of a'],
    [[{ name: 'a' }, { name: 'A' }], '"A" twice'],
    [[{ name: 'CORP\\a' }], 'bare name'],
    [[{ name: 'a', groups: 'Engineering' }], 'groups of a'],
    [[{ name: 'a', groups: ['OTHER\\Engineering'] }], 'is not in CORP'],
    [[{ name: 'a', attributes: { age: 3 } }], 'attributes of a'],
    [[{ name: 'a', group: [] }], 'no option "group"'],
  ])('names the mistake in %j', (given, message) => {
    expect(() => testDomain({ realm: 'CORP.TEST', users: given })).toThrow(message)
  })
})

describe('fetchAs of a test domain', () => {
  fetchAsContract(() => {
    const domain = testDomain({ users })
    return { host: '127.0.0.1', apiOptions: { domain }, fetchAs: domain.fetchAs, realm: domain.realm }
  })
})
