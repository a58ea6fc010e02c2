import { readLdapOptions } from '@integrated-auth/domain'
import { SubstringFilter } from 'ldapts'
import { beforeAll, describe, expect, it } from 'vitest'
import { domain, hasDomain, isOfDomain, kinit, sambaTool, sidOf } from '../../domain/index.ts'
import { curl } from '../../support/curl.ts'
import { serve } from './app.ts'
import { alicesSids, connectTo, named, openDirectory, sessionOptions } from './fixtures.ts'

describe.skipIf(!hasDomain)('ldapDirectory against Samba', () => {
  let alice
  let engineering
  beforeAll(async () => {
    ;[alice, engineering] = await Promise.all([alicesSids(), sidOf('group', 'Engineering')])
  })

  it('gives the details of a user, and primary, nested and domain-local groups but no BUILTIN ones', async () => {
    const entry = await openDirectory().lookup(named('ALICE'))
    expect({ ...entry, groupSids: entry!.groupSids!.toSorted() }).toEqual({
      name: 'alice',
      namedAt: expect.any(Number),
      disabled: false,
      kind: 'person',
      domain: 'CORP',
      upn: 'alice@corp.test',
      displayName: 'Alice Example',
      email: 'alice@corp.test',
      ...alice,
    })
  })

  it('gives the domain groups of the ticket, and an app its mail, attributes and roles by name', async () => {
    const directory = openDirectory({ attributes: ['department'] })
    const roles = { staff: ['CORP\\Staff'], admin: ['CORP\\Domain Admins'] }
    const { url } = await serve({ kerberos: { keytab: domain.keytab }, directory, roles })
    const identity = JSON.parse((await curl(['--negotiate', '-u', ':', url], await kinit('alice'))).body)
    const added = { email: 'alice@corp.test', attributes: { department: 'Research' }, roles: ['staff'] }
    expect(identity).toMatchObject(added)
    const { groupSids } = (await directory.lookup(named('alice')))!
    expect(identity.groupSids.filter(isOfDomain).sort()).toEqual(groupSids!.toSorted())
  })

  it('leaves the groups alone when the account has them, even none', async () => {
    const directory = openDirectory()
    expect(await directory.lookup(named('alice'))).toHaveProperty('groupSids')
    expect(await directory.lookup({ ...named('alice'), groupSids: [] })).not.toHaveProperty('groupSids')
  })

  it('gives chosen attributes as text', async () => {
    const attributes = ['DEPARTMENT', 'otherTelephone', 'title', 'objectGUID', 'objectsid']
    const shown = await sambaTool('user', 'show', 'alice', '--attributes=objectGUID')
    expect((await openDirectory({ attributes }).lookup(named('alice')))!.attributes).toEqual({
      DEPARTMENT: 'Research',
      otherTelephone: ['555-0100', '555-0101'],
      objectGUID: /objectGUID: (\S+)/.exec(shown)![1],
      objectsid: alice.sid,
    })
  })

  it.each(['jürgen', 'JÜRGEN', 'jürgen'.normalize('NFD')])('finds %s', async (name) => {
    expect(await openDirectory().lookup(named(name))).toMatchObject({ displayName: 'Jürgen Müller' })
  })

  it('goes by the SID when there is one, and never falls back to the name', async () => {
    const directory = openDirectory()
    expect(await directory.lookup({ ...named('bob'), sid: alice.sid })).toMatchObject({ email: 'alice@corp.test' })
    expect(await directory.lookup({ ...named('alice'), sid: 'S-1-5-21-1-2-3-1103' })).toBeUndefined()
  })

  it('does not match a namesake from another realm', async () => {
    const directory = openDirectory()
    expect(await directory.lookup({ name: 'alice', realm: 'corp.test' })).toBeDefined()
    expect(await directory.lookup({ name: 'alice', realm: 'OTHER.TEST' })).toBeUndefined()
  })

  it('finds no user for a wildcard, a filter, a near miss or a group', async () => {
    const directory = openDirectory()
    const names = ['*', 'ali*', 'alice)(cn=*', 'alic\\65', 'alice\0x', 'alice ', 'jurgen', '', 'Engineering', 'nobody']
    for (const name of names) expect(await directory.lookup(named(name)), name).toBeUndefined()
  })

  it('resolves a group by either name of its domain, or by distinguished name', async () => {
    const directory = openDirectory()
    const dn = `CN=Engineering,CN=Users,${domain.baseDn}`
    for (const name of ['CORP\\Engineering', ' corp\\ENGINEERING ', 'corp.test\\Engineering', dn, dn.toLowerCase()]) {
      expect(await directory.sidOf(name), name).toBe(engineering)
    }
    expect(await directory.sidOf('CORP\\alice')).toBe(alice.sid)
  })

  it("follows a user's name to its new account at once, and caches a group's", async () => {
    const directory = openDirectory()
    const names = ['CORP\\name-reused', `CN=name-reused,CN=Users,${domain.baseDn}`]
    for (const _account of [1, 2]) {
      for (const name of names) expect(await directory.sidOf(name)).toBeUndefined()
      await sambaTool('user', 'create', 'name-reused', '--random-password')
      const sid = await sidOf('user', 'name-reused')
      for (const name of names) expect(await directory.sidOf(name)).toBe(sid)
      await sambaTool('user', 'delete', 'name-reused')
    }
    const group = await directory.sidOf('CORP\\Engineering')
    await directory.close()
    expect(await directory.sidOf('CORP\\Engineering')).toBe(group ?? 'a SID')
  })

  it('resolves a user principal name with any suffix, exactly and never from the cache', async () => {
    const directory = openDirectory()
    const upn = 'Zoë.(Last)@any.suffix'
    const giveUpn = async (user: string) => {
      await sambaTool('user', 'create', user, '--random-password')
      const change = { operation: 'replace' as const, type: 'userPrincipalName', values: [upn] }
      await admin.runOnce((connection) => connection.modify(`CN=${user},CN=Users,${domain.baseDn}`, [change]))
      return sidOf('user', user)
    }
    const { name: username, password } = domain.users.administrator
    const admin = connectTo(readLdapOptions('test', { ...sessionOptions, username, password })).ldap()
    expect(await directory.sidOf(upn)).toBeUndefined()
    for (const user of ['upn-first', 'upn-second']) {
      const sid = await giveUpn(user)
      for (const typed of [upn, ` ${upn.toUpperCase()} `, upn.normalize('NFD')]) {
        expect(await directory.sidOf(typed), typed).toBe(sid)
      }
      for (const typed of [
        '*@any.suffix',
        'Zoe.(Last)@any.suffix',
        `${upn}\0x`,
        `${upn})(cn=*`,
        'Zoë.(Last)@corp.test',
      ]) {
        expect(await directory.sidOf(typed), typed).toBeUndefined()
      }
      await sambaTool('user', 'delete', user)
    }
  })

  it.each([
    'OTHER\\Engineering',
    'Engineering',
    'CORP\\Eng*',
    'CORP\\Engineering\0x',
    'CORP\\',
    'CORP\\Administrators',
    'CN=Engineering,CN=Users,DC=other,DC=test',
    'CN=Nothing,CN=Users,DC=corp,DC=test',
    'CN=Users,DC=corp,DC=test',
    'DC=corp,DC=test',
    'CN=,,',
  ])('resolves %j to nothing', async (name) => {
    expect(await openDirectory().sidOf(name)).toBeUndefined()
  })

  it('names the SIDs that it knows', async () => {
    const sids = [engineering, 'S-1-5-32-544', 'S-1-5-11', 'S-1-5-21-1-2-3-513', '*']
    expect([...(await openDirectory().namesOf(sids))]).toEqual([
      [engineering, 'CORP\\Engineering'],
      ['S-1-5-32-544', 'BUILTIN\\Administrators'],
    ])
  })

  it('gives and names all groups of a member of 1,000, however small the cache', async () => {
    const directory = openDirectory({ cache: { max: 5 } })
    const { groupSids } = (await directory.lookup(named('many')))!
    const names = [...(await directory.namesOf(groupSids!)).values()]
    expect(groupSids).toHaveLength(1001)
    expect(new Set(names.filter((name) => name.startsWith('CORP\\Bulk'))).size).toBe(1000)
  })

  it('keeps 50 users apart on one connection', async () => {
    const directory = openDirectory()
    const entries = await Promise.all(domain.crowd.map(({ name }) => directory.lookup(named(name))))
    expect(entries.map((entry) => entry!.upn)).toEqual(domain.crowd.map(({ name }) => `${name}@corp.test`))
  })

  it('reads every page of a search, and every range of an attribute', async () => {
    const session = connectTo(readLdapOptions('test', sessionOptions)).ldap()
    const filter = new SubstringFilter({ attribute: 'sAMAccountName', initial: 'Bulk' })
    expect(await session.search({ filter, attributes: ['cn'] })).toHaveLength(1000)
    // Windows cuts a long attribute into ranges by itself. Samba does so only when asked.
    const base = `CN=many,CN=Users,${domain.baseDn}`
    const [many] = await session.search({ base, scope: 'base', attributes: ['memberOf;range=0-99'] })
    expect(new Set(many!.texts('memberOf')).size).toBe(1000)
  })
})
