import { once } from 'node:events'
import { request } from 'node:http'
import { AuthError, memoryStore } from 'integrated-auth'
import { describe, expect, it, vi } from 'vitest'
import { type App, adapters, alice, bob, MINUTE, startApp } from '../support/app.ts'
import { ALICE_SID, DOMAIN_USERS, memoryDirectory } from '../support/directory.ts'
import { basic, form } from '../support/http.ts'
import { ntlmSignIn } from '../support/ntlm.ts'

const fallback = { allowHttp: true }
const html = { accept: 'text/html' }
const asBob = (app: App, headers = {}, path = '/auth/login') =>
  app.send(path, form({ username: bob.name, password: bob.password }, headers))
const status = async (app: App, cookie: string, path = '/me') => (await app.get(path, { cookie })).status

describe.each(adapters)('another user at the same browser, on %s', (adapter) => {
  it('ends the earlier session, and a request that is still open does not bring its cookie back', async () => {
    const app = await startApp(adapter, { fallback })
    const [alices, elsewhere] = [await app.signIn(), await app.signIn()]
    app.skip(5 * MINUTE)
    const headers = { cookie: alices, 'content-type': 'application/octet-stream' }
    const pending = request(`${app.url}/upload`, { method: 'POST', headers, agent: false })
    pending.write('begun')
    await vi.waitUntil(() => app.handled.includes('POST /upload'), 20_000)

    const bobs = (await asBob(app, { cookie: alices })).cookie
    const [response] = await once(pending.end(), 'response')
    expect([response.resume().statusCode, response.headers['set-cookie']]).toEqual([200, undefined])
    expect([await status(app, alices), await status(app, bobs), await status(app, elsewhere)]).toEqual([401, 200, 200])
  })

  it("shows the page, not the computer's user, when a typed session idles out", async () => {
    const app = await startApp(adapter, { fallback })
    const { cookie } = await asBob(app)
    app.skip(21 * MINUTE)
    for (const volunteered of [{}, app.realm.as('alice')]) {
      const reply = await app.send('/me', { method: 'POST', headers: { cookie, ...html, ...volunteered } })
      expect([reply.status, reply.challenges]).toEqual([401, ['Bearer realm="integrated-auth"']])
      expect(reply.text).toContain('action="/auth/login')
    }
    expect(app.handled).toEqual([])
    const asked = await app.send('/auth/sso', { method: 'POST', headers: { cookie, ...app.realm.as('alice') } })
    expect((await app.get('/me', { cookie: asked.cookie })).json.identity.name).toBe('alice')
  })

  it("keeps a typed session when the browser volunteers the computer's user, until the user asks", async () => {
    const app = await startApp(adapter, { fallback })
    const { cookie } = await asBob(app, {}, '/auth/login?next=/me')
    const replies = [
      await app.get('/me', { cookie, ...app.realm.as('alice') }),
      await app.get('/auth/session', { cookie, ...app.realm.as('alice') }),
      await ntlmSignIn(app.send, alice, { headers: { cookie } }),
    ]
    for (const { json, cookies } of replies) expect([json.identity.name, cookies]).toEqual(['bob', []])
    const asAlice = async (path: string) => (await app.get(path, { cookie, ...app.realm.as('alice') })).status
    expect([await asAlice('/edit'), await asAlice('/fresh'), await status(app, cookie)]).toEqual([403, 401, 200])

    const asked = await app.send('/auth/sso', { method: 'POST', headers: { cookie, ...app.realm.as('alice') } })
    expect([await status(app, asked.cookie, '/edit'), await status(app, cookie)]).toEqual([200, 401])
  })

  it('lets a user who has only the form into a fresh route, once', async () => {
    const app = await startApp(adapter, { fallback })
    const action = /action="(\/auth\/login[^"]*)"/.exec((await app.get('/fresh', html)).text)![1]
    const { cookie, headers } = await asBob(app, {}, action)
    expect([await status(app, cookie, headers.location), await status(app, cookie, '/fresh')]).toEqual([200, 401])
    expect(await status(app, (await asBob(app, {}, '/auth/login?next=/me')).cookie, '/fresh')).toBe(401)
  })
})

describe('a sign-in over a session', () => {
  it("ends it when it is another user's, by ticket too, and keeps the same user's", async () => {
    const app = await startApp('node:http')
    const cookie = await app.signIn()
    await app.get('/me', { cookie, ...app.realm.as('alice') })
    expect(await status(app, cookie)).toBe(200)
    await app.get('/me', { cookie, ...app.realm.as('bob') })
    expect(await status(app, cookie)).toBe(401)
    expect(app.events.filter(({ type }) => type === 'logout')).toMatchObject([{ principal: 'alice@CORP.TEST' }])
  })

  it('keeps a session from the form beside the Basic password that the browser still sends for its last user', async () => {
    const app = await startApp('node:http', { fallback: { ...fallback, basic: true } })
    const authorization = basic(alice.name, alice.password)
    const first = await app.get('/me', { authorization })
    const typed = { username: bob.name, password: bob.password }
    const { cookie } = await app.send('/auth/login', form(typed, { cookie: first.cookie, authorization }))
    const next = await app.get('/me', { cookie, authorization })
    expect([first.json.identity.name, next.json.identity.name]).toEqual(['alice', 'bob'])
  })

  it('is not told "signed out" when a typed session that followed a logout has only idled out', async () => {
    const app = await startApp('node:http', { fallback })
    const { cookie: mark } = await app.send('/auth/session', { method: 'DELETE' })
    const { cookie } = await asBob(app, { cookie: mark })
    app.skip(21 * MINUTE)
    expect((await app.get('/me', { cookie: mark, ...html })).text).toContain('You are signed out')
    expect((await app.get('/me', { cookie: `${mark}; ${cookie}`, ...html })).text).not.toContain('You are signed out')
  })

  it("takes a typed session's own user by ticket, also on a fresh route", async () => {
    const app = await startApp('node:http', { fallback })
    const { cookie } = await asBob(app)
    const { json } = await app.get('/fresh', { cookie, ...app.realm.as('bob') })
    expect(json.identity).toMatchObject({ name: 'bob', mechanism: 'kerberos' })
  })

  it('begins a new session when the directory has outdated the old one, which nobody has noticed yet', async () => {
    const held = memoryDirectory()
    const app = await startApp('node:http', { directory: held.directory, session: { recheck: 5 * MINUTE } })
    const ticket = () => app.realm.as({ name: 'alice', sid: ALICE_SID })
    const old = (await app.get('/me', ticket())).cookie
    held.alice.groupSids = [DOMAIN_USERS]
    app.skip(21 * MINUTE)
    const { cookie } = await app.get('/me', { cookie: old, ...ticket() })
    expect(app.events.filter(({ type }) => type === 'logout')).toHaveLength(1)
    expect([await status(app, cookie), await status(app, cookie, '/edit')]).toEqual([200, 403])
  })

  it('is challenged for as usual when a silent session idles out', async () => {
    const app = await startApp('node:http', { fallback })
    const cookie = await app.signIn()
    app.skip(21 * MINUTE)
    expect((await app.get('/me', { cookie })).challenges).toEqual(['Negotiate', 'NTLM'])
  })
})

describe('a logout that the store missed', () => {
  it('is logged with its user, and again as lost when the node stops', async () => {
    const store = memoryStore()
    const app = await startApp('node:http', { store })
    const cookie = await app.signIn()
    vi.spyOn(store, 'revoke').mockRejectedValue(new AuthError('ERR_STORE_UNAVAILABLE', 'Redis is down'))
    await app.send('/auth/session', { method: 'DELETE', headers: { cookie } })
    await app.close()
    const errors = app.logs.filter(({ level, message }) => level === 'error' && message.includes('alice@CORP.TEST'))
    expect(errors.map(({ message }) => /only in this process|is lost/.exec(message)?.[0])).toEqual([
      'only in this process',
      'is lost',
    ])
  })
})
