import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { dnOf, ldif } from '../../domain/crowd.ts'
import { FORESTS_TIMEOUT, type Forests, otherDomain, startForests } from '../../domain/forests.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { SECRET, startApp } from '../../support/app.ts'
import { has } from '../../support/programs.ts'
import { collect, realDomain } from './fixtures.ts'

const principals = (found: { principal: string }[]) => found.map(({ principal }) => principal).sort()
const BOTH = ['alice@CORP.TEST', 'alice@OTHER.TEST']

describe.skipIf(!hasDomain || !has('dnsmasq'))('the people of two forests that trust each other', () => {
  let forests: Forests
  let otherBob: string
  beforeAll(async () => {
    forests = await startForests()
    const { corp, other } = forests
    const sids = await Promise.all([
      other.sidOf('user', 'bob'),
      other.sidOf('group', 'Staff'),
      other.sidOf('group', 'Printers'),
    ])
    ;[otherBob] = sids
    const members = [...sids, await corp.sidOf('user', 'alice')].map((sid) => `member: <SID=${sid}>`)
    members.push(`member: CN=S-1-5-11,CN=ForeignSecurityPrincipals,${domain.baseDn}`)
    await corp.modify(ldif.add('group', 'Project', 'groupType: -2147483644'))
    await corp.modify(`dn: ${dnOf('Project')}\nchangetype: modify\nadd: member\n${members.join('\n')}\n`)
    await corp.modify(
      ldif.add('user', 'seconded', `manager: CN=${otherBob},CN=ForeignSecurityPrincipals,${domain.baseDn}`),
    )
    // Only the other forest's domain-local group holds this user.
    const visitor = ldif.add('user', 'visitor', `userPrincipalName: v@${otherDomain.upnSuffix}`)
    await other.modify(visitor.replace(domain.baseDn, otherDomain.baseDn))
    await other.sambaTool('group', 'addmembers', 'Printers', 'visitor')
  }, FORESTS_TIMEOUT)
  afterAll(() => forests?.dispose())

  function open(timeout = 30_000) {
    const people = realDomain({ dnsServers: forests.dnsServers, timeout })
    onTestFinished(() => people.close())
    return people
  }

  it('are found by any name, and namesakes stay apart', async () => {
    const people = open()
    for (const who of [otherBob, 'OTHER\\bob', 'BOB@other.test', { name: 'bob', realm: 'OTHER.TEST' }]) {
      expect(await people.findUser(who)).toMatchObject({ sid: otherBob, domain: 'OTHER', principal: 'bob@OTHER.TEST' })
    }
    for (const who of [`v@${otherDomain.upnSuffix}`, `CN=visitor,CN=Users,${otherDomain.baseDn}`]) {
      expect(await people.findUser(who)).toMatchObject({ principal: 'visitor@OTHER.TEST' })
    }
    expect(await people.findUser('bob')).toMatchObject({ principal: 'bob@CORP.TEST' })
    expect(await people.managerOf('seconded')).toMatchObject({ sid: otherBob })
    expect(await people.namesOf([otherBob])).toEqual(new Map([[otherBob, 'OTHER\\bob']]))
  })

  it("are listed as members, but not through the other forest's domain-local groups", async () => {
    const people = open()
    expect(principals(await collect(people.membersOf('Project')))).toEqual([...BOTH, 'bob@OTHER.TEST'])
    expect(principals(await collect(people.membersOf('OTHER\\Printers')))).toContain('visitor@OTHER.TEST')
  })

  it('are searched in every domain by a script, and in the realms of an app', async () => {
    const people = open()
    const search = async (text = 'ali') => principals(await people.searchUsers(text))
    await expect.poll(search, { timeout: 30_000 }).toEqual(BOTH)
    expect(await search('other\\ali')).toEqual(['alice@OTHER.TEST'])
    expect((await people.searchGroups('Engin')).map(({ domain }) => domain)).toEqual(['CORP', 'OTHER'])
    await startApp('fastify', { domain: people, session: { secret: SECRET } })
    expect(await search()).toEqual(['alice@CORP.TEST'])
    await startApp('fastify', { domain: people, session: { secret: SECRET }, realms: ['corp.test', 'other.test'] })
    expect(await search()).toEqual(BOTH)
  })

  it("get no role from the other forest's distribution group, and start-up says so", async () => {
    await forests.other.modify(ldif.add('group', 'News', 'groupType: 8').replace(domain.baseDn, otherDomain.baseDn))
    const options = { realms: ['CORP.TEST', 'OTHER.TEST'], roles: { editor: ['OTHER\\News'] } }
    const { logs } = await startApp('fastify', { domain: open(), session: { secret: SECRET }, ...options })
    const warning = 'roles.editor: "News" is a distribution group, which gives nobody a role'
    await expect.poll(() => logs.map(({ message }) => message), { timeout: 30_000 }).toContain(warning)
  })

  it('are searched without a domain that is silent, before that one times out', async () => {
    const people = open(10_000)
    const app = await startApp('fastify', {
      domain: people,
      session: { secret: SECRET },
      realms: ['CORP.TEST', 'OTHER.TEST'],
    })
    const search = async () => principals(await people.searchUsers('ali'))
    await people.findUser(otherBob)
    forests.other.freeze()
    try {
      expect(await search()).toEqual(['alice@CORP.TEST'])
      await expect(people.managerOf('seconded')).rejects.toMatchObject({ name: 'AuthError', status: 503 })
    } finally {
      forests.other.thaw()
    }
    const message = 'A search went on without OTHER.TEST: it is slower than the others'
    expect(app.logs).toContainEqual(expect.objectContaining({ level: 'warn', message }))
    await expect.poll(search, { timeout: 30_000 }).toEqual(BOTH)
  })
})
