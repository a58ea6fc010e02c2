// Redis, or a store of the app's own, loses revocations while nodes run.
import { AuthError, memoryStore, redisStore, type Store } from 'integrated-auth'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { type App, MINUTE, startApp } from '../../support/app.ts'
import { has } from '../../support/programs.ts'
import { startRedis } from '../../support/redis.ts'
import { PATIENTLY } from './deployments.ts'

const REVOKED = '401 ERR_SESSION_REVOKED'
const down = () => Promise.reject(new AuthError('ERR_STORE_UNAVAILABLE', 'The store is down'))
const signOut = (app: App, cookie: string) => app.send('/auth/session', { method: 'DELETE', headers: { cookie } })
const warnings = (app: App) => app.logs.filter(({ message }) => message.includes('has lost revocations'))

async function answer(app: App, headers) {
  const { status } = await app.get('/me', headers)
  return status === 200 ? 200 : `${status} ${app.code()}`
}

/** Waits until the node has asked the store for news twice more, so that one whole round lies in between. */
async function nextRound(store: Store) {
  const reads = vi.spyOn(store, 'revocations')
  await vi.waitUntil(() => reads.mock.calls.length > 2, PATIENTLY)
  reads.mockRestore()
}

describe.skipIf(!has('redis-server'))('a Redis that loses its data', () => {
  async function start() {
    const redis = await startRedis()
    onTestFinished(() => redis.dispose())
    const open = async () => redisStore(await redis.connect(), { timeout: 30_000 })
    const store = await open()
    const app = await startApp('node:http', { store })
    const [signedOut, revoked, live] = [await app.signIn(), await app.signIn('bob'), await app.signIn()]
    await signOut(app, signedOut)
    await app.controls.revokeUser('bob')
    await nextRound(store)
    const join = async () => startApp('node:http', { store: await open(), kerberos: { keytab: app.realm.keytab } })
    const answers = async (node: App) => [
      await answer(node, { cookie: signedOut }),
      await answer(node, { cookie: revoked }),
      await answer(node, { cookie: live }),
    ]
    return { redis, client: await redis.connect(), store, app, join, answers, live }
  }

  it('at a restart is noticed and logged, and gets its revocations back for a process that starts later', async () => {
    const { redis, app, join, answers } = await start()
    await app.controls.revokeUser('carol', { tickets: true })
    await redis.stop()
    await redis.start()
    await expect
      .poll(() => warnings(app), PATIENTLY)
      .toMatchObject([{ level: 'warn', remedy: expect.stringContaining('appendonly') }])
    const later = await join()
    await expect.poll(() => answers(later), PATIENTLY).toEqual([REVOKED, REVOKED, 200])
    const cached = app.realm.as('carol', { ticket: { authTime: Date.now() - 10 * MINUTE } })
    expect(await answer(later, cached)).toBe('401 ERR_KRB_TICKET_REVOKED')
  })

  it('lets no earlier session into a new process until every revocation is back', async () => {
    const { client, store, join, answers, app } = await start()
    const write = store.revoke.bind(store)
    const writes = vi.spyOn(store, 'revoke')
    writes.mockImplementation((entry) => (entry.subject === 'user:bob' ? down() : write(entry)))
    await client.flushAll()
    await vi.waitUntil(() => writes.mock.calls.filter(([{ subject }]) => subject === 'user:bob').length > 1, PATIENTLY)
    const later = await join()
    expect(await answers(later)).toEqual([REVOKED, '401 ERR_SESSION_OTHER_APP', '401 ERR_SESSION_OTHER_APP'])

    writes.mockRestore()
    await expect.poll(() => answers(later), PATIENTLY).toEqual([REVOKED, REVOKED, 200])
    const { cookie } = await later.get('/me', app.realm.as('alice'))
    await expect.poll(() => answer(app, { cookie }), PATIENTLY).toBe(200)
  })

  it('gets them back once more when it loses them again before any node has read them', async () => {
    const { client, store, join, answers, app } = await start()
    const write = store.revoke.bind(store)
    const writes = vi.spyOn(store, 'revoke').mockImplementation(async (entry) => {
      await write(entry)
      if (!entry.subject.startsWith('list:')) return
      await client.flushAll()
      writes.mockRestore()
    })
    await client.flushAll()
    await vi.waitUntil(() => !vi.isMockFunction(store.revoke), PATIENTLY)
    const later = await join()
    await expect.poll(() => answers(later), { timeout: 20_000 }).toEqual([REVOKED, REVOKED, 200])
    expect(warnings(app)).toHaveLength(1)
  })

  it('gets back a revocation that it acknowledged and lost before any node could read it', async () => {
    const { store, join, answers, app, live } = await start()
    vi.spyOn(store, 'revoke').mockResolvedValueOnce()
    await signOut(app, live)
    const later = await join()
    await expect.poll(() => answers(later), PATIENTLY).toEqual([REVOKED, REVOKED, REVOKED])
  })

  it('gets back the latest ones when it goes back to an earlier state, as a replica may', async () => {
    const { client, join, answers } = await start()
    await client.zPopMax('integrated-auth:v1:revocations')
    await client.hDel('integrated-auth:v1:revoked', 'user:bob')
    const later = await join()
    await expect.poll(() => answers(later), PATIENTLY).toEqual([REVOKED, REVOKED, 200])
  })

  it('ends every session when no process is left that remembers the revocations', async () => {
    const { client, app, join, answers } = await start()
    await app.close()
    await client.flushAll()
    expect(await answers(await join())).toEqual(Array(3).fill('401 ERR_SESSION_OTHER_APP'))
  })

  it('is not seen where a later revocation has replaced the last one read', async () => {
    const { store, app } = await start()
    const { cursor } = await store.revocations()
    await app.controls.revokeUser('bob')
    expect(await store.revocations(cursor)).toMatchObject({ lost: false, entries: [{ subject: 'user:bob' }] })
    await nextRound(store)
    expect(warnings(app)).toEqual([])
  })
})

describe("a store of the app's own, which does not report a loss", () => {
  function ownStore() {
    let inner = memoryStore()
    const methods = ['add', 'set', 'get', 'take', 'increment', 'revoke']
    const store = Object.fromEntries(methods.map((name) => [name, (...args) => inner[name](...args)]))
    store.revocations = async (cursor) => ({ ...(await inner.revocations(cursor)), lost: undefined })
    return { store, empty: () => (inner = memoryStore()) }
  }

  it.each(['a minute', 'an outage'])('gets its revocations back after %s', async (cause) => {
    const { store, empty } = ownStore()
    const app = await startApp('node:http', { store })
    const [revoked, live] = [await app.signIn('bob'), await app.signIn()]
    await app.controls.revokeUser('bob')
    await nextRound(store)
    empty()
    if (cause === 'a minute') app.skip(MINUTE)
    else vi.spyOn(store, 'revocations').mockImplementationOnce(down)
    await expect.poll(() => warnings(app), { timeout: 20_000 }).toMatchObject([{ missing: 1 }])
    const later = await startApp('node:http', { store })
    await expect.poll(() => answer(later, { cookie: live }), PATIENTLY).toBe(200)
    expect(await answer(later, { cookie: revoked })).toBe(REVOKED)
  })

  it("lets other processes honour a node's sessions, though it lost that node's first write", async () => {
    const { store } = ownStore()
    vi.spyOn(store, 'revoke').mockResolvedValueOnce()
    const cookie = await (await startApp('node:http', { store })).signIn()
    const later = await startApp('node:http', { store })
    await expect.poll(() => answer(later, { cookie }), { timeout: 20_000 }).toBe(200)
  })

  it('gives no session while it cannot record a logout', async () => {
    const { store } = ownStore()
    const writes = vi.spyOn(store, 'revoke').mockImplementation(down)
    const app = await startApp('node:http', { store })
    expect(await answer(app, app.realm.as('alice'))).toBe('503 ERR_STORE_UNAVAILABLE')
    writes.mockRestore()
    await expect.poll(() => answer(app, app.realm.as('alice')), PATIENTLY).toBe(200)
  })
})
