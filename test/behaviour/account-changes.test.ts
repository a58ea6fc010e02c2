// A person is a SID: sessions and revocations follow an account through changes of its name and attributes.
import { AuthError, localAccounts, memoryStore } from 'integrated-auth'
import { testDomain } from 'integrated-auth/testing'
import { describe, expect, it, vi } from 'vitest'
import { type App, ENGINEERING, MINUTE, SECRET, startApp } from '../support/app.ts'
import { ALICE_SID, DOMAIN_USERS, memoryDirectory } from '../support/directory.ts'
import { ntlmSignIn } from '../support/ntlm.ts'

const RECHECK = 5 * MINUTE
const REVOKED = '401 ERR_SESSION_REVOKED'
const NEWCOMER = {
  name: 'alice',
  sid: 'S-1-5-21-1-2-3-1002',
  domain: 'CORP',
  disabled: false,
  groupSids: [DOMAIN_USERS],
}

async function start(options = {}, held = memoryDirectory()) {
  Object.assign(held.alice, { upn: 'alice@corp.test', attributes: { department: 'HR', floors: ['1', '2'] } })
  const app = await startApp('node:http', { directory: held.directory, session: { recheck: RECHECK }, ...options })
  const authTime = Date.now() - MINUTE
  /** From the cache of alice's computer, so it has the name that she had when she logged on. */
  const ticket = () =>
    app.realm.as({ name: 'alice', sid: ALICE_SID, groupSids: [ENGINEERING] }, { ticket: { authTime } })
  return { app, held, ticket, cookie: (await app.get('/me', ticket())).cookie }
}

/** The identity, or the status and the code. */
async function answer(app: App, headers) {
  const { status, json } = await app.get('/me', headers)
  return status === 200 ? json.identity : `${status} ${app.code()}`
}

describe('a renamed account', () => {
  it('loses its session, and its cached ticket gives the new name while another person has the old', async () => {
    const { app, held, ticket, cookie } = await start()
    held.alice.name = 'kim'
    held.entries.push(NEWCOMER)
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toBe(REVOKED)
    expect(await answer(app, ticket())).toMatchObject({ principal: 'kim@CORP.TEST', sid: ALICE_SID })
    const newcomer = app.realm.as({ name: 'alice', sid: NEWCOMER.sid })
    expect(await answer(app, newcomer)).toMatchObject({ principal: 'alice@CORP.TEST', sid: NEWCOMER.sid, roles: [] })
  })

  it("does not keep its ticket's UPN, which may be another person's by now", async () => {
    const { app, held, ticket } = await start({ session: {} })
    Object.assign(held.alice, { name: 'kim', upn: undefined })
    expect(await answer(app, ticket())).not.toHaveProperty('upn')
    held.alice.upn = 'kim@corp.test'
    expect(await answer(app, ticket())).toMatchObject({ name: 'kim', upn: 'kim@corp.test' })
  })

  it('signs in under the new name at once, though the last answer of the directory has the old', async () => {
    const { app, held } = await start()
    held.alice.name = 'kim'
    app.skip(2000)
    const ticket = app.realm.as({ name: 'kim', sid: ALICE_SID, groupSids: [ENGINEERING] })
    expect(await answer(app, ticket)).toMatchObject({ name: 'kim' })
  })

  it('keeps its session when only the letter case changes', async () => {
    const { app, held, cookie } = await start()
    held.alice.name = 'Alice'
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toMatchObject({ name: 'alice' })
  })

  it.each([
    'kim',
    'KIM',
    'CORP\\kim',
    'corp.test\\kim',
    'kim@CORP.TEST',
    'kim@corp',
    'kim@corp.test.',
    'k.lee@mail.test',
    ALICE_SID,
  ])('is ended at once by revokeUser(%j), before any recheck', async (name) => {
    const { app, held, cookie } = await start()
    held.alice.name = 'kim'
    held.directory.sidOf = async (upn) => (upn === 'k.lee@mail.test' ? ALICE_SID : undefined)
    for (const other of ['OTHER\\kim', 'kim@OTHER.TEST', 'kimberly']) await app.controls.revokeUser(other)
    expect(await answer(app, { cookie })).toMatchObject({ name: 'alice' })
    await app.controls.revokeUser(name)
    expect(await answer(app, { cookie })).toBe(REVOKED)
  })

  it("is ended by its new UPN, also where that reads like another account's principal", async () => {
    const { app, held, cookie } = await start()
    held.entries.push({ ...NEWCOMER, name: 'kim' })
    held.directory.sidOf = async (upn) => (upn === 'kim@corp.test' ? ALICE_SID : undefined)
    await app.controls.revokeUser('kim@corp.test')
    expect(await answer(app, { cookie })).toBe(REVOKED)
  })

  it('does not escape a revocation of its tickets that came before the rename', async () => {
    const { app, held, ticket } = await start()
    await app.controls.revokeUser('alice', { tickets: true })
    held.alice.name = 'kim'
    app.skip(RECHECK)
    expect(await answer(app, ticket())).toBe('401 ERR_KRB_TICKET_REVOKED')
  })

  it('is found by its new name in a testDomain() too', async () => {
    const domain = testDomain({ realm: 'CORP.TEST' })
    const app = await startApp('node:http', { domain })
    const { cookie } = await app.get('/me', domain.as({ name: 'pat', sid: ALICE_SID }))
    domain.as({ name: 'kim', sid: ALICE_SID })
    await app.controls.revokeUser('nobody@corp.test')
    expect(app.logs.filter(({ message }) => message.includes('nobody'))).toEqual([])
    expect(await answer(app, { cookie })).toMatchObject({ name: 'pat' })
    await app.controls.revokeUser('kim')
    expect(await answer(app, { cookie })).toBe(REVOKED)
  })
})

describe('a changed attribute', () => {
  const byRole = { roles: { hr: (user) => user.attributes?.department === 'HR' } }
  const byHook = { onSignIn: (user) => ({ roles: user.attributes?.department === 'HR' ? ['hr'] : [] }) }

  it.each([
    ['a role function', byRole],
    ['onSignIn', byHook],
  ])('takes a role that %s gave, and gives it back, within recheck', async (_, options) => {
    const { app, held, ticket, cookie } = await start({ roles: { hr: [] }, ...options })
    app.skip(RECHECK)
    expect((await answer(app, { cookie })).roles).toEqual(['hr'])
    held.alice.attributes.department = 'Sales'
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toBe(REVOKED)
    const second = await app.get('/me', ticket())
    expect(second.json.identity.roles).toEqual([])
    held.alice.attributes.department = 'HR'
    app.skip(RECHECK)
    expect(await answer(app, { cookie: second.cookie })).toBe(REVOKED)
    expect((await answer(app, ticket())).roles).toEqual(['hr'])
  })

  it.each([
    ['a cleared attribute', { attributes: { floors: ['1', '2'] } }, REVOKED, 'kept'],
    ['one more value', { attributes: { department: 'HR', floors: ['1', '2', '3'] } }, REVOKED, 'kept'],
    ['the display name', { displayName: 'Kim' }, REVOKED, 'kept'],
    ['the mail address', { email: 'kim@corp.test' }, REVOKED, REVOKED],
    ['the UPN', { upn: 'kim@corp.test' }, REVOKED, REVOKED],
    ['the order of values', { attributes: { floors: ['2', '1'], department: 'HR' } }, 'kept', 'kept'],
  ])('such as %s counts where a role or an upstream can go by it', async (_, change, withFunction, without) => {
    const results = []
    for (const options of [byRole, {}]) {
      const { app, held, cookie } = await start(options)
      Object.assign(held.alice, change)
      app.skip(RECHECK)
      const result = await answer(app, { cookie })
      results.push(result.sid ? 'kept' : result)
    }
    expect(results).toEqual([withFunction, without])
  })

  it('is not seen in what onSignIn has put in the identity', async () => {
    const onSignIn = () => ({ email: 'own@app.test', displayName: 'Own', attributes: { department: 'Own' } })
    const { app, cookie } = await start({ onSignIn })
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toMatchObject({ email: 'own@app.test' })
  })

  it("is not seen in what another app's onSignIn has put in the identity", async () => {
    const held = memoryDirectory()
    const { cookie } = await start({ onSignIn: () => ({ attributes: { desk: 1 } }) }, held)
    const { app } = await start({ onSignIn: () => true }, held)
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toMatchObject({ attributes: { desk: 1 } })
  })

  it('ends a session that another app issued, where a role function here could go by it', async () => {
    const held = memoryDirectory()
    const { cookie } = await start({}, held)
    const { app } = await start({ ...byRole, session: { secret: SECRET, recheck: RECHECK } }, held)
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toMatchObject({ name: 'alice' })
    held.alice.attributes.department = 'Sales'
    app.skip(RECHECK)
    expect(await answer(app, { cookie })).toBe(REVOKED)
  })
})

describe('revokeUser()', () => {
  it.each([
    ['ΝΙΚΟΣ.Π', 'νικος.π'],
    ['ΝΙΚΟΣ.Π', 'νικοσ.π'],
    ['νικος', 'ΝΙΚΟΣ@CORP.TEST'],
    ['ΝΙΚΟΣ', 'CORP\\νικοσ'],
    ['Jürgen', 'JU\u0308RGEN'],
    ['İpek', 'İPEK'],
    ['bob', 'bob@CORP'],
    ['bob', 'BOB@corp.test.'],
    ['bob', 'corp.test\\bob'],
    ['bob', 'corp.test.\\bob'],
    ['bob', 'CORP/bob'],
    ['bob', 'CORP\\bob@corp.test'],
    ['bob', ' bob \n'],
    ['bob', 's-1-5-21-1-2-3-1002'],
  ])('ends the session of %s when given %j, with no directory', async (name, typed) => {
    const app = await startApp('node:http')
    const [cookie, others] = [await app.signIn({ name, sid: NEWCOMER.sid }), await app.signIn()]
    await app.controls.revokeUser(typed)
    expect([await answer(app, { cookie }), (await answer(app, { cookie: others })).name]).toEqual([REVOKED, 'alice'])
  })

  it('matches a name that signs in by NTLM, and not the same name in another domain', async () => {
    const login = { name: 'bob@HEAD', password: 'A-password-1' }
    const verifier = localAccounts({ realm: 'CORP.TEST', domain: 'HEAD', accounts: [{ ...login, name: 'bob' }] })
    const app = await startApp('node:http', { ntlm: { verifier } })
    const { cookie } = await ntlmSignIn(app.send, login)
    for (const other of ['bob@OTHER', 'OTHER\\bob']) await app.controls.revokeUser(other)
    expect(await answer(app, { cookie })).toMatchObject({ name: 'bob' })
    await app.controls.revokeUser(login.name)
    expect(await answer(app, { cookie })).toBe(REVOKED)
  })

  it('goes by the name while the directory is down, and says so', async () => {
    const { app, held, cookie } = await start()
    held.down = true
    await app.controls.revokeUser('alice')
    expect(await answer(app, { cookie })).toBe(REVOKED)
    const warning = {
      level: 'warn',
      message: expect.stringContaining('by the name alone'),
      remedy: expect.stringContaining('SID'),
    }
    expect(app.logs).toContainEqual(expect.objectContaining(warning))
  })

  it('rejects when the store is down, and has ended the renamed account here by then', async () => {
    const store = memoryStore()
    const { app, held, cookie } = await start({ store })
    held.alice.name = 'kim'
    vi.spyOn(store, 'revoke').mockRejectedValue(new AuthError('ERR_STORE_UNAVAILABLE', 'The store is down'))
    await expect(app.controls.revokeUser('kim')).rejects.toThrow('The store is down')
    expect(await answer(app, { cookie })).toBe(REVOKED)
  })
})

it('refuses the very request that signs in, if the account is disabled while onSignIn runs', async () => {
  const onSignIn = vi.fn()
  const { app, held, ticket, cookie } = await start({ onSignIn })
  onSignIn.mockImplementation(async () => {
    held.alice.disabled = true
    app.skip(RECHECK)
    await app.get('/me', { cookie })
  })
  expect(await answer(app, ticket())).toMatch(/ERR_ACCOUNT_DISABLED$/)
})
