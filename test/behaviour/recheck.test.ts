import { AuthError, memoryStore } from 'integrated-auth'
import { describe, expect, it, vi } from 'vitest'
import { type App, ENGINEERING, MINUTE, startApp } from '../support/app.ts'
import { DOMAIN_USERS, memoryDirectory } from '../support/directory.ts'

const RECHECK = 5 * MINUTE
const PATIENCE = { timeout: 20_000, interval: 50 }

async function start(session = {}, options = {}, held = memoryDirectory()) {
  const app = await startApp('node:http', {
    directory: held.directory,
    session: { recheck: RECHECK, ...session },
    ...options,
  })
  return {
    app,
    held,
    /** Lets most of the time pass, and waits until the directory has been asked in the background. */
    async recheck() {
      const before = held.questions
      app.skip(RECHECK * 0.75)
      await vi.waitUntil(() => held.questions > before, PATIENCE)
    },
  }
}

const status = async (app: App, headers, path = '/me') => (await app.get(path, headers)).status

describe('session.recheck', () => {
  it('needs a directory', async () => {
    await expect(startApp('node:http', { session: { recheck: RECHECK } })).rejects.toThrow(/needs a directory/)
  })

  it('is needed by whenDirectoryDown', async () => {
    await expect(start({ recheck: false, whenDirectoryDown: 'refuse' })).rejects.toThrow(/without session.recheck/)
  })
})

describe('an account that changes in the directory', () => {
  it.each([
    ['disabled', (held) => Object.assign(held.alice, { disabled: true }), 'ERR_ACCOUNT_DISABLED'],
    ['expired', (held) => Object.assign(held.alice, { expiresAt: 1 }), 'ERR_ACCOUNT_EXPIRED'],
    ['deleted', (held) => held.entries.pop(), 'ERR_ACCOUNT_UNKNOWN'],
  ])('once %s, gets in by neither cookie, bearer token nor cached ticket', async (_, change, code) => {
    const { app, held, recheck } = await start()
    const cached = () => app.realm.as('alice', { ticket: { authTime: Date.now() - MINUTE } })
    const cookie = await app.signIn()
    const { token } = (await app.send('/auth/session', { method: 'POST', headers: cached() })).json
    const ways = [() => ({ cookie }), () => ({ authorization: `Bearer ${token}` }), cached]
    await recheck()
    for (const headers of ways) expect(await status(app, headers())).toBe(200)

    change(held)
    await recheck()
    for (const headers of ways) expect([await status(app, headers()), app.code()]).toEqual([401, code])
  })

  it("loses a group's role, though a cached ticket still lists it, and keeps the rest", async () => {
    const { app, held, recheck } = await start()
    const cookie = await app.signIn()
    expect(await status(app, { cookie }, '/edit')).toBe(200)
    held.alice.groupSids = [DOMAIN_USERS]
    await recheck()
    expect(await status(app, { cookie }, '/edit')).toBe(401)
    expect([await status(app, app.realm.as('alice'), '/edit'), await status(app, app.realm.as('alice'))]).toEqual([
      403, 200,
    ])
  })

  it('gains a role with an old ticket, and keeps its session on joining a group that decides nothing', async () => {
    const { app, held, recheck } = await start()
    const reply = await app.get('/edit', app.realm.as({ name: 'alice', groupSids: [] }))
    expect(reply.status).toBe(200)
    held.alice.groupSids = [DOMAIN_USERS, ENGINEERING, 'S-1-5-21-1-2-3-2000']
    await recheck()
    expect(await status(app, { cookie: reply.cookie }, '/edit')).toBe(200)
  })

  it('does not get its old session back by being enabled again', async () => {
    const { app, held, recheck } = await start()
    const cookie = await app.signIn()
    held.alice.disabled = true
    await recheck()
    expect(await status(app, { cookie })).toBe(401)
    held.alice.disabled = false
    await recheck()
    expect([await status(app, { cookie }), await status(app, app.realm.as('alice'))]).toEqual([401, 200])
  })

  it('is refused at the first request on a node that has just started', async () => {
    const { app, held } = await start()
    const cookie = await app.signIn()
    const [control, restarted] = [
      await start({}, {}, memoryDirectory()),
      await start({}, { store: memoryStore() }, held),
    ]
    held.alice.disabled = true
    for (const node of [control, restarted]) node.app.skip(RECHECK)
    expect([await status(control.app, { cookie }), await status(restarted.app, { cookie })]).toEqual([200, 401])
  })
})

describe('a node whose last answer is old', () => {
  it('asks before it lets a session in', async () => {
    const { app, held } = await start()
    const cookie = await app.signIn()
    held.alice.disabled = true
    app.skip(2 * RECHECK)
    expect(await status(app, { cookie })).toBe(401)
  })
})

describe('a directory that hides groups', () => {
  it('still shuts out a disabled account', async () => {
    const { app, held, recheck } = await start()
    held.hidesGroups = true
    const cookie = await app.signIn()
    await recheck()
    expect(await status(app, { cookie }, '/edit')).toBe(200)
    held.alice.disabled = true
    await recheck()
    for (const headers of [{ cookie }, app.realm.as('alice')]) {
      expect([await status(app, headers), app.code()]).toEqual([401, 'ERR_ACCOUNT_DISABLED'])
    }
  })
})

describe('a question that hangs', () => {
  it("gives 503 under whenDirectoryDown: 'refuse', is logged, and is put again", async () => {
    const { app, held, recheck } = await start({ whenDirectoryDown: 'refuse' })
    const cookie = await app.signIn()
    held.hangsFor = 'alice'
    await recheck()
    expect(await status(app, { cookie })).toBe(200)
    app.skip(RECHECK * 0.3)
    expect(await status(app, { cookie })).toBe(503)
    held.hangsFor = ''
    await recheck()
    expect(await status(app, { cookie })).toBe(200)
    expect(app.logs.filter(({ message }) => message.startsWith('Accounts cannot be checked'))).toHaveLength(1)
  })

  it('holds up none about another user', async () => {
    const { app, held, recheck } = await start()
    held.entries.push({ name: 'bob', groupSids: [DOMAIN_USERS] })
    await app.signIn('bob')
    held.hangsFor = 'bob'
    await recheck()
    const cookie = await app.signIn()
    held.alice.disabled = true
    app.skip(RECHECK * 0.75)
    await expect.poll(() => status(app, { cookie }), PATIENCE).toBe(401)
  })
})

describe('the load on the directory', () => {
  it('grows with users, not with requests or sign-ins, and ends when they go idle', async () => {
    const { app, held, recheck } = await start()
    const cookie = await app.signIn()
    for (let n = 0; n < 20; n++) await Promise.all([app.get('/me', { cookie }), app.signIn()])
    expect(held.questions).toBe(1)
    await recheck()
    expect(held.questions).toBe(2)

    app.skip(30 * MINUTE)
    held.entries.push({ name: 'bob', groupSids: [DOMAIN_USERS] })
    await app.signIn('bob')
    await recheck()
    expect(held.questions).toBe(4)
  })
})

describe('while the directory is down', () => {
  it('keeps its last word in force, and says so once', async () => {
    const { app, held, recheck } = await start()
    const cached = () => app.realm.as('alice', { ticket: { authTime: Date.now() - MINUTE } })
    held.alice.groupSids = [DOMAIN_USERS]
    const { cookie } = await app.get('/me', cached())
    held.down = true
    await recheck()
    await recheck()
    expect([await status(app, { cookie }), await status(app, cached()), await status(app, cached(), '/edit')]).toEqual([
      200, 200, 403,
    ])
    expect(app.logs.filter(({ message }) => message.includes('cannot be checked again'))).toHaveLength(1)
  })

  it('keeps out a disabled user who has stayed away for hours', async () => {
    const { app, held, recheck } = await start()
    const ticket = { authTime: Date.now() - MINUTE }
    held.alice.disabled = true
    expect(await status(app, app.realm.as('alice', { ticket }))).toBe(401)
    app.skip(180 * MINUTE)
    held.down = true
    expect(await status(app, app.realm.as('bob'))).toBe(200)
    await recheck()
    expect([await status(app, app.realm.as('alice', { ticket })), app.code()]).toEqual([401, 'ERR_ACCOUNT_DISABLED'])
  })

  it("answers 503 under whenDirectoryDown: 'refuse', and takes the same cookie afterwards", async () => {
    const { app, held, recheck } = await start({ whenDirectoryDown: 'refuse' })
    const cookie = await app.signIn()
    held.down = true
    await recheck()
    expect(await status(app, { cookie })).toBe(200)
    await recheck()
    expect([await status(app, { cookie }), await status(app, app.realm.as('alice'))]).toEqual([503, 503])
    held.down = false
    await recheck()
    expect(await status(app, { cookie })).toBe(200)
  })
})

describe('while the directory is too busy', () => {
  it('tells old cookies and tickets to retry, and takes them afterwards', async () => {
    const { app, held } = await start()
    const cookie = await app.signIn()
    const lookup = vi.spyOn(held.directory, 'lookup').mockRejectedValue(new AuthError('ERR_OVERLOADED', 'Busy'))
    app.skip(2 * RECHECK)
    for (const headers of [{ cookie }, app.realm.as('alice')]) {
      const reply = await app.get('/me', headers)
      expect([reply.status, app.code()]).toEqual([503, 'ERR_OVERLOADED'])
      expect(Number(reply.headers['retry-after'])).toBeGreaterThan(0)
    }
    lookup.mockRestore()
    expect([await status(app, { cookie }), await status(app, app.realm.as('alice'))]).toEqual([200, 200])
  })
})

describe('a user of another domain', () => {
  it('keeps the session and the groups of the ticket', async () => {
    const { app, recheck } = await start({}, { realms: ['CORP.TEST', 'OTHER.TEST'] })
    const ticket = { client: { nameType: 1, components: ['alice'], realm: 'OTHER.TEST' } }
    const { cookie } = await app.get('/me', app.realm.as('alice', { ticket }))
    await recheck()
    expect(await status(app, { cookie }, '/edit')).toBe(200)
  })
})
