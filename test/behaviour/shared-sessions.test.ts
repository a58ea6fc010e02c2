// Which apps honour each other's sessions, and how long a revocation lasts among them.
import { memoryStore, type Store } from 'integrated-auth'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { type App, accounts, alice, ENGINEERING, MINUTE, SECRET, startApp } from '../support/app.ts'
import { memoryDirectory } from '../support/directory.ts'
import { form } from '../support/http.ts'
import { ntlmSignIn } from '../support/ntlm.ts'
import { standInDomain } from '../support/stand-in-domain.ts'

const PATIENCE = { timeout: 20_000, interval: 50 }
const HOUR = 60 * MINUTE
const OTHER_APP = '401 ERR_SESSION_OTHER_APP'

async function answer(app: App, cookie: string) {
  const { status } = await app.get('/me', { cookie })
  return status === 200 ? 200 : `${status} ${app.code()}`
}

const signOut = (app: App, cookie: string) => app.send('/auth/session', { method: 'DELETE', headers: { cookie } })

/** A store that the library cannot tell from a database. */
function database(inner = memoryStore()): Store {
  const methods = ['start', 'add', 'set', 'get', 'take', 'increment', 'revoke', 'revocations']
  return Object.fromEntries(methods.map((name) => [name, (...args) => inner[name](...args)]))
}

describe('apps on one credentials file', () => {
  function startDomain() {
    const { domain, realm } = standInDomain()
    const start = (options = {}) => startApp('node:http', { domain: domain(), ...options })
    return { domain, realm, start, signIn: async (app: App) => (await app.get('/me', realm.as('alice'))).cookie }
  }

  it('share a session, as a cookie or a token, only where they share a store', async () => {
    const { start, signIn } = startDomain()
    const store = database()
    const [wiki, same, shop] = [await start({ store }), await start({ store }), await start({ store: database() })]
    const cookie = await signIn(wiki)
    expect([await answer(same, cookie), await answer(shop, cookie)]).toEqual([200, OTHER_APP])
    const authorization = `Bearer ${cookie.split('=')[1]}`
    expect([
      (await same.get('/me', { authorization })).status,
      (await shop.get('/me', { authorization })).status,
    ]).toEqual([200, 401])
    expect((await shop.send('/auth/session', { method: 'POST', headers: { authorization } })).status).toBe(401)
    expect(await answer(shop, await signIn(shop))).toBe(200)
  })

  it.each([
    ['a role function', { roles: { editor: () => true } }, { roles: { editor: () => false } }],
    ['onSignIn', { onSignIn: () => true }, { onSignIn: ({ name }) => name === 'bob' }],
    ['directory.attributes', {}, { directory: { attributes: ['department'] } }],
    ['kerberos.requirePac', { kerberos: { requirePac: false } }, {}],
    ['kerberos.allowRc4', { kerberos: { allowRc4: true } }, {}],
    ['kerberos.servicePrincipals', {}, { kerberos: { servicePrincipals: ['HTTP@localhost'] } }],
    ['ntlm.allowV1', { ntlm: { allowV1: true } }, {}],
    ['ntlm.targetNames', {}, { ntlm: { targetNames: ['HTTP/localhost'] } }],
    ['ntlm.verifier', { ntlm: { verifier: accounts() } }, {}],
    ['fallback.verifier', { fallback: { verifier: accounts() } }, {}],
    ['directory', { directory: memoryDirectory().directory }, {}],
    ['fallback.form', {}, { fallback: { form: false } }],
    ['fallback.allowHttp', { fallback: { allowHttp: true } }, {}],
    ['channelBinding', {}, { channelBinding: 'required' }],
    ['session.recheck', { session: { recheck: false } }, {}],
  ])('share no session when they differ in %s', async (_, lax, strict) => {
    const { start, signIn } = startDomain()
    const store = database()
    const cookie = await signIn(await start({ store, ...lax }))
    expect(await answer(await start({ store, ...lax }), cookie)).toBe(200)
    expect(await answer(await start({ store, ...strict }), cookie)).toBe(OTHER_APP)
  })

  it('keep a session by NTLM out of an app that takes no NTLM', async () => {
    const { domain, start } = startDomain()
    const store = database()
    const { cookie } = await ntlmSignIn((await start({ store })).send, alice)
    expect(await answer(await start({ store }), cookie)).toBe(200)
    expect(await answer(await start({ store, domain: domain(false) }), cookie)).toBe(OTHER_APP)
  })

  it('share sessions however their lists are ordered or spelled, and whatever their times', async () => {
    const { start, signIn } = startDomain()
    const store = database()
    const one = {
      realms: ['CORP.TEST', 'OTHER.TEST'],
      roles: { editor: [ENGINEERING, 'S-1-5-11'], reader: ['S-1-1-0'] },
    }
    const other = {
      realms: ['other.test', 'CORP.TEST'],
      roles: { reader: ['S-1-1-0'], editor: ['S-1-5-11', ENGINEERING] },
    }
    const cookie = await signIn(await start({ store, ...one }))
    expect(await answer(await start({ store, ...other, session: { maxAge: HOUR, recheck: MINUTE } }), cookie)).toBe(200)
  })

  describe('with a memory store each', () => {
    it('share no session, and keep their own over a restart', async () => {
      const { start, signIn } = startDomain()
      const [wiki, shop] = [await start(), await start()]
      wiki.skip(1)
      const cookie = await signIn(wiki)
      expect(await answer(shop, cookie)).toBe(OTHER_APP)
      expect(await answer(await start({ clock: wiki.clock }), cookie)).toBe(200)
    })

    it('share sessions as workers of pm2', async () => {
      const { start, signIn } = startDomain()
      vi.stubEnv('NODE_APP_INSTANCE', '0')
      onTestFinished(() => void vi.unstubAllEnvs())
      const [one, other] = [await start(), await start()]
      one.skip(1)
      expect(await answer(other, await signIn(one))).toBe(200)
    })

    it('share no session with an app that has a database, in either direction', async () => {
      const { start, signIn } = startDomain()
      const [inMemory, inDatabase] = [await signIn(await start()), await signIn(await start({ store: database() }))]
      expect(await answer(await start({ store: database() }), inMemory)).toBe(OTHER_APP)
      expect(await answer(await start(), inDatabase)).toBe(OTHER_APP)
    })
  })
})

describe('apps that were given one session.secret', () => {
  it('share sessions and roles over one store or in memory, and not over two databases', async () => {
    const store = database()
    const login = await startApp('node:http', { store })
    const other = await startApp('node:http', { store, roles: { editor: () => false } })
    const cookie = await login.signIn()
    expect((await other.get('/edit', { cookie })).status).toBe(200)
    expect(await answer(await startApp('node:http', { store: database() }), cookie)).toBe(OTHER_APP)

    const [one, second] = [await startApp('node:http'), await startApp('node:http')]
    one.skip(1)
    expect(await answer(second, await one.signIn())).toBe(200)
  })

  it('take no session by a mechanism that they do not offer', async () => {
    const login = await startApp('node:http', { fallback: { allowHttp: true } })
    const cookies = [
      await login.signIn(),
      (await ntlmSignIn(login.send, alice)).cookie,
      (await login.send('/auth/login', form({ username: 'alice', password: alice.password }))).cookie,
    ]
    const answers = async (options: object) => {
      const app = await startApp('node:http', options)
      return [await answer(app, cookies[0]), await answer(app, cookies[1]), await answer(app, cookies[2])]
    }
    expect(await answers({ kerberos: undefined })).toEqual([OTHER_APP, 200, 200])
    expect(await answers({ ntlm: undefined, fallback: { verifier: accounts() } })).toEqual([200, OTHER_APP, 200])
    expect(await answers({ fallback: { form: false } })).toEqual([200, 200, OTHER_APP])
  })

  it('take no session of a realm that they do not list', async () => {
    const login = await startApp('node:http')
    const cookie = await login.signIn()
    const { keytab } = login.realm
    const answerWith = async (options: object) => answer(await startApp('node:http', options), cookie)
    expect(await answerWith({ realms: ['corp.test.'] })).toBe(200)
    expect(await answerWith({ realms: ['OTHER.TEST'] })).toBe(OTHER_APP)
    expect(await answerWith({ kerberos: { keytab, realms: ['OTHER.TEST'] } })).toBe(OTHER_APP)
  })

  it('do not end a session because they ask the directory for other things than the app that issued it', async () => {
    const { domain, realm, held } = standInDomain()
    const session = { secret: SECRET }
    const login = await startApp('node:http', { domain: domain(), session, onSignIn: () => true })
    const other = await startApp('node:http', { domain: domain(), session })
    const { cookie } = await login.get('/me', realm.as('alice'))
    const before = held.questions
    other.skip(6 * MINUTE)
    expect([await answer(other, cookie), held.questions]).toEqual([200, before + 1])
  })
})

describe('a revocation by an app with short sessions', () => {
  async function startBoth() {
    let skipped = 0
    const clock = () => Date.now() + skipped
    const store = database()
    const start = (maxAge: number) => startApp('node:http', { store, clock, session: { maxAge, idleTimeout: maxAge } })
    const [short, long] = [await start(HOUR), await start(8 * HOUR)]
    /** What a process with long sessions says that starts once the store has dropped all that has expired. */
    async function later(cookie: string) {
      skipped += 62 * MINUTE
      await short.controls.revokeUser('someone else')
      return answer(await start(8 * HOUR), cookie)
    }
    return { short, long, store, later }
  }

  it.each([
    ['revokeUser()', (app: App) => app.controls.revokeUser('alice')],
    ['revokeUser() with tickets', (app: App) => app.controls.revokeUser('alice', { tickets: true })],
    ['a logout', signOut],
  ])('holds for an app with long ones, which was not running: %s', async (_, end) => {
    const { short, long, later } = await startBoth()
    const [alices, bobs] = [await long.signIn(), await long.signIn('bob')]
    await long.close()
    await end(short, alices)
    expect([await later(alices), await later(bobs)]).toEqual(['401 ERR_SESSION_REVOKED', 200])
  })

  it('holds for an earlier cookie of that browser, which lasts longer than the one that signed out', async () => {
    const { short, long, later } = await startBoth()
    const first = await long.signIn()
    await long.close()
    await signOut(short, (await short.get('/me', { cookie: first, ...short.realm.as('alice') })).cookie)
    expect(await later(first)).toBe('401 ERR_SESSION_REVOKED')
  })

  it('is made longer by the other app, when an earlier release wrote it for an hour only', async () => {
    const { long, store, later } = await startBoth()
    const cookie = await long.signIn()
    const at = Date.now()
    await store.revoke({ subject: 'user:alice', at, until: at + HOUR })
    const stored = async () => (await store.revocations()).entries
    await expect.poll(stored, PATIENCE).toContainEqual({ subject: 'user:alice', at, until: at + 8 * HOUR })
    expect(await later(cookie)).toBe('401 ERR_SESSION_REVOKED')
  })
})
