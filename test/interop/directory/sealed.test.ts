import { readFileSync } from 'node:fs'
import { directoryOver } from '@integrated-auth/domain'
import { randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest'
import { askTgs } from '../../../packages/kdc/src/exchange/tgs.ts'
import { type Controller, domain, hasDomain, hasSamba, startSpareDc } from '../../domain/index.ts'
import {
  alicesSids,
  connectTo,
  environment,
  named,
  openDirectory,
  openSealed,
  startRelay,
  withCode,
} from './fixtures.ts'

vi.mock('../../../packages/kdc/src/exchange/tgs.ts', { spy: true })

const { alice, service, administrator } = domain.users
const bob = named('bob')
const found = { displayName: 'Bob Example' }

function sessionAs(credentials, server = domain.dc, ldapServer = server) {
  return connectTo({ credentials, servers: [ldapServer], kdcServers: [server] }).ldap()
}

describe.skipIf(!hasDomain)('LDAP that Kerberos seals', () => {
  it.each([
    ['WEB1$', domain.computerPassword],
    ['CORP/WEB1$', domain.computerPassword],
    ['CORP\\svc-ldap', service.password],
    ['svc-ldap@corp.test', service.password],
  ])('binds as %s', async (username, password) => {
    for (const open of [openSealed, openDirectory]) {
      expect(await open({ username, password }).lookup(bob)).toMatchObject(found)
    }
  })

  it('takes a password file as PowerShell writes it, as bytes or read as UTF-8', async () => {
    const file = Buffer.from(`\uFEFF${domain.computerPassword}\r\n`, 'utf16le')
    for (const open of [openSealed, openDirectory]) {
      for (const password of [file, file.toString(), async () => file]) {
        expect(await open({ password }).lookup(bob)).toMatchObject(found)
      }
    }
  })

  it.each([undefined, [domain.dcAddress]])('proves the controller with servers: %j', async (servers) => {
    expect(await openSealed({ servers }).lookup(bob)).toMatchObject(found)
  })

  it('carries large requests and answers', async () => {
    const directory = openSealed()
    const { groupSids } = await directory.lookup(named('many'))
    expect((await directory.namesOf(groupSids)).size).toBe(1001)
  })

  it('shows nothing on the wire, and seals again after a lost connection', async () => {
    const relay = await startRelay(domain.dc, 389)
    const directory = openSealed({ servers: [relay.server], cache: false })
    await directory.lookup(bob)
    relay.dropAll()
    expect(await directory.lookup(bob)).toMatchObject(found)
    relay.resetOnNextRequest()
    expect(await directory.lookup(bob)).toMatchObject(found)
    expect(relay.accepted()).toBe(3)
    for (const text of [domain.computerPassword, 'sAMAccountName']) expect(relay.sent().includes(text)).toBe(false)
    await directory.close()
    await expect.poll(() => relay.open.size, { timeout: 30_000 }).toBe(0)
  })

  it('reports a wrong service password as its own fault, and takes a changed one', async () => {
    let password = 'Wrong-Passw0rd'
    const directory = openSealed({ password: () => password })
    const fault = withCode('ERR_LDAP_SERVICE_ACCOUNT', 503)
    await expect(directory.start(environment())).rejects.toMatchObject(fault)
    await expect(directory.verifyPassword('alice', alice.password)).rejects.toMatchObject(fault)
    password = domain.computerPassword
    await expect.poll(() => directory.lookup(bob), { timeout: 30_000 }).toMatchObject(found)
  })

  it('works on a keytab', async () => {
    const session = sessionAs({ username: 'WEB1$', keytab: readFileSync(domain.keytab) })
    expect(await directoryOver(session).lookup(bob)).toMatchObject(found)
  })

  describe('checks passwords', () => {
    it('however the name is typed', async () => {
      const expected = { name: 'alice', ...(await alicesSids()) }
      for (const name of ['ALICE', 'CORP\\alice', 'corp.test/alice', 'alice@corp.test']) {
        const account = await openSealed().verifyPassword(name, alice.password)
        expect({ ...account, groupSids: account.groupSids.toSorted() }).toMatchObject(expected)
      }
    })

    it.each([
      ['does not open with our key', (real, call, tgt, { service }) => real(call, tgt, { service })],
      [
        'was issued to someone else',
        async (real, ...args) => ({ ...(await real(...args)), sessionKey: randomKey(18) }),
      ],
    ])('and does not believe a KDC whose ticket %s', async (reason, pose) => {
      const directory = openSealed()
      await directory.start(environment())
      const real = (await vi.importActual('../../../packages/kdc/src/exchange/tgs.ts')).askTgs
      vi.mocked(askTgs).mockImplementationOnce((...args) => pose(real, ...args))
      await expect(directory.verifyPassword('alice', alice.password)).rejects.toThrow(reason)
    })

    it.each([
      ['bob', 'Wrong-Passw0rd', 'ERR_BAD_CREDENTIALS'],
      ['bob', '', 'ERR_BAD_CREDENTIALS'],
      ['nobody', 'x', 'ERR_ACCOUNT_UNKNOWN'],
      ['OTHER\\alice', alice.password, 'ERR_ACCOUNT_UNKNOWN'],
      ['disabled', domain.users.disabled.password, 'ERR_ACCOUNT_DISABLED'],
      ['mustchange', domain.users.mustChange.password, 'ERR_PASSWORD_EXPIRED'],
    ])('and refuses %s with %j', async (name, password, code) => {
      await expect(openSealed().verifyPassword(name, password)).rejects.toMatchObject(withCode(code, 401))
    })
  })

  it('names the cause when the port does not fit startTls', async () => {
    const start = (options) => openDirectory(options).start(environment())
    await expect(start({ servers: [`${domain.dc}:389`] })).rejects.toThrow('no LDAPS on port 389. Set startTls')
    await expect(start({ servers: [`${domain.dc}:636`], startTls: true })).rejects.toThrow('Remove startTls')
  })
})

describe.skipIf(!hasDomain)('a controller with TLS off', () => {
  let spare: Controller
  beforeAll(async () => {
    spare = await startSpareDc({ options: { 'tls enabled': 'no' } })
  })
  afterAll(() => spare.dispose())

  it('serves the directory and checks passwords', async () => {
    const directory = openSealed({ servers: [spare.host] })
    await directory.start(environment())
    expect(await directory.lookup(bob)).toMatchObject(found)
    expect(await directory.verifyPassword('alice', alice.password)).toMatchObject({ name: 'alice' })
  })

  it('checks passwords as a user account once that has a service name', async () => {
    const directory = openSealed({ servers: [spare.host], username: service.name, password: service.password })
    const { name, password } = domain.users.jurgen
    const check = () => directory.verifyPassword(name, password)
    // Newer versions give a user a ticket to itself without one.
    if (!hasSamba('4.22'))
      await expect(check()).rejects.toMatchObject({ status: 503, remedy: expect.stringContaining('any service name') })
    await spare.sambaTool('spn', 'add', 'any/name', service.name)
    expect(await check()).toMatchObject({ name })
  })

  it('is not mistaken for a member computer that has taken the alias it is listed by', async () => {
    await spare.sambaTool('spn', 'add', 'ldap/localhost', 'WEB1$')
    const relay = await startRelay(spare.host, 389)
    const credentials = { username: 'WEB1$', password: domain.computerPassword }
    const session = sessionAs(credentials, spare.host, relay.server.replace(/.*:/, 'localhost:'))
    expect(await directoryOver(session).lookup(bob)).toMatchObject(found)
  })

  it('is said to have no certificate when LDAPS is asked for', async () => {
    await expect(openDirectory({ servers: [spare.host] }).start(environment())).rejects.toMatchObject({
      code: 'ERR_LDAP_TLS',
      message: expect.stringContaining('no server certificate'),
      remedy: expect.stringContaining('`kerberos: true`'),
    })
  })

  it('adds, changes and deletes an entry, a password included', async () => {
    const session = sessionAs({ username: administrator.name, password: administrator.password }, spare.host)
    const dn = `CN=made,CN=Users,${domain.baseDn}`
    const unicodePwd = [Buffer.from('"Made-Passw0rd"', 'utf16le')]
    const entry = { objectClass: ['user'], sAMAccountName: ['made'], userAccountControl: ['512'], unicodePwd }
    const add = (connection) => connection.add(dn, entry)
    await session.runOnce(add)
    await expect(session.runOnce(add)).rejects.toMatchObject({ code: 'ERR_LDAP_FAILED', details: { result: 68 } })
    const change = { operation: 'replace', type: 'displayName', values: ['Made'] }
    await session.runOnce((connection) => connection.modify(dn, [change]), spare.host)
    const directory = openSealed({ servers: [spare.host], cache: false })
    expect(await directory.verifyPassword('made', 'Made-Passw0rd')).toMatchObject({ displayName: 'Made' })
    await session.runOnce((connection) => connection.delete(dn))
    expect(await directory.lookup(named('made'))).toBeUndefined()
  })

  it('never repeats a write whose connection was lost', async () => {
    const session = sessionAs({ username: 'WEB1$', password: domain.computerPassword }, spare.host)
    const work = vi.fn((connection) => {
      connection.close()
      return connection.delete(`CN=none,${domain.baseDn}`)
    })
    await expect(session.runOnce(work)).rejects.toMatchObject(withCode('ERR_DC_UNAVAILABLE'))
    expect(work).toHaveBeenCalledOnce()
  })
})
