import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { activeDirectory } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { domain, hasSamba } from '../../domain/index.ts'
import { startUntouchedDomain, type UntouchedDomain } from '../../domain/untouched.ts'
import { SECRET, startApp } from '../../support/app.ts'
import { appOn, byCurl, canRun, EVERY_WAY, logOn, PATIENCE, provisioned, waysIn, write } from './fixtures.ts'

const HOST = 'managed.corp.test'
const DN = `CN=svc-app,CN=Managed Service Accounts,${domain.baseDn}`
/** The domain's keys change in cycles of ten hours, counted from 1601 (MS-GKDI 3.1.4.1). */
const cycleNow = () => Math.floor((Date.now() + 11_644_473_600_000) / 36_000_000)

describe.skipIf(!hasSamba('4.22') || !canRun)('managedAccount', { timeout: 120_000 }, () => {
  let place: UntouchedDomain
  const onComputer = async () => ({ credentials: await write(provisioned()), dnsServers: place.dnsServers })
  const database = (file = 'sam.ldb') => [
    `--configfile=${place.dc.configFile}`,
    '-H',
    join(place.dc.folder, 'private', file),
  ]
  const replace = (values: object, file?: string) => {
    const parts = Object.entries(values).map(([type, value]) =>
      Buffer.isBuffer(value)
        ? `replace: ${type}\n${type}:: ${value.toString('base64')}\n-\n`
        : `replace: ${type}\n${type}: ${value}\n-\n`,
    )
    const ldif = join(place.dc.folder, 'change.ldif')
    writeFileSync(ldif, `dn: ${DN}\nchangetype: modify\n${parts.join('')}`)
    return place.dc.run('ldbmodify', ...database(file), '--relax', ldif)
  }

  /** Moves the account's password back in time, so that Samba itself replaces it. */
  async function backdate(cycles: number) {
    const found = await place.dc.run('ldbsearch', ...database(), '-s', 'base', '-b', DN, 'msDS-ManagedPasswordId')
    const id = Buffer.from(/PasswordId:: (\S+)/.exec(found.replaceAll('\n ', ''))![1]!, 'base64')
    const cycle = cycleNow() - cycles
    for (const [at, index] of [cycle >> 10, (cycle >> 5) & 31, cycle & 31].entries())
      id.writeInt32LE(index, 12 + 4 * at)
    await replace({ 'msDS-ManagedPasswordId': id })
  }

  beforeAll(async () => {
    place = await startUntouchedDomain()
    const tool = place.dc.sambaTool.bind(place.dc)
    await tool('domain', 'kds', 'root-key', 'create', '--use-start-time=2020-01-01T00:00:00Z')
    await tool(
      'service-account',
      'create',
      '--name=svc-app',
      `--dns-host-name=${HOST}`,
      '--managed-password-interval=2',
    )
    for (const reader of ['WEB1$', domain.users.service.name]) {
      await tool('service-account', 'group-msa-membership', 'add', '--name=svc-app', `--principal=${reader}`)
    }
    await tool('spn', 'add', `HTTP/${HOST}`, 'svc-app$')
    const asAdministrator = [`--server=${place.dc.host}`, '-U', `Administrator%${domain.users.administrator.password}`]
    await place.dc.run('net', 'ads', 'enctypes', 'set', 'svc-app$', '24', ...asAdministrator, '-s', place.dc.configFile)
    await replace({
      // A workstation that may use any authentication protocol.
      userAccountControl: 0x100_1000,
      'msDS-AllowedToDelegateTo': `HTTP/${domain.api.host}`,
    })
    // With an interval of two days, a password lasts four cycles. So the present one is two cycles old.
    await backdate(6)
  }, 120_000)
  afterAll(() => place?.dispose())

  it("runs as the managed account, and takes no ticket for the computer's names", async () => {
    const app = await appOn({ ...(await onComputer()), managedAccount: 'CORP\\svc-app' })
    const logon = await logOn(place)
    expect(await waysIn(app, logon, HOST)).toEqual(EVERY_WAY)
    expect((await byCurl(app, logon, domain.appHost)).status).toBe(401)
    expect((await app.controls.health()).ok).toBe(true)
  })

  it('acts as users with the rights of the managed account', async () => {
    const api = await startApp('node:http', { kerberos: { keytab: domain.api.keytab }, ntlm: undefined })
    const own = activeDirectory({ ...(await onComputer()), managedAccount: 'svc-app$', timeout: 30_000 })
    onTestFinished(() => own.close())
    const response = await own.fetchAs({ name: 'bob', realm: domain.realm })(`http://${domain.api.host}:${api.port}/me`)
    expect(await response.json()).toMatchObject({ identity: { principal: 'bob@CORP.TEST' } })
  })

  it('counts as a computer where it signs in', async () => {
    const api = await startApp('node:http', { kerberos: { keytab: domain.api.keytab }, accounts: 'people' })
    const own = activeDirectory({ ...(await onComputer()), managedAccount: 'svc-app$', timeout: 30_000 })
    onTestFinished(() => own.close())
    const statusAs = async (name: string) =>
      (await own.fetchAs({ name, realm: domain.realm })(`http://${domain.api.host}:${api.port}/me`)).status
    expect([await statusAs('bob'), await statusAs('svc-app$'), api.code()]).toEqual([200, 403, 'ERR_COMPUTER_REFUSED'])
  })

  it('does not start when the account is unknown, or its password is withheld', async () => {
    await expect(appOn({ ...(await onComputer()), managedAccount: 'svc-other' })).rejects.toThrow(
      'has no group managed service account svc-other$',
    )
    const stranger = { realm: domain.realm, account: 'WEB2$', password: domain.api.computerPassword }
    const options = { ...stranger, dnsServers: place.dnsServers, managedAccount: 'svc-app' }
    await expect(appOn(options, { session: { secret: SECRET } })).rejects.toMatchObject({
      code: 'ERR_DOMAIN_ACCOUNT',
      message: 'WEB2$ is not given the password of svc-app$',
    })
  })

  it('follows a change of the password, by a ticket or by itself, and keeps the one before', async () => {
    const { name: account, password } = domain.users.service
    // With a user as the reader, Netlogon runs as the managed account too.
    const options = { realm: domain.realm, account, password, dnsServers: place.dnsServers, managedAccount: 'svc-app' }
    const start = () => appOn(options, { session: { secret: SECRET } })
    const busy = await start()
    const timers = vi.spyOn(globalThis, 'setTimeout')
    const idle = await appOn({ ...(await onComputer()), managedAccount: 'svc-app' })
    const [nextReading] = timers.mock.calls.findLast(([, wait]) => wait === 3_600_000)!
    timers.mockRestore()
    const before = await logOn(place)
    expect(await waysIn(busy, before, HOST)).toEqual(EVERY_WAY)
    const changed = (app) => app.logs.some(({ message }) => message === 'The managed password changed')
    expect([changed(busy), changed(idle)]).toEqual([false, false])

    await replace({ 'msDS-ManagedPasswordInterval': 1 })
    const after = await logOn(place)
    expect(await waysIn(busy, after, HOST)).toEqual(EVERY_WAY)
    expect(changed(busy)).toBe(true)
    nextReading()
    await vi.waitUntil(() => changed(idle), PATIENCE)
    for (const app of [busy, idle]) expect(await waysIn(app, before, HOST)).toEqual(EVERY_WAY)

    // Samba gives the previous password only of an account that is old enough to have one.
    await replace({ whenCreated: '20200101000000.0Z' }, 'sam.ldb.d/DC=CORP,DC=TEST.ldb')
    expect(await waysIn(await start(), before, HOST)).toEqual(EVERY_WAY)
  })

  it('starts while the controller is down, and gets its keys when that is back', async () => {
    const logon = await logOn(place)
    const options = { credentials: await write(provisioned()), servers: [place.dc.host], managedAccount: 'svc-app' }
    const more = { roles: { editor: ['S-1-18-1'] } }
    expect((await byCurl(await appOn(options, more), logon, HOST)).status).toBe(200)
    await place.dc.stop()
    const app = await appOn(options, more)
    expect((await byCurl(app, logon, HOST)).status).toBe(503)
    await place.dc.start()
    await expect.poll(async () => (await byCurl(app, logon, HOST)).status, PATIENCE).toBe(200)
  })
})
