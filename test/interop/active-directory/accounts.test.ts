import { chmodSync, readFileSync } from 'node:fs'
import { activeDirectory, createAcceptor } from 'integrated-auth'
import { createInitiator } from 'integrated-auth/client'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { domain } from '../../domain/index.ts'
import { freshAddress, startSilentHost } from '../../domain/silent.ts'
import { startUntouchedDomain, type UntouchedDomain } from '../../domain/untouched.ts'
import { gatewayTo, startUpstream } from '../../gateway/fixtures.ts'
import { adapters, SECRET, startApp } from '../../support/app.ts'
import {
  alice,
  appOn,
  bob,
  byCurl,
  byForm,
  byNtlm,
  canRun,
  EVERY_WAY,
  logOn,
  PATIENCE,
  provisioned,
  roles,
  waysIn,
  write,
} from './fixtures.ts'

const { realm, computerPassword: password } = domain
const session = { secret: SECRET }
const service = { account: domain.users.service.name, password: domain.users.service.password }
const SERVICE_HOST = 'user.corp.test'

describe.skipIf(!canRun)('activeDirectory() on Samba with no certificate', () => {
  let place: UntouchedDomain
  let logon: NodeJS.ProcessEnv
  const found = () => ({ dnsServers: place.dnsServers })
  const change = (name: string, values: object) => {
    const parts = Object.entries(values).map(([type, value]) => `replace: ${type}\n${type}: ${value}\n-\n`)
    return place.dc.modify(`dn: CN=${name},${domain.baseDn}\nchangetype: modify\n${parts.join('')}`)
  }

  beforeAll(async () => {
    place = await startUntouchedDomain()
    await change('svc-ldap,CN=Users', {
      servicePrincipalName: `HTTP/${SERVICE_HOST}`,
      'msDS-SupportedEncryptionTypes': 24,
    })
    // A workstation that may use any authentication protocol.
    await change('WEB1,CN=Computers', {
      userAccountControl: 0x100_1000,
      'msDS-AllowedToDelegateTo': `HTTP/${domain.api.host}`,
    })
    logon = await logOn(place)
  })
  afterAll(() => place?.dispose())

  it('gives every way in from the text of a credentials file, and attributes on request', async () => {
    const credentials = `'${readFileSync(await write(provisioned(found())), 'utf8').replaceAll('\n', ' ')}'`
    const app = await appOn({ credentials }, { directory: { attributes: ['sAMAccountName'] } })
    expect(await waysIn(app, logon)).toEqual(EVERY_WAY)
    expect(JSON.parse((await byCurl(app, logon)).body).identity.attributes).toEqual({ sAMAccountName: 'alice' })
    expect((await app.get('/edit', { cookie: (await byForm(app, bob)).cookie })).status).toBe(403)
    expect((await byForm(app, { ...bob, password: 'wrong' })).cookie).not.toContain('ia1.')
    expect(app.code()).toBe('ERR_BAD_CREDENTIALS')
    await place.dc.sambaTool('spn', 'add', 'HTTP/added.corp.test', 'WEB1$')
    expect((await byCurl(app, logon, 'added.corp.test')).status).toBe(200)
    const { ok, checks } = await app.controls.health()
    expect([ok, ...checks.map(({ name }) => name.split(' ')[0]).sort()]).toEqual(
      expect.arrayContaining([true, 'credentials', 'ldap', 'netlogon']),
    )
    expect(JSON.stringify([app.logs, checks])).not.toContain(password)
  })

  it("gives every way in from a computer's password, and none by NTLM when told so", async () => {
    const options = { realm: ' corp.test ', account: 'CORP\\web1$', password: `${password}\r\n`, ...found() }
    expect(await waysIn(await appOn(options, { session }), logon)).toEqual(EVERY_WAY)
    const app = await appOn({ ...options, ntlm: false }, { session })
    expect(await waysIn(app, logon)).toEqual(['kerberos', 'password'])
  })

  it("learns a user account's salt, which keeps the domain's letter case", async () => {
    const app = await appOn({ realm, ...service, account: 'SVC-LDAP@corp.test', ...found() }, { session })
    expect(await waysIn(app, logon, SERVICE_HOST)).toEqual(['kerberos', 'password'])
    expect((await app.get('/me')).challenges).toEqual(['Negotiate'])

    await byCurl(app, logon)
    expect(app.logs.at(-1)).toMatchObject({ remedy: expect.stringContaining('Check that the name belongs to') })
  })

  it('works from a keytab, and says when that lacks the name of its account', async () => {
    const options = { realm, keytab: domain.keytab, ...found() }
    const app = await appOn({ ...options, account: 'WEB1$' }, { session })
    expect(await waysIn(app, logon)).toEqual(['kerberos', 'password'])
    await expect(appOn(options, { session })).rejects.toMatchObject({
      code: 'ERR_DOMAIN_ACCOUNT',
      remedy: expect.stringContaining('Give activeDirectory() their `account`'),
    })
  })

  it('does not start with a password that the domain refuses', async () => {
    const current = { ...provisioned().current, password: 'Not-the-password-1' }
    await expect(appOn({ credentials: await write(provisioned({ ...found(), current })) })).rejects.toMatchObject({
      code: 'ERR_DOMAIN_ACCOUNT',
      remedy: expect.stringContaining('credentials file'),
    })
    await expect(appOn({ realm, ...service, password: 'wrong', ...found() }, { session })).rejects.toMatchObject({
      code: 'ERR_DOMAIN_ACCOUNT',
      remedy: expect.stringContaining('Check `account` and `password`'),
    })
  })

  it('says that a controller may not have heard of a new account yet', async () => {
    await expect(
      appOn({ credentials: await write(provisioned({ ...found(), account: 'NEW$' })) }),
    ).rejects.toMatchObject({
      code: 'ERR_DOMAIN_ACCOUNT',
      remedy: expect.stringContaining('reach every controller'),
    })
  })

  it.each([
    ['refuses connections', async () => freshAddress()],
    ['is silent', startSilentHost],
  ])('starts, and takes tickets, while every controller %s', async (_, server) => {
    const options = { credentials: await write(provisioned()), servers: [await server()], timeout: 500 }
    const editor = [await place.dc.sidOf('group', 'Engineering')]
    const app = await appOn(options, { roles: { editor } })
    expect((await byCurl(app, logon)).status).toBe(200)
    expect([(await byNtlm(app)).status, (await byForm(app)).status]).toEqual([503, 503])
    expect((await byCurl(await appOn(options), logon)).status).toBe(503)
  })

  it.each([
    ['refuses connections', 'stop', 'start'],
    ['is silent', 'freeze', 'thaw'],
  ])('starts with roles by name while the controller %s, and recovers', async (_, fail, mend) => {
    const credentials = await write(provisioned(found()))
    expect((await byCurl(await appOn({ credentials }), logon)).status).toBe(200)
    await place.dc[fail]()
    onTestFinished(() => place.dc[mend]())
    const options = () => ({ domain: activeDirectory({ credentials }), roles, fallback: { allowHttp: true } })
    const upstream = await startUpstream()
    const [gateway, ...apps] = await Promise.all([
      gatewayTo(upstream.url, { ...options(), kerberos: undefined, session: undefined }),
      ...adapters.map((adapter) => startApp(adapter, options())),
    ])
    const statuses = () => Promise.all(apps.map(async (app) => (await byCurl(app, logon)).status))
    const byGateway = async () => (await byCurl({ port: new URL(gateway.url).port }, logon)).status
    expect(new Set([await byGateway(), ...(await statuses())])).toEqual(new Set([503]))
    await place.dc[mend]()
    await expect.poll(async () => new Set([await byGateway(), ...(await statuses())]), PATIENCE).toEqual(new Set([200]))
  })

  it('warns of a file that every user may read', async () => {
    const credentials = await write(provisioned(found()))
    const warned = async () => (await appOn({ credentials })).logs.some(({ message }) => message.includes('chmod o-r'))
    expect(await warned()).toBe(false)
    chmodSync(credentials, 0o644)
    expect(await warned()).toBe(true)
  })

  it('serves two apps and an acceptor, each as long as it is open, and then new ones', async () => {
    const shared = activeDirectory({ credentials: await write(provisioned(found())), timeout: 30_000 })
    const start = () => startApp('node:http', { domain: shared, roles, fallback: { allowHttp: true } })
    const [first, second, acceptor] = [await start(), await start(), createAcceptor({ domain: shared })]
    await Promise.all([first.close(), shared.close()])
    expect(await waysIn(second, logon)).toEqual(EVERY_WAY)
    await second.close()

    const client = createInitiator({
      service: `HTTP/${domain.appHost}`,
      mechanism: 'kerberos',
      username: 'alice@CORP.TEST',
      password: alice.password,
      servers: [place.dc.host],
    })
    const context = acceptor.createContext()
    await context.step((await client.step()).token)
    expect(context.account).toMatchObject({ name: 'alice', email: alice.email })
    await acceptor.close()
    expect(await waysIn(await start(), logon)).toEqual(EVERY_WAY)
  })

  it('acts as the user of a cookie session, however they signed in, or with no app at all', async () => {
    const api = await startApp('node:http', { kerberos: { keytab: domain.api.keytab }, ntlm: undefined })
    const url = `http://${domain.api.host}:${api.port}/me`
    const own = activeDirectory({ credentials: await write(provisioned(found())), timeout: 30_000 })
    onTestFinished(() => own.close())
    const seenAs = async (identity) => ((await (await own.fetchAs(identity)(url)).json()) as { identity }).identity

    expect(await seenAs({ name: 'jürgen', realm })).toMatchObject({ name: 'jürgen', mechanism: 'kerberos' })
    const app = await startApp('node:http', { domain: own, roles, fallback: { allowHttp: true } })
    const byKerberos = (await byCurl(app, logon)).headers.getSetCookie().map((line) => line.split(';')[0])
    const cookies = [byKerberos.join('; '), (await byNtlm(app)).cookie, (await byForm(app, bob)).cookie]
    for (const cookie of cookies) {
      const { identity, authentication } = (await app.get('/me', { cookie })).json
      expect(authentication.via).toBe('cookie')
      expect(await seenAs(identity)).toMatchObject({ principal: identity.principal, sid: identity.sid })
    }
    await expect(own.fetchAs({ name: 'bob', realm })(`http://${domain.appHost}:${app.port}/me`)).rejects.toMatchObject({
      code: 'ERR_DELEGATION_NOT_ALLOWED',
    })
    expect(() => own.fetchAs(null)).toThrow('needs a signed-in user')
  })

  it('learns the salt once a controller is back', async () => {
    await place.dc.stop()
    const options = { realm, ...service, account: 'SVC-LDAP', servers: [place.dc.host] }
    const app = await appOn(options, { session, roles: { editor: ['S-1-18-1'] } })
    expect((await byCurl(app, logon, SERVICE_HOST)).status).toBe(503)
    await place.dc.start()
    await expect.poll(async () => (await byCurl(app, logon, SERVICE_HOST)).status, PATIENCE).toBe(200)
  })
})
