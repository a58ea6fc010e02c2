import { AuthError } from 'integrated-auth'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { adapters, ENGINEERING, MINUTE, startApp } from '../support/app.ts'
import { DOMAIN_USERS, memoryDirectory } from '../support/directory.ts'

const roles = { editor: ['CORP\\Engineering'] }
const PATIENCE = { timeout: 30_000, interval: 50 }
const unavailable = () => Promise.reject(new AuthError('ERR_DC_UNAVAILABLE', 'No domain controller answers'))

/** Its names cannot be looked up until the test says so. */
function directoryThatIsDown() {
  const held = memoryDirectory()
  const sidOf = vi.fn<() => Promise<string | undefined>>(unavailable)
  return { held, sidOf, directory: { ...held.directory, sidOf } }
}

describe.each(adapters)('roles by name on %s, with no controller at start-up', (adapter) => {
  it('starts, gives sign-ins 503, and recovers', async () => {
    const { directory, sidOf } = directoryThatIsDown()
    const app = await startApp(adapter, { directory, roles })
    const refused = await app.get('/me', app.realm.as('alice'))
    expect([refused.status, refused.headers['retry-after'], refused.cookies]).toEqual([503, '5', []])
    const { ok, checks } = await app.controls.health()
    expect([ok, checks.at(-1)]).toMatchObject([false, { name: 'roles', code: 'ERR_DC_UNAVAILABLE' }])

    sidOf.mockResolvedValue(ENGINEERING)
    expect((await app.get('/edit', app.realm.as('alice'))).status).toBe(200)
    expect((await app.controls.health()).ok).toBe(true)
  })

  it('does not start with a name that the directory lacks', async () => {
    const { directory } = memoryDirectory()
    await expect(startApp(adapter, { directory, roles })).rejects.toThrow('has no group or user')
  })
})

describe('names in roles that are looked up late', () => {
  it('are logged as an error if unknown, with no request, and keep everybody out until they exist', async () => {
    const { directory, sidOf } = directoryThatIsDown()
    const app = await startApp('node:http', { directory, roles })
    sidOf.mockResolvedValue(undefined)
    const logged = { level: 'error', code: 'ERR_CONFIG', message: expect.stringContaining('has no group or user') }
    await vi.waitFor(() => expect(app.logs.at(-1)).toMatchObject(logged), PATIENCE)
    expect((await app.controls.health()).ok).toBe(false)
    const { status } = await app.get('/me', app.realm.as('alice'))
    expect([status, app.code(), app.handled]).toEqual([500, 'ERR_CONFIG', []])
    sidOf.mockResolvedValue(ENGINEERING)
    expect((await app.get('/edit', app.realm.as('alice'))).status).toBe(200)
  })

  it('let "Signing in without the directory" be logged only for a sign-in that goes on', async () => {
    const { held, directory, sidOf } = directoryThatIsDown()
    held.down = true
    const app = await startApp('node:http', { directory, roles })
    const signIn = async () => [
      (await app.get('/me', app.realm.as('alice'))).status,
      app.logs.filter(({ message }) => message.startsWith('Signing in without the directory')).length,
    ]
    expect(await signIn()).toEqual([503, 0])
    sidOf.mockResolvedValue(ENGINEERING)
    expect(await signIn()).toEqual([200, 1])
  })

  it.each([
    ['allow', 200],
    ['refuse', 503],
  ])('leave a session to whenDirectoryDown: %s', async (whenDirectoryDown, status) => {
    const { held, directory, sidOf } = directoryThatIsDown()
    const options = { directory, roles, session: { recheck: MINUTE, whenDirectoryDown } }
    sidOf.mockResolvedValueOnce(ENGINEERING)
    const cookie = await (await startApp('node:http', options)).signIn()
    held.down = true
    const restarted = await startApp('node:http', options)
    restarted.skip(2 * MINUTE)
    expect((await restarted.get('/edit', { cookie })).status).toBe(status)
  })

  it.each([
    ['that a role names ends the session once that is known', ENGINEERING, 401],
    ['that no role names ends no session', 'S-1-5-21-1-2-3-9999', 200],
  ])('a new group %s', async (_, gained, status) => {
    const { held, directory, sidOf } = directoryThatIsDown()
    const options = { directory, roles, session: { recheck: MINUTE } }
    held.alice.groupSids = [DOMAIN_USERS]
    sidOf.mockResolvedValueOnce(ENGINEERING)
    const cookie = await (await startApp('node:http', options)).signIn()
    held.alice.groupSids = [DOMAIN_USERS, gained]
    const restarted = await startApp('node:http', options)
    restarted.skip(2 * MINUTE)
    expect((await restarted.get('/me', { cookie })).status).toBe(200)
    sidOf.mockResolvedValue(ENGINEERING)
    await restarted.controls.health()
    expect((await restarted.get('/me', { cookie })).status).toBe(status)
  })
})

describe('a directory that is silent for longer than Fastify waits for a plugin', () => {
  it('lets the app start, and a fault that it then reports keeps everybody out', async () => {
    const { directory, sidOf } = directoryThatIsDown()
    sidOf.mockResolvedValue(ENGINEERING)
    let fail: (error: unknown) => void
    const starting = new Promise<void>((_, reject) => {
      fail = reject
    })
    onTestFinished(() => fail(new Error('The test has ended')))
    const app = await startApp('fastify', { directory: { ...directory, start: () => starting }, roles })
    const cookie = await app.signIn()
    expect((await app.get('/edit', { cookie })).status).toBe(200)

    fail!(new AuthError('ERR_LDAP_WRONG_DOMAIN', 'It serves another domain'))
    await vi.waitFor(() => expect(app.logs.at(-1)).toMatchObject({ level: 'error', code: 'ERR_LDAP_WRONG_DOMAIN' }))
    expect([(await app.get('/edit', { cookie })).status, (await app.controls.health()).ok]).toEqual([500, false])
  })
})
