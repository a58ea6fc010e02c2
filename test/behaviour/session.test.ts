import { memoryStore } from 'integrated-auth'
import { describe, expect, it } from 'vitest'
import { adapters, MINUTE, SECRET, startApp } from '../support/app.ts'
import { selfSigned } from '../support/self-signed.ts'

const tls = selfSigned()
const NEW_SECRET = 'another secret, also of 32 bytes or more'

/** RIDs `gap` apart: the wider, the more bytes each takes. */
const groups = (count: number, gap: number) =>
  Array.from({ length: count }, (_, n) => `S-1-5-21-1-2-3-${2000 + n * gap}`)

describe.each(adapters)('sessions on %s', (adapter) => {
  it('takes no session from inside another cookie', async () => {
    const app = await startApp(adapter)
    const cookie = await app.signIn()
    const status = async (header: string) => (await app.get('/me', { cookie: header })).status
    const headers = [`x${cookie}`, `a=${cookie}`, `a=b ${cookie}`, `x${cookie};${cookie}`, `a=${cookie};  ${cookie} ;`]
    expect(await Promise.all(headers.map(status))).toEqual([401, 401, 401, 200, 200])
  })

  it('gives the same identity from the cookie as from the handshake, and sets nothing more', async () => {
    const app = await startApp(adapter)
    const first = await app.get('/me', app.realm.as({ name: 'jürgen', displayName: 'Jürgen "J" Müller' }))
    expect(first.cookies).toEqual([
      expect.stringMatching(/^integrated-auth=ia1\.[\w.-]+; Path=\/; HttpOnly; SameSite=Lax$/),
    ])
    const second = await app.get('/me', { cookie: `a=1; ${first.cookie}; b=2` })
    expect(second.json.identity).toEqual(first.json.identity)
    expect(second.json.identity).toMatchObject({ principal: 'jürgen@CORP.TEST', displayName: 'Jürgen "J" Müller' })
    expect([second.json.authentication.via, second.cookies, second.challenges]).toEqual(['cookie', [], []])
  })

  it('is Secure and __Host- on HTTPS, where the plain name counts for nothing', async () => {
    const app = await startApp(adapter, {}, { tls })
    const { cookies, cookie } = await app.get('/me', app.realm.as('alice'))
    expect(cookies[0]).toMatch(/^__Host-integrated-auth=[^;]+; Path=\/; HttpOnly; Secure; SameSite=Lax$/)
    expect((await app.get('/me', { cookie })).status).toBe(200)
    expect((await app.get('/me', { cookie: cookie.replace('__Host-', '') })).status).toBe(401)
  })

  it.each(['https', 'wss'])('takes %s on the word of a trusted proxy only', async (scheme) => {
    const app = await startApp(adapter, {}, { trustProxy: true })
    const through = async (from: string) =>
      (await app.send('/me', { from, headers: { ...app.realm.as('alice'), 'x-forwarded-proto': scheme } })).cookies[0]
    expect(await through('127.0.0.1')).toMatch(/^__Host-.*Secure/)
    expect(await through('127.0.0.9')).toMatch(/^integrated-auth=/)
  })

  it('keeps a response that sets the cookie out of shared caches, whatever the handler says', async () => {
    const app = await startApp(adapter)
    const first = await app.get('/public', app.realm.as('alice'))
    expect(first.headers['cache-control']).toBe('private, max-age=60')
    expect(Object.keys(first.headers).filter((name) => name.endsWith('-control'))).toEqual(['cache-control'])
    expect(first.cookie).toMatch(/^theme=dark; integrated-auth=/)
    expect((await app.get('/me', app.realm.as('alice'))).headers['cache-control']).toBe('private, no-store')
  })

  it('refuses a cookie with any part edited, also after the true one was seen', async () => {
    const app = await startApp(adapter)
    const cookie = await app.signIn()
    expect((await app.get('/me', { cookie })).status).toBe(200)
    const [, , bobsProfile] = (await app.signIn('bob')).split('.')
    const flip = (at: number) => cookie.slice(0, at) + (cookie[at] === 'A' ? 'B' : 'A') + cookie.slice(at + 1)
    const edited = [18, 25, 60, 90, cookie.length - 20, cookie.length - 1].map(flip)
    edited.push(cookie.slice(0, -1), `${cookie}A`, cookie.split('.').with(2, bobsProfile!).join('.'))
    for (const bad of edited) {
      expect([(await app.get('/me', { cookie: bad })).status, app.code()]).toEqual([401, 'ERR_SESSION_INVALID'])
    }
    expect((await app.get('/me', { cookie: `${edited[0]}; ${cookie}` })).status).toBe(200)
    expect((await app.get('/me', { cookie: [...edited.slice(0, 4), cookie].join('; ') })).status).toBe(401)
  })

  it('idles out after 20 minutes, and then takes a token in the same request', async () => {
    const app = await startApp(adapter)
    const cookie = await app.signIn()
    app.skip(19 * MINUTE)
    expect((await app.get('/me', { cookie })).status).toBe(200)
    app.skip(MINUTE)
    expect((await app.get('/me', { cookie })).challenges).toEqual(['Negotiate', 'NTLM'])
    const again = await app.get('/me', { cookie, ...app.realm.as('alice') })
    expect((await app.get('/me', { cookie: again.cookie })).status).toBe(200)
  })

  it('slides once a minute at most, and ends after 8 hours however active', async () => {
    const app = await startApp(adapter)
    let cookie = await app.signIn()
    app.skip(MINUTE / 6)
    expect((await app.get('/me', { cookie })).cookies).toEqual([])
    for (let quarter = 1; quarter < 32; quarter++) {
      app.skip(15 * MINUTE)
      const reply = await app.get('/me', { cookie })
      expect([reply.status, reply.cookies.length, reply.headers['cache-control']]).toEqual([
        200,
        1,
        'private, no-store',
      ])
      cookie = reply.cookie
    }
    app.skip(15 * MINUTE)
    expect((await app.get('/me', { cookie })).status).toBe(401)
  })

  it('ends with its ticket', async () => {
    const app = await startApp(adapter)
    const expiresAt = Math.floor(app.clock() / 1000) * 1000 + 10 * MINUTE
    const { cookie, json } = await app.get('/me', app.realm.as('alice', { expiresAt }))
    expect(json.identity.expiresAt).toBe(expiresAt)
    app.skip(9 * MINUTE)
    expect((await app.get('/me', { cookie })).status).toBe(200)
    app.skip(MINUTE)
    expect((await app.get('/me', { cookie })).status).toBe(401)
  })

  it('rotates secrets: an old one verifies, and its cookies are signed anew', async () => {
    const cookie = await (await startApp(adapter)).signIn()
    const both = await startApp(adapter, { session: { secret: [NEW_SECRET, `${SECRET}\r\n`] } })
    const after = await startApp(adapter, { session: { secret: NEW_SECRET } })
    const renewed = await both.get('/me', { cookie })
    expect(renewed.status).toBe(200)
    expect((await after.get('/me', { cookie })).status).toBe(401)
    expect((await after.get('/me', { cookie: renewed.cookie })).status).toBe(200)
  })

  it('shares no sessions with an app of the same secret and another cookie name', async () => {
    const cookie = await (await startApp(adapter)).signIn()
    const other = await startApp(adapter, { session: { secret: SECRET, cookieName: 'wiki' } })
    expect((await other.get('/me', { cookie: cookie.replace('integrated-auth', 'wiki') })).status).toBe(401)
    expect((await other.get('/me', { cookie: await other.signIn() })).status).toBe(200)
  })

  it('binds a session to its address only when asked to', async () => {
    const free = await startApp(adapter)
    expect((await free.send('/me', { from: '127.0.0.9', headers: { cookie: await free.signIn() } })).status).toBe(200)
    const bound = await startApp(adapter, { session: { secret: SECRET, bindToAddress: true } })
    const headers = { cookie: await bound.signIn() }
    expect((await bound.send('/me', { headers })).status).toBe(200)
    const moved = await bound.send('/me', {
      from: '127.0.0.9',
      headers: { ...headers, 'x-forwarded-for': '127.0.0.1' },
    })
    expect([moved.status, bound.code()]).toEqual([401, 'ERR_SESSION_ADDRESS'])
  })

  it('fits 1,000 groups into the cookie itself', async () => {
    const app = await startApp(adapter)
    const groupSids = groups(1000, 100)
    const { cookie, cookies } = await app.get('/me', app.realm.as({ name: 'many', groupSids }))
    expect(cookies[0]!.length).toBeLessThan(4096)
    const elsewhere = await startApp(adapter)
    expect((await elsewhere.get('/me', { cookie })).json.identity.groupSids).toEqual([
      'S-1-5-21-1-2-3-513',
      ...groupSids,
    ])
  })

  it('overflows to the store, and refuses rather than cuts when the entry is gone or changed', async () => {
    const store = memoryStore()
    const app = await startApp(adapter, { store })
    const groupSids = groups(1000, 20_000)
    const { cookie } = await app.get('/me', app.realm.as({ name: 'many', groupSids }))
    expect(cookie.length).toBeLessThan(300)
    const sharing = await startApp(adapter, { store })
    expect((await sharing.get('/me', { cookie })).json.identity.groupSids).toEqual(['S-1-5-21-1-2-3-513', ...groupSids])

    await store.set('overflow', cookie.split('.')[2]!.slice(1), (await app.signIn('alice')).split('.')[2]!, MINUTE)
    for (const other of [await startApp(adapter), await startApp(adapter, { store })]) {
      expect([(await other.get('/me', { cookie })).status, other.code()]).toEqual([401, 'ERR_SESSION_DATA_LOST'])
    }
  })
})
