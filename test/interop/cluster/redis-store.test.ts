import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { redisStore } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { storeContract } from '../../../packages/core/src/store/fixtures/contract.ts'
import { accounts, alice, SECRET, startApp } from '../../support/app.ts'
import { form } from '../../support/http.ts'
import { has } from '../../support/programs.ts'
import { type Redis, startRedis } from '../../support/redis.ts'

describe.skipIf(!has('redis-server'))('redisStore()', () => {
  let redis: Redis
  beforeAll(async () => {
    redis = await startRedis()
  })
  afterAll(() => redis.dispose())

  storeContract(async (more) => redisStore(await redis.connect(), { prefix: randomUUID(), timeout: 30_000, ...more }))

  it('gives up on a frozen server, and goes on when it thaws', async () => {
    const store = redisStore(await redis.connect(), { timeout: 100 })
    onTestFinished(() => store.close!())
    redis.freeze()
    onTestFinished(() => redis.thaw())
    await expect(store.get('replay', 'x')).rejects.toMatchObject({ code: 'ERR_STORE_UNAVAILABLE', status: 503 })
    expect(await store.check!()).toMatchObject([{ ok: false, code: 'ERR_STORE_UNAVAILABLE' }])
    redis.thaw()
    await expect.poll(() => store.check!(), { timeout: 30_000 }).toMatchObject([{ ok: true }])
  })

  it('refuses when Redis is full, and warns of a Redis that would evict instead', async () => {
    const client = await redis.connect()
    const store = redisStore(client, { timeout: 30_000 })
    const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
    onTestFinished(async () => void (await client.configSet({ maxmemory: '0', 'maxmemory-policy': 'noeviction' })))
    await client.configSet('maxmemory', '1')
    await store.start!({ clock: Date.now, log })
    expect(log.warn).not.toHaveBeenCalled()
    await expect(store.add('replay', 'x', '', 1000)).rejects.toMatchObject({ code: 'ERR_STORE_FULL' })
    await client.configSet({ maxmemory: '1gb', 'maxmemory-policy': 'allkeys-lru' })
    await store.start!({ clock: Date.now, log })
    expect(log.warn).toHaveBeenCalledWith(expect.anything(), expect.stringContaining('noeviction'))
  })

  it('lets no password be tried while a full Redis could not count it', async () => {
    const client = await redis.connect()
    const verifier = accounts()
    const store = redisStore(client, { prefix: randomUUID(), timeout: 30_000 })
    const app = await startApp('node:http', { store, fallback: { verifier, allowHttp: true } })
    const status = async (password: string) =>
      (await app.send('/auth/login', form({ username: 'alice', password }))).status
    expect(await status(alice.password)).toBe(303)
    const verify = vi.spyOn(verifier, 'verify')
    onTestFinished(async () => void (await client.configSet('maxmemory', '0')))
    await client.configSet('maxmemory', '1')
    expect([await status('wrong'), await status(alice.password), verify.mock.calls.length]).toEqual([503, 503, 0])
  })

  it('reads a revocation that a new primary with a slow clock put before the cursor', async () => {
    const client = await redis.connect()
    const store = redisStore(client, { prefix: 'skewed', timeout: 30_000 })
    const at = Date.now()
    const lost = { score: (at + 60_000) * 1000, value: `${at} ${at + 600_000} session:lost` }
    await client.zAdd('skewed:v1:revocations', lost)
    const app = await startApp('node:http', { store })
    const cookie = await app.signIn()
    await client.del('skewed:v1:revocations')
    await client.zAdd('skewed:v1:revocations', { score: at * 1000, value: `${Date.now()} ${at + 600_000} user:alice` })
    await expect.poll(async () => (await app.get('/me', { cookie })).status, { timeout: 30_000 }).toBe(401)
    expect(app.code()).toBe('ERR_SESSION_REVOKED')
  })

  it.each(['eval', 'zadd', 'incr', 'hincrby', 'time', 'del'])('is not healthy for a user without %s', async (name) => {
    const client = await redis.connect()
    await client.sendCommand(['ACL', 'SETUSER', name, 'on', '>password', '~*', '+@all'])
    await client.auth({ username: name, password: 'password' })
    const store = redisStore(client, { prefix: randomUUID(), timeout: 30_000 })
    onTestFinished(() => store.close!())
    expect(await store.check!()).toMatchObject([{ ok: true }])
    await client.sendCommand(['ACL', 'SETUSER', name, `-${name}`])
    expect(await store.check!()).toMatchObject([{ ok: false, code: 'ERR_STORE_UNAVAILABLE' }])
  })

  it('keeps the revocations of two apps apart only under prefixes of their own', async () => {
    const start = async (prefix: string) =>
      startApp('node:http', { store: redisStore(await redis.connect(), { prefix, timeout: 30_000 }) })
    const [one, same, other] = [await start('wiki'), await start('wiki'), await start('shop')]
    const [sameCookie, otherCookie] = [await same.signIn(), await other.signIn()]
    await one.controls.revokeUser('alice')
    await expect.poll(async () => (await same.get('/me', { cookie: sameCookie })).status, { timeout: 30_000 }).toBe(401)
    expect((await other.get('/me', { cookie: otherCookie })).status).toBe(200)
  })

  it('sends a frozen server no more than 10,000 commands', async () => {
    const store = redisStore(await redis.connect(), { timeout: 30_000 })
    redis.freeze()
    onTestFinished(() => redis.thaw())
    const waiting = Promise.all(Array.from({ length: 10_000 }, () => store.get('replay', 'x')))
    await expect(store.get('replay', 'x')).rejects.toThrow('too many commands')
    redis.thaw()
    await waiting
    expect(await store.get('replay', 'x')).toBeUndefined()
  })

  it("takes its listener off the client at close(), and leaves the connection to the client's owner", async () => {
    const client = await redis.connect()
    const before = client.listenerCount('error')
    const store = redisStore(client)
    expect(client.listenerCount('error')).toBe(before + 1)
    await store.close!()
    expect([client.listenerCount('error'), await client.ping()]).toEqual([before, 'PONG'])
  })

  it('refuses sessions while Redis is down when told to, and on a node that has never reached it', async () => {
    const own = await startRedis()
    onTestFinished(() => own.dispose())
    const stores = [redisStore(await own.connect()), redisStore(await own.connect())]
    const strict = await startApp('node:http', {
      store: stores[0],
      session: { secret: SECRET, whenStoreDown: 'refuse' },
    })
    const cookie = await strict.signIn()
    await own.stop()
    const fresh = await startApp('node:http', { store: stores[1] })
    const statuses = async () => [
      (await strict.get('/me', { cookie })).status,
      (await fresh.get('/me', { cookie })).status,
    ]
    await expect.poll(statuses, { timeout: 30_000 }).toEqual([503, 503])
    await own.start()
    await expect.poll(statuses, { timeout: 30_000 }).toEqual([200, 200])
  })

  it('reads the entries of format version 1', async () => {
    const fixture = JSON.parse(readFileSync(new URL('./fixtures/redis-v1.json', import.meta.url), 'utf8'))
    const client = await redis.connect()
    for (const command of fixture.commands) await client.sendCommand(command)
    const store = redisStore(client, { prefix: 'fixture', timeout: 30_000 })
    const app = await startApp('node:http', { store, clock: () => fixture.now, kerberos: { keytab: fixture.keytab } })
    for (const { what, headers, status, code, groups } of fixture.requests) {
      const reply = await app.send('/me', { headers })
      expect([reply.status, reply.json.identity?.groupSids.length], what).toEqual([status, groups])
      if (code) expect(app.code(), what).toBe(code)
    }
  })
})
