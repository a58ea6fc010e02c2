// What each release stored still opens. Never change the fixture of a release. To add one for today's code:
// RECORD=0.4.0 npx vitest run test/formats
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { withCredentialsFile } from '@integrated-auth/domain'
import { decodeNegTokenResp, encodeMechTypes, encodeNegTokenResp } from '@integrated-auth/protocols/spnego'
import * as exported from 'integrated-auth'
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest'
import { newFolder } from '../interop/active-directory/fixtures.ts'
import { type App, startApp } from '../support/app.ts'
import { header, tokenOf } from '../support/http.ts'
import { answer, TYPE1 } from '../support/ntlm.ts'
import { has } from '../support/programs.ts'
import { type Redis, startRedis } from '../support/redis.ts'
import { loadRelease, RELEASES } from '../support/released.ts'
import { from, logIn, MECH_TYPES, password, record, startOnCredentials, startOnRedis } from './record.ts'

const folder = join(import.meta.dirname, 'fixtures')
const today = { ...exported, startApp: (options) => startApp('fastify', options, { trustProxy: true }) }

describe.skipIf(!has('redis-server'))('stored formats', () => {
  let redis: Redis
  let client: Awaited<ReturnType<Redis['connect']>>
  beforeAll(async () => {
    redis = await startRedis()
    client = await redis.connect()
  })
  afterAll(() => redis.dispose())

  const name = process.env.RECORD
  if (name) {
    it(`are recorded as ${name}`, async () => {
      const release = RELEASES.includes(name) ? await loadRelease(name) : undefined
      onTestFinished(() => release?.dispose())
      const files = release ? await import(join(release.tree, 'packages/domain/src/index.ts')) : { withCredentialsFile }
      const fixture = await record(release ?? today, files.withCredentialsFile, client)
      writeFileSync(join(folder, `${name}.json`), `${JSON.stringify(fixture, null, 2)}\n`, { flag: 'wx' })
    })
  }

  describe.each(readdirSync(folder))('of %s', (file) => {
    const fixture = JSON.parse(readFileSync(join(folder, file), 'utf8'))
    const { cookies, tokens } = fixture
    let app: App
    beforeEach(async () => {
      await client.flushAll()
      for (const command of fixture.redis) await client.sendCommand(command)
      app = await startOnRedis(today, client, fixture.keytab)
    })

    async function result(headers, path = '/me') {
      const { status } = await app.get(path, headers)
      return status === 200 ? 200 : app.code()
    }

    it('give whole sessions, as cookies and as tokens, also with groups that are in the store', async () => {
      for (const [mechanism, { cookie, identity }] of Object.entries(fixture.sessions)) {
        expect(identity).toMatchObject({ mechanism, roles: ['editor'] })
        for (const headers of [{ cookie }, { authorization: `Bearer ${cookie.split('=')[1]}` }]) {
          expect((await app.get('/me', headers)).json.identity).toEqual({ kind: 'person', ...identity })
        }
      }
      expect(cookies.manyGroups).toContain('.~')
      expect((await app.get('/me', { cookie: cookies.manyGroups })).json.identity.groupSids).toHaveLength(521)
    })

    it('give a credentials file, and a session under its secret', async () => {
      const path = join(newFolder(), 'domain.json')
      writeFileSync(path, fixture.credentialsFile, { mode: 0o600 })
      const joined = await startOnCredentials(today, client, fixture.keytab, path)
      const { cookie, identity } = fixture.underCredentials
      expect(identity.principal).toBe('alice@CORP.TEST')
      expect((await joined.get('/me', { cookie })).json.identity).toEqual({ kind: 'person', ...identity })
    })

    it('keep a logout, a revoked user, revoked tickets and a used ticket', async () => {
      expect(await result({ cookie: cookies.signedOut })).toBe('ERR_SESSION_REVOKED')
      expect(await result({ cookie: cookies.revoked })).toBe('ERR_SESSION_REVOKED')
      expect(await result({ authorization: tokens.revoked })).toBe('ERR_KRB_TICKET_REVOKED')
      expect(await result({ authorization: tokens.used })).toBe('ERR_KRB_REPLAY')
      expect(await result({ authorization: tokens.unused })).toBe(200)
    })

    it('keep a browser from a silent sign-in, after a logout and after failures', async () => {
      const challenged = async (cookie = '') =>
        (await app.get('/me', { cookie, accept: 'text/html' })).challenges.includes('Negotiate')
      expect(await challenged()).toBe(true)
      expect([await challenged(cookies.signedOutState), await challenged(cookies.failuresState)]).toEqual([
        false,
        false,
      ])
    })

    it('let a password into a fresh route, once', async () => {
      const fresh = async () => (await app.get('/fresh', { cookie: fixture.sessions.password.cookie })).status
      expect([await fresh(), await fresh()]).toEqual([200, 401])
    })

    it.each([
      ['guesses for an account from an address', 'bob', '192.0.2.2', 429],
      ['no guesses for it from elsewhere', 'bob', '192.0.2.99', 303],
      ['guesses for an account from anywhere', 'carol', '192.0.2.99', 429],
      ['an address at which it has signed in', 'carol', '192.0.2.1', 303],
      ['guesses from an address', 'alice', '192.0.2.7', 429],
      ['an unlock()', 'dave', '192.0.2.6', 303],
    ])('keep %s', async (_, user, address, status) => {
      expect((await logIn(app, user, from(address))).status).toBe(status)
    })

    it("know an account's browser, and its name for the log", async () => {
      expect((await logIn(app, 'CAROL', from('192.0.2.99'))).status).toBe(429)
      expect(app.logs.at(-1)).toMatchObject({ claimedName: 'carol' })
      expect((await logIn(app, 'carol', from('192.0.2.99', { cookie: cookies.device }))).status).toBe(303)
    })

    it('finish an NTLM handshake, and one of SPNEGO that had only offered its mechanisms', async () => {
      expect(await result({ authorization: tokens.pendingNtlm })).toBe(200)
      const leg = (fields) => app.get('/me', { authorization: header('Negotiate', encodeNegTokenResp(fields)) })
      const type2 = decodeNegTokenResp(tokenOf(await leg({ responseToken: TYPE1 }))).responseToken!
      const { type3, security } = answer(type2, { name: 'alice', password })
      const mechListMic = security.getMechListMic(encodeMechTypes(MECH_TYPES))
      expect((await leg({ responseToken: type3, mechListMic })).status).toBe(200)
    })
  })
})
