import { afterEach, describe, expect, it, vi } from 'vitest'
import { LdapConnection } from '../../../packages/domain/src/ldap/connection.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { alicesSids, named, openDirectory, startRelay, withCode } from './fixtures.ts'

const { alice, jurgen } = domain.users

describe.skipIf(!hasDomain)('ldapDirectory().verifyPassword against Samba', () => {
  afterEach(() => vi.restoreAllMocks())

  it('gives one account however its name is typed', async () => {
    const directory = openDirectory()
    const expected = { name: 'alice', realm: 'CORP.TEST', domain: 'CORP', ...(await alicesSids()) }
    for (const typed of ['alice', ' ALICE\r\n', 'corp\\Alice', 'CORP/alice', 'corp.test\\alice', 'Alice@CORP.TEST']) {
      const account = await directory.verifyPassword(typed, alice.password)
      expect({ ...account, groupSids: account.groupSids!.toSorted() }, typed).toMatchObject(expected)
    }
  })

  it('takes a name and a password that are not ASCII', async () => {
    const account = await openDirectory().verifyPassword('JÜRGEN'.normalize('NFD'), jurgen.password)
    expect(account.name).toBe('jürgen')
  })

  it.each([
    ['disabled', 'ERR_ACCOUNT_DISABLED'],
    ['expired', 'ERR_ACCOUNT_EXPIRED'],
    ['locked', 'ERR_ACCOUNT_LOCKED'],
    ['mustChange', 'ERR_PASSWORD_EXPIRED'],
  ] as const)('refuses the %s account with %s', async (key, code) => {
    const { name, password } = domain.users[key]
    await expect(openDirectory().verifyPassword(name, password)).rejects.toMatchObject(withCode(code, 401))
  })

  it.each([
    ['alice', 'wrong'],
    ['alice', `${alice.password} `],
    ['nobody', alice.password],
    ['OTHER\\alice', alice.password],
    ['ali*', alice.password],
    ['EXTERNAL', alice.password],
    [`CN=alice,CN=Users,${domain.baseDn}`, alice.password],
  ])('refuses %j with %j', async (name, password) => {
    await expect(openDirectory().verifyPassword(name, password)).rejects.toMatchObject(withCode('ERR_BAD_CREDENTIALS'))
  })

  it('does not ask the controller about an empty, overlong or NUL-holding name or password', async () => {
    const relay = await startRelay()
    const directory = openDirectory({ servers: [relay.server] })
    for (const password of ['', '\0', `${alice.password}\0x`, 'x'.repeat(2000)]) {
      await expect(directory.verifyPassword('alice', password)).rejects.toMatchObject(withCode('ERR_BAD_CREDENTIALS'))
    }
    for (const name of ['', ' ', 'CORP\\', 'alice\0x', 'x'.repeat(2000)]) {
      await expect(directory.verifyPassword(name, 'x')).rejects.toMatchObject(withCode('ERR_ACCOUNT_UNKNOWN'))
    }
    expect(relay.accepted()).toBe(0)
  })

  it('binds on a connection of its own, and closes it whatever the verdict', async () => {
    const relay = await startRelay()
    const directory = openDirectory({ servers: [relay.server] })
    await directory.verifyPassword('alice', alice.password)
    await expect(directory.verifyPassword('alice', 'wrong')).rejects.toThrow()
    expect(await directory.lookup(named('bob'))).toBeDefined()
    expect(relay.accepted()).toBe(3)
    await expect.poll(() => relay.open.size, { timeout: 20_000 }).toBe(1)
  })

  it('refuses more checks than its queue holds', async () => {
    const directory = openDirectory()
    const waiting = Array.from({ length: 1008 }, () => directory.verifyPassword('alice', 'x').catch((error) => error))
    const refused = directory.verifyPassword('alice', 'x')
    await directory.close()
    await expect(refused).rejects.toMatchObject(withCode('ERR_VERIFIER_BUSY', 503))
    expect(new Set((await Promise.all(waiting)).map(({ code }) => code))).toEqual(new Set(['ERR_DC_UNAVAILABLE']))
  })

  // Samba 4.17 lacks the "Who am I?" operation, so these give it the answers of a Windows controller.
  describe('when the controller names the bound account', () => {
    const verifyAs = (authzId: string) => {
      vi.spyOn(LdapConnection.prototype, 'whoAmI').mockResolvedValue(authzId)
      return openDirectory().verifyPassword('alice', alice.password)
    }

    it('believes the controller and not the typed name', async () => {
      expect(await verifyAs('u:CORP\\BOB')).toMatchObject({ name: 'bob', displayName: 'Bob Example' })
    })

    it.each([
      ['u:CORP\\Guest', 'ERR_GUEST_REFUSED'],
      ['', 'ERR_GUEST_REFUSED'],
      ['u:CORP\\\u00a0bob', 'ERR_ACCOUNT_UNKNOWN'],
      ['u:CORP\\ju\u0308rgen', 'ERR_ACCOUNT_UNKNOWN'],
      ['u:OTHER\\alice', 'ERR_ACCOUNT_UNKNOWN'],
      ['u:NT AUTHORITY\\ANONYMOUS LOGON', 'ERR_ACCOUNT_UNKNOWN'],
    ])('refuses %j', async (authzId, code) => {
      await expect(verifyAs(authzId)).rejects.toMatchObject(withCode(code, 401))
    })
  })
})
