import { X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { rootCertificates } from 'node:tls'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { domain, hasDomain, startSpareDc } from '../../domain/index.ts'
import { environment, named, openDirectory, startRelay, withCode } from './fixtures.ts'

const bob = named('bob')
const found = { displayName: 'Bob Example' }
const patiently = { timeout: 30_000 }

describe.skipIf(!hasDomain)('the connections of ldapDirectory', () => {
  it.each(['svc-ldap', 'CORP\\svc-ldap', 'svc-ldap@corp.test', `CN=svc-ldap,CN=Users,${domain.baseDn}`])(
    'binds as the service account %s',
    async (username) => {
      const directory = openDirectory({ username, password: `\uFEFF${domain.users.service.password}\r\n` })
      expect((await directory.lookup(bob))!.groupSids).toHaveLength(1)
    },
  )

  it('finds the controller by DNS', async () => {
    const directory = openDirectory({ servers: undefined })
    expect(await directory.check()).toEqual([{ name: 'ldap dc1.corp.test', ok: true }])
    expect(await directory.lookup(bob)).toMatchObject(found)
  })

  it('takes the authority as PEM, UTF-16 or DER, alone or among others', async () => {
    const pem = readFileSync(domain.caFile, 'utf8')
    const utf16 = Buffer.from(`\uFEFF${pem.replaceAll('\n', '\r\n')}`, 'utf16le')
    for (const ca of [pem, utf16, new X509Certificate(pem).raw, `${rootCertificates[0]}\n${pem}`, [domain.caFile]]) {
      expect(await openDirectory({ tls: { ca } }).lookup(bob)).toMatchObject(found)
    }
  })

  describe.each([false, true])('with startTls: %s', (startTls) => {
    const port = startTls ? 389 : 636

    it('refuses an unknown authority or a wrong name, whatever the environment says', async () => {
      vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0')
      onTestFinished(() => void vi.unstubAllEnvs())
      for (const options of [{ tls: {} }, { servers: [domain.appHost] }, { servers: [domain.dcAddress] }]) {
        const directory = openDirectory({ startTls, ...options })
        await expect(directory.start(environment())).rejects.toMatchObject(withCode('ERR_LDAP_TLS'))
        await expect(directory.lookup(bob)).rejects.toMatchObject(withCode('ERR_LDAP_TLS', 503))
      }
      const tls = { ca: domain.caFile, servername: domain.dc }
      expect(await openDirectory({ startTls, servers: [domain.dcAddress], tls }).lookup(bob)).toMatchObject(found)
    })

    it('reconnects, encrypted and bound, when the connection is dropped while idle or under a request', async () => {
      const relay = await startRelay(domain.dc, port)
      const directory = openDirectory({ startTls, servers: [relay.server], cache: false })
      await Promise.all([directory.lookup(bob), directory.lookup(named('alice'))])
      expect(relay.accepted()).toBe(1)
      relay.dropAll()
      expect(await directory.lookup(bob)).toMatchObject(found)
      relay.resetOnNextRequest()
      expect(await directory.lookup(bob)).toMatchObject(found)
      expect(relay.accepted()).toBe(3)
      expect(relay.sent().includes(domain.computerPassword)).toBe(false)
      expect(relay.sent().includes('sAMAccountName')).toBe(false)

      await directory.close()
      await expect(directory.lookup(bob)).rejects.toMatchObject(withCode('ERR_DC_UNAVAILABLE'))
      await expect.poll(() => relay.open.size, patiently).toBe(0)
    })
  })

  it('replaces a connection that has been idle long enough for a firewall to forget it', async () => {
    const relay = await startRelay()
    const directory = openDirectory({ servers: [relay.server], cache: false })
    await directory.lookup(bob)
    const now = performance.now.bind(performance)
    const later = vi.spyOn(performance, 'now').mockImplementation(() => now() + 3 * 60_000)
    onTestFinished(() => later.mockRestore())
    await directory.lookup(bob)
    expect(relay.accepted()).toBe(2)
  })

  it('warns when told not to verify certificates', async () => {
    const env = environment()
    await openDirectory({ tls: { rejectUnauthorized: false } }).start(env)
    expect(env.log.warn).toHaveBeenCalledWith({}, expect.stringContaining('not being verified'))
  })

  it('reports a wrong service password as its own fault, and does not keep trying it', async () => {
    const relay = await startRelay()
    const directory = openDirectory({ servers: [relay.server], password: 'Wrong-Passw0rd' })
    const fault = withCode('ERR_LDAP_SERVICE_ACCOUNT', 503)
    await expect(directory.start(environment())).rejects.toMatchObject(fault)
    await expect(directory.lookup(bob)).rejects.toMatchObject(fault)
    await expect(directory.verifyPassword('bob', domain.users.bob.password)).rejects.toMatchObject(fault)
    const checks = await directory.check()
    expect(checks).toMatchObject([{ ok: false, code: fault.code }])
    expect(JSON.stringify(checks)).not.toContain('Wrong-Passw0rd')
    expect(relay.accepted()).toBe(1)
  })

  it("sends a user account's wrong password to one controller, and again only after an hour, then two", async () => {
    const spare = await startSpareDc()
    onTestFinished(() => spare.dispose())
    await spare.sambaTool('domain', 'passwordsettings', 'set', '--account-lockout-threshold=10')
    const relays = [await startRelay(spare.host), await startRelay(spare.host)]
    const directory = openDirectory({
      servers: relays.map(({ server }) => server),
      username: 'svc-ldap',
      password: 'Wrong-Passw0rd',
    })
    const now = performance.now.bind(performance)
    const clock = vi.spyOn(performance, 'now')
    onTestFinished(() => clock.mockRestore())
    const counted = []
    for (const minutes of [0, 1, 55, 65, 175, 190]) {
      clock.mockImplementation(() => now() + minutes * 60_000)
      const refused = { code: 'ERR_LDAP_SERVICE_ACCOUNT' }
      expect(await directory.check()).toMatchObject([refused, refused])
      await expect(directory.lookup(bob)).rejects.toMatchObject(refused)
      const shown = await spare.sambaTool('user', 'show', 'svc-ldap', '--attributes=badPwdCount')
      counted.push(Number(/badPwdCount: (\d+)/.exec(shown)![1]))
    }
    expect(counted).toEqual([1, 1, 1, 2, 2, 3])
  })

  it('asks a function for the password, and tries a changed one at once', async () => {
    let password = ''
    const directory = openDirectory({ password: async () => password })
    await expect(directory.lookup(bob)).rejects.toThrow('The password function failed')
    password = 'Wrong-Passw0rd'
    await expect.poll(() => directory.lookup(bob).catch(String), patiently).toContain('cannot sign in')
    password = domain.computerPassword
    await expect.poll(() => directory.lookup(bob), patiently).toMatchObject(found)
  })

  it('refuses a controller of another realm', async () => {
    const directory = openDirectory({ realm: 'OTHER.TEST', username: 'CORP\\WEB1$' })
    await expect(directory.start(environment())).rejects.toMatchObject(withCode('ERR_LDAP_WRONG_DOMAIN'))
  })

  it('starts without its controller, recovers, fails over, and serves the cache meanwhile', async () => {
    const spare = await startSpareDc()
    onTestFinished(() => spare.dispose())
    await spare.modify(
      `dn: CN=bob,CN=Users,${domain.baseDn}\nchangetype: modify\nreplace: displayName\ndisplayName: Spare\n`,
    )
    const alone = openDirectory({ servers: [spare.host] })
    const paired = openDirectory({ servers: [spare.host, domain.dc], cache: false })
    const impatient = openDirectory({ servers: [spare.host, domain.dc], cache: false, timeout: 4000 })
    const late = openDirectory({ servers: [spare.host] })
    for (const directory of [alone, paired]) expect(await directory.lookup(bob)).toMatchObject({ displayName: 'Spare' })

    spare.freeze()
    expect(await impatient.verifyPassword('bob', domain.users.bob.password)).toMatchObject(found)

    await spare.stop()
    expect(await paired.lookup(bob)).toMatchObject(found)
    expect(await paired.check()).toMatchObject([{ ok: false, code: 'ERR_DC_UNAVAILABLE' }, { ok: true }])
    expect(await alone.lookup(bob)).toMatchObject({ displayName: 'Spare' })
    await expect(alone.lookup(named('alice'))).rejects.toMatchObject(withCode('ERR_DC_UNAVAILABLE', 503))
    const env = environment()
    await late.start(env)
    expect(env.log.warn).toHaveBeenCalledWith(expect.anything(), expect.stringContaining('No LDAP server answers'))

    await spare.start()
    for (const directory of [alone, late]) {
      await expect.poll(() => directory.lookup(named('alice')), patiently).toHaveProperty('email')
    }
  })

  it('refuses to give no groups when it may not read them', async () => {
    const spare = await startSpareDc()
    onTestFinished(() => spare.dispose())
    const tokenGroups = 'b7c69e6d-2cc7-11d2-854e-00a0c983f608'
    const object = `--objectdn=CN=bob,CN=Users,${domain.baseDn}`
    await spare.sambaTool('dsacl', 'set', object, `--sddl=(OD;;RP;${tokenGroups};;WD)`)
    const directory = openDirectory({ servers: [spare.host] })
    expect(await directory.lookup(named('alice'))).toHaveProperty('groupSids')
    await expect(directory.lookup(bob)).rejects.toMatchObject(withCode('ERR_LDAP_GROUPS_HIDDEN', 503))
  })
})
