// The keyPrefix of a `redis` client, which the earlier releases ignored.
import { randomUUID } from 'node:crypto'
import { redisStore } from 'integrated-auth'
import { Redis as IoRedis } from 'ioredis'
import { createClient, createClientPool, createCluster } from 'redis'
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest'
import { storeContract } from '../../../packages/core/src/store/fixtures/contract.ts'
import { type App, alice, bob, ENGINEERING, startApp } from '../../support/app.ts'
import { ntlmAuthorization, ntlmSignIn } from '../../support/ntlm.ts'
import { has } from '../../support/programs.ts'
import { type Redis, startRedis } from '../../support/redis.ts'
import { hasRelease, loadRelease, type Release } from '../../support/released.ts'
import { expectShared, owned, PATIENTLY, startCluster, startPair } from './deployments.ts'

const settings = { timeout: 30_000 }
const status = async (app: Pick<App, 'send'>, headers) => (await app.send('/me', { headers })).status

describe.skipIf(!has('redis-server'))('a client with a keyPrefix', () => {
  let redis: Redis
  let admin: Awaited<ReturnType<Redis['connect']>>
  beforeAll(async () => {
    redis = await startRedis('user hr on >password ~hr:* +@all')
    admin = await redis.connect()
  })
  afterAll(() => redis.dispose())
  beforeEach(() => admin.flushAll())

  const connect = (options = {}, create = createClient) =>
    owned(create({ url: redis.url, keyPrefix: 'hr:', ...options })).connect()
  const open = async (options = {}, create = createClient) => redisStore(await connect(options, create), settings)

  storeContract(async (more) => redisStore(await connect(), { prefix: randomUUID(), ...settings, ...more }))

  it.each([
    ['a plain client', {}, createClient],
    ['a pool', {}, createClientPool],
    ['a prefix given as bytes', { keyPrefix: Buffer.from('hr:') }, createClient],
    ['a user whose ACL allows only that prefix', { username: 'hr', password: 'password' }, createClient],
  ])('keeps every key under it, for %s', async (_, options, create) => {
    const pair = await startPair(await open(options, create), await open(options, create))
    await expectShared(pair)
    const keys = await admin.keys('*')
    expect(keys).toContain('hr:integrated-auth:v1:revocations')
    expect(keys.filter((key) => !key.startsWith('hr:integrated-auth:v1:'))).toEqual([])
    expect(pair.flatMap(({ logs }) => logs).filter(({ level }) => level === 'error')).toEqual([])
  })

  it('shares its keys with an ioredis client of the same keyPrefix', async () => {
    const other = redisStore(owned(new IoRedis(redis.url, { keyPrefix: 'hr:' })), settings)
    await expectShared(await startPair(await open(), other))
  })

  it('takes the hash tag of a cluster from it', async () => {
    const cluster = await startCluster(2)
    onTestFinished(() => cluster.dispose())
    const rootNodes = [{ url: cluster.nodes[0].url }]
    const store = async () =>
      redisStore(await owned(createCluster({ rootNodes, keyPrefix: '{hr}:' })).connect(), settings)
    await expectShared(await startPair(await store(), await store()))
  })

  it('shares no session with an app that has another keyPrefix, or none', async () => {
    const others = [
      await startApp('node:http', { store: await open({ keyPrefix: undefined }) }),
      await startApp('node:http', { store: await open({ keyPrefix: 'shop:' }) }),
    ]
    const app = await startApp('node:http', { store: await open() })
    const cookie = await app.signIn()
    for (const other of others) {
      expect([await status(other, { cookie }), await status(app, { cookie: await other.signIn() })]).toEqual([401, 401])
    }
    expect(await status(app, { cookie })).toBe(200)
  })

  it('does not take a failure to read the earlier entries for their absence', async () => {
    const client = await connect()
    const store = redisStore(client, settings)
    await admin.set('integrated-auth:v1:replay:used', '1')
    vi.spyOn(client, 'sendCommand').mockRejectedValueOnce(new Error('LOADING Redis is loading the dataset'))
    await expect(store.add('replay', 'used', '1', 1000)).rejects.toMatchObject({ status: 503 })
    expect(await store.add('replay', 'used', '1', 1000)).toBe(false)
  })

  describe.skipIf(!hasRelease('2ebb865'))('after an upgrade', () => {
    let release: Release
    beforeAll(async () => {
      release = await loadRelease('2ebb865')
    })
    afterAll(() => release.dispose())

    it('loses nothing that the release stored without the prefix', async () => {
      const today = await startApp('fastify', { store: await open() })
      const { realm } = today
      const old = await release.startApp({
        kerberos: { keytab: realm.keytab },
        ntlm: { verifier: release.localAccounts({ realm: 'CORP.TEST', accounts: [alice, bob] }) },
        roles: { editor: [ENGINEERING] },
        store: release.redisStore(await connect(), settings),
      })
      const signIn = async (user) => ({ cookie: (await old.send('/me', { headers: realm.as(user) })).cookie })
      const groupSids = Array.from({ length: 1000 }, (_, n) => `S-1-5-21-1-2-3-${2000 + n * 20_000}`)
      const [signedOut, revoked, many] = [
        await signIn('alice'),
        await signIn('carol'),
        await signIn({ name: 'many', groupSids }),
      ]
      await old.send('/auth/session', { method: 'DELETE', headers: signedOut })
      await old.controls.revokeUser('carol')
      const used = realm.as('dave')
      await status(old, used)
      const pending = { authorization: await ntlmAuthorization(old.send, alice) }
      for (let n = 0; n < 4; n++) await ntlmSignIn(old.send, { ...bob, password: 'wrong' })
      expect(await admin.exists('integrated-auth:v1:revocations')).toBe(1)

      await expect.poll(() => status(today, revoked), PATIENTLY).toBe(401)
      expect([await status(today, signedOut), await status(today, many)]).toEqual([401, 200])
      expect([await status(today, used), today.code()]).toEqual([401, 'ERR_KRB_REPLAY'])
      expect([await status(today, pending), await status(today, pending)]).toEqual([200, 401])
      expect((await ntlmSignIn(today.send, { ...bob, password: 'wrong' })).status).toBe(401)
      expect((await ntlmSignIn(today.send, bob)).status).toBe(429)

      // The revocations are copies, so an ACL may shut the old keys away.
      const later = await startApp('fastify', { store: await open({ username: 'hr', password: 'password' }) })
      expect([await status(later, signedOut), await status(later, revoked)]).toEqual([401, 401])
    })
  })
})
