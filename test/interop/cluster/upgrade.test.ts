import { randomUUID } from 'node:crypto'
import {
  decodeNegTokenResp,
  encodeMechTypes,
  encodeNegTokenInit,
  encodeNegTokenResp,
  Oid,
} from '@integrated-auth/protocols/spnego'
import { redisStore } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { accounts, alice, bob, ENGINEERING, MINUTE, startApp } from '../../support/app.ts'
import { header, tokenOf } from '../../support/http.ts'
import { answer, ntlmAuthorization, ntlmSignIn, TYPE1 } from '../../support/ntlm.ts'
import { has } from '../../support/programs.ts'
import { type Redis, startRedis } from '../../support/redis.ts'
import { hasRelease, loadRelease, RELEASES, type Release } from '../../support/released.ts'

const PATIENTLY = { timeout: 30_000 }
const smith = { name: 'j.smith', password: 'Smith-password-1' }

describe.skipIf(!RELEASES.every(hasRelease) || !has('redis-server')).each(RELEASES)(
  'a node of the release %s beside one of today',
  (commit) => {
    let redis: Redis
    let release: Release
    beforeAll(async () => {
      ;[redis, release] = await Promise.all([startRedis(), loadRelease(commit)])
    })
    afterAll(() => Promise.all([redis.dispose(), release.dispose()]))

    async function startBoth() {
      const settings = { prefix: randomUUID(), timeout: 30_000 }
      const today = await startApp(
        'fastify',
        { store: redisStore(await redis.connect(), settings), ntlm: { verifier: accounts([smith]) } },
        { trustProxy: true },
      )
      const old = await release.startApp({
        kerberos: { keytab: today.realm.keytab },
        ntlm: { verifier: release.localAccounts({ realm: 'CORP.TEST', accounts: [alice, bob, smith] }) },
        roles: { editor: [ENGINEERING] },
        clock: today.clock,
        store: release.redisStore(await redis.connect(), settings),
      })
      return { today, old, realm: today.realm }
    }

    it('runs other code than today', () => {
      expect(release.redisStore).not.toBe(redisStore)
    })

    it("runs on a store that knows only that release's interface", async () => {
      const app = await startApp('node:http', { store: release.memoryStore(), throttle: { perAccountAndAddress: 1 } })
      const status = async (password: string) => (await ntlmSignIn(app.send, { ...alice, password })).status
      expect([await status('wrong'), await status(alice.password)]).toEqual([401, 429])
      await app.controls.unlock('alice')
      const { cookie } = await ntlmSignIn(app.send, alice)
      expect((await app.get('/me', { cookie })).status).toBe(200)
      await app.send('/auth/session', { method: 'DELETE', headers: { cookie } })
      expect((await app.get('/me', { cookie })).status).toBe(401)
    })

    it('still knows the address at which that release saw a user', async () => {
      const { old, today } = await startBoth()
      const from = (address: string) => ({ headers: { 'x-forwarded-for': address } })
      await ntlmSignIn(old.send, smith, from('2001:db8::1'))
      for (let n = 0; n < 20; n++) await ntlmSignIn(today.send, { ...smith, password: 'wrong' }, from(`192.0.2.${n}`))
      expect((await ntlmSignIn(today.send, smith, from('2001:db8:1::1'))).status).toBe(429)
      expect((await ntlmSignIn(today.send, smith, from('2001:db8::1'))).status).toBe(200)
    })

    describe.each([
      ['old', 'today'],
      ['today', 'old'],
    ])('from %s to %s', (one, other) => {
      it('refuses a ticket that was used', async () => {
        const nodes = await startBoth()
        const headers = nodes.realm.as('alice')
        expect((await nodes[one].send('/me', { headers })).status).toBe(200)
        expect((await nodes[other].send('/me', { headers })).status).toBe(401)
      })

      it('opens cookies whole, also with groups that are in the store', async () => {
        const nodes = await startBoth()
        const groupSids = Array.from({ length: 1000 }, (_, n) => `S-1-5-21-1-2-3-${2000 + n * 20_000}`)
        const replies = [
          await nodes[one].send('/me', { headers: nodes.realm.as('alice') }),
          await nodes[one].send('/me', { headers: nodes.realm.as({ name: 'many', groupSids }) }),
          await ntlmSignIn(nodes[one].send, bob),
        ]
        expect(replies[1].cookie).toContain('.~')
        for (const { status, cookie, json } of replies) {
          const reply = await nodes[other].send('/me', { headers: { cookie } })
          // The released nodes know no kind.
          const [issued, opened] = [json, reply.json].map(({ identity }) => ({ kind: 'person', ...identity }))
          expect([status, reply.status, opened]).toEqual([200, 200, issued])
        }
      })

      it('carries a logout and revokeUser(), and leaves other sessions', async () => {
        const nodes = await startBoth()
        const signIn = async (name: string) =>
          (await nodes[other].send('/me', { headers: nodes.realm.as(name) })).cookie
        const cookies = [await signIn('alice'), await signIn('bob'), await signIn('alice')]
        const statuses = () =>
          Promise.all(cookies.map(async (cookie) => (await nodes[other].send('/me', { headers: { cookie } })).status))
        await nodes.today.controls.revokeUser('carol', { tickets: true })
        await nodes[one].send('/auth/session', { method: 'DELETE', headers: { cookie: cookies[0] } })
        await expect.poll(statuses, PATIENTLY).toEqual([401, 200, 200])
        await nodes[one].controls.revokeUser('CORP\\bob')
        await expect.poll(statuses, PATIENTLY).toEqual([401, 401, 200])
      })

      it.skipIf(commit === '488e08f')('carries a revocation of tickets, and unlock()', async () => {
        const nodes = await startBoth()
        const cached = () => nodes.realm.as('bob', { ticket: { authTime: Date.now() - 60_000 } })
        const status = async () => (await nodes[other].send('/me', { headers: cached() })).status
        expect(await status()).toBe(200)
        await nodes[one].controls.revokeUser('bob', { tickets: true })
        await expect.poll(status, PATIENTLY).toBe(401)
        for (let n = 0; n < 5; n++) await ntlmSignIn(nodes[other].send, { ...alice, password: 'wrong' })
        await nodes[one].controls.unlock('alice')
        expect((await ntlmSignIn(nodes[other].send, alice)).status).toBe(200)
      })

      it("renews the other's cookie, which then still opens there", async () => {
        const nodes = await startBoth()
        const { cookie } = await nodes[one].send('/me', { headers: nodes.realm.as('alice') })
        nodes.today.skip(2 * MINUTE)
        const renewed = (await nodes[other].send('/me', { headers: { cookie } })).cookie
        expect(renewed).toContain('=ia1.')
        expect((await nodes[one].send('/me', { headers: { cookie: renewed } })).status).toBe(200)
      })

      it('answers an NTLM challenge, once', async () => {
        const nodes = await startBoth()
        const headers = { authorization: await ntlmAuthorization(nodes[one].send, alice) }
        expect((await nodes[other].send('/me', { headers })).json.identity.name).toBe('alice')
        for (const node of [one, other]) expect((await nodes[node].send('/me', { headers })).status).toBe(401)
      })

      it('takes three legs of SPNEGO in turns', async () => {
        const nodes = await startBoth()
        const mechTypes = [Oid.negoEx, Oid.ntlm]
        const leg = (node: string, token: Buffer) =>
          nodes[node].send('/me', { headers: { authorization: header('Negotiate', token) } })
        await leg(one, encodeNegTokenInit({ mechTypes }))
        const second = await leg(other, encodeNegTokenResp({ responseToken: TYPE1 }))
        const { type3, security } = answer(decodeNegTokenResp(tokenOf(second)).responseToken!, alice)
        const mechListMic = security.getMechListMic(encodeMechTypes(mechTypes))
        expect((await leg(one, encodeNegTokenResp({ responseToken: type3, mechListMic }))).status).toBe(200)
      })

      it('counts failed guesses', async () => {
        const nodes = await startBoth()
        for (let n = 0; n < 5; n++) await ntlmSignIn(nodes[one].send, { ...alice, password: 'wrong' })
        const status = async (user: typeof alice) => (await ntlmSignIn(nodes[other].send, user)).status
        expect([await status(alice), await status(bob)]).toEqual([429, 200])
      })
    })
  },
)
