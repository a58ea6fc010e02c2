import { directoryOver } from '@integrated-auth/domain'
import { kdcPasswords } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { FORESTS_TIMEOUT, type Forests, otherDomain, startForests } from '../../domain/forests.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { startApp } from '../../support/app.ts'
import { basic } from '../../support/http.ts'
import { has } from '../../support/programs.ts'
import { connectTo } from '../directory/fixtures.ts'
import { answer } from '../netlogon/logon.ts'
import { API, APP, accountIn, clientOf, computer, failure } from './fixtures.ts'

const FOREIGN_APP = `HTTP/${otherDomain.appHost}`
const foreigner = otherDomain.users.alice

describe.skipIf(!hasDomain || !has('dnsmasq'))('tickets across a forest trust', () => {
  let forests: Forests
  const byDns = () => ({ servers: undefined, dnsServers: forests.dnsServers })
  beforeAll(async () => {
    forests = await startForests()
  }, FORESTS_TIMEOUT)
  afterAll(() => forests?.dispose())

  it.each([FOREIGN_APP, `${FOREIGN_APP}@other.test`])('reach %s', async (spn) => {
    const ticket = await clientOf(domain.users.alice, byDns()).ticket(spn)
    expect(await accountIn(ticket, forests.otherKeytab)).toMatchObject({ name: 'alice', realm: 'CORP.TEST' })
  })

  it('come from the servers listed for each realm', async () => {
    const servers = { 'corp.test': [forests.corp.host], 'OTHER.TEST': [forests.other.host] }
    expect((await clientOf(domain.users.bob, { servers }).ticket(FOREIGN_APP)).service.realm).toBe('OTHER.TEST')
  })

  it.each(['alice@other.test', 'OTHER\\alice'])('go to %s, whom our own KDC sends home', async (name) => {
    const ticket = await clientOf({ ...foreigner, name }, byDns()).ticket(APP)
    expect(await accountIn(ticket)).toMatchObject({
      realm: 'OTHER.TEST',
      sid: await forests.other.sidOf('user', 'alice'),
    })
  })

  it.each(['DNS', 'a list'])("let one connection read both forests' directories, found by %s", async (how) => {
    const listed = how === 'a list'
    const home = connectTo(listed ? { servers: [forests.corp.host] } : byDns())
    const other = home.forRealm('other.test.', listed ? [forests.other.host] : undefined)
    for (const [connection, dc] of [
      [other, forests.other],
      [home, forests.corp],
    ] as const) {
      const entry = await directoryOver(connection.ldap()).lookup({ name: 'alice', realm: connection.realm })
      expect(entry).toMatchObject({ sid: await dc.sidOf('user', 'alice') })
    }
    expect(home.forRealm('OTHER.TEST')).toBe(other)
    expect(other.forRealm('CORP.TEST')).toBe(home)
    const { account } = await other.netlogon().verify(answer(foreigner, { typedDomain: otherDomain.name }))
    expect(account).toMatchObject({ name: 'alice', realm: 'OTHER.TEST' })

    const session = other.ldap()
    home.close()
    await expect(session.search({ attributes: ['cn'] })).rejects.toThrow('closed')
    expect(() => home.forRealm('THIRD.TEST')).toThrow('closed')
  })

  it('are refused for a service that the other forest does not have', async () => {
    const attempt = clientOf(domain.users.alice, byDns()).ticket('HTTP/nothing.other.test')
    expect(await failure(attempt)).toMatchObject({ code: 'ERR_KDC_UNKNOWN_SERVICE' })
  })

  // Samba's KDC does not finish S4U2self for a foreign user, whichever client asks.
  it.each([{ name: 'alice', realm: 'OTHER.TEST' }, 'OTHER\\alice'])(
    'to act as %j come home by referral, and are not for our own alice',
    async (impersonate) => {
      expect(await failure(clientOf(computer, byDns()).ticket(API, { impersonate }))).toMatchObject({
        code: 'ERR_ACCOUNT_UNKNOWN',
        message: expect.stringMatching(/a ticket for WEB1\$@CORP.TEST to alice.*@OTHER.TEST/),
      })
    },
  )

  it.each([
    [undefined, 'ERR_KRB_FOREIGN_REALM'],
    [['CORP.TEST', 'OTHER.TEST'], 'alice@OTHER.TEST'],
  ])("check a foreign user's password, which with the realms %j gives %s", async (realms, outcome) => {
    const app = await startApp('fastify', {
      kerberos: { keytab: domain.keytab, passwords: kdcPasswords({ dnsServers: forests.dnsServers }) },
      fallback: { basic: true, allowHttp: true },
      realms,
    })
    const { json } = await app.get('/me', { authorization: basic('OTHER\\alice', foreigner.password) })
    expect(json.identity?.principal ?? app.code()).toBe(outcome)
  })
})
