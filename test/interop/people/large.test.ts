import { execFile } from 'node:child_process'
import { setMaxListeners } from 'node:events'
import { promisify } from 'node:util'
import { Client } from 'ldapts'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { dnOf, ENABLED, ldif } from '../../domain/crowd.ts'
import { type Controller, domain, hasDomain, startSpareDc } from '../../domain/index.ts'
import { SECRET, startApp } from '../../support/app.ts'
import { ntlmSignIn } from '../../support/ntlm.ts'
import { collect, entry, names, realDomain } from './fixtures.ts'

/** Enough for two ranges of `member`, and two pages of a primary group. PEOPLE=5000 tries a larger company. */
const COUNT = Number(process.env.PEOPLE ?? 1600)
const crowd = Array.from({ length: COUNT }, (_, n) => `big${n}`)

describe.skipIf(!hasDomain)('the people of a large domain', { timeout: 180_000 }, () => {
  let dc: Controller
  beforeAll(async () => {
    dc = await startSpareDc()
    const group = (name: string, members: string[], groupType?: number) =>
      entry(dnOf(name), { objectClass: 'group', sAMAccountName: name, member: members.map(dnOf), groupType })
    await dc.modify(
      [
        ...crowd.map((name) => ldif.add('user', name, `userAccountControl: ${ENABLED}`)),
        ...['primary', 'odd\\, (one)*'].map((name, n) =>
          entry(dnOf(name), { objectClass: 'user', sAMAccountName: `extra${n}` }),
        ),
        entry(dnOf('contact'), { objectClass: 'contact', displayName: 'Extra Contact' }),
        group('Inner', ['primary', 'big7', 'odd\\, (one)*']),
        group('Everybody', [...crowd, 'Inner', 'contact']),
        group('Newsletter', ['big1'], 8),
      ].join(''),
    )
    await dc.modify(
      ldif.change('primary', 'replace', 'primaryGroupID', (await dc.sidOf('group', 'Inner')).replace(/.*-/, '')),
    )
  }, 400_000)
  afterAll(() => dc?.dispose())

  function open() {
    const people = realDomain({ servers: [dc.host] })
    onTestFinished(() => people.close())
    return people
  }

  it('come whole, in ranges, with those whose primary group is a nested one', async () => {
    const searches = vi.spyOn(Client.prototype, 'search')
    onTestFinished(() => searches.mockRestore())
    expect(names(await collect(open().membersOf('Everybody'))).sort()).toEqual([...crowd, 'extra0', 'extra1'].sort())
    expect(searches.mock.calls.flatMap(([, options]) => options.attributes)).toContain('member;range=1500-*')
  })

  it('come whole by their primary group, while a picker is in use', async () => {
    const people = open()
    const picks = Promise.all(Array.from({ length: 15 }, () => people.searchUsers('big1', { limit: 2 })))
    const listed = names(await collect(people.membersOf('Domain Users')))
    expect(listed.filter((name) => name.startsWith('big')).sort()).toEqual(crowd.toSorted())
    for (const found of await picks) expect([found.length, found[0].name]).toEqual([2, 'big1'])
    expect(await people.searchUsers('big', { limit: 700 })).toHaveLength(700)
  })

  it('may be in a distribution group', async () => {
    const [group] = await open().searchGroups('newsl')
    expect(group).toMatchObject({ name: 'Newsletter', distribution: true })
    expect(names(await collect(open().membersOf(group)))).toEqual(['big1'])
  })

  it('get no role from a distribution group, and start-up says so', async () => {
    const roles = {
      editor: ['CORP\\Engineering', 'CORP\\bob', 'CORP\\Newsletter'],
      reader: [await dc.sidOf('group', 'Newsletter')],
    }
    const app = await startApp('fastify', { domain: open(), session: { secret: SECRET }, roles })
    const warnings = () => app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message)
    await expect
      .poll(() => warnings().sort(), { timeout: 30_000 })
      .toEqual(
        ['editor', 'reader'].map(
          (role) => `roles.${role}: "Newsletter" is a distribution group, which gives nobody a role`,
        ),
      )
  })

  it('are searched, listed and signed in on three connections', async () => {
    const people = open()
    const app = await startApp('fastify', { domain: people, session: { secret: SECRET } })
    await people.findUser('alice')
    const searches = vi.spyOn(Client.prototype, 'searchPaginated')
    onTestFinished(() => searches.mockRestore())
    await ntlmSignIn(app.send, domain.users.alice)
    await people.searchUsers('alice')
    await collect(people.membersOf('Newsletter'))
    expect(new Set(searches.mock.contexts).size).toBe(3)
  })

  it('sign in, and are found, while a flood of searches waits in a bounded queue', async () => {
    const people = open()
    const app = await startApp('fastify', { domain: people, session: { secret: SECRET } })
    await people.searchUsers('alice')
    const controller = new AbortController()
    const outcomes: string[] = []
    const search = () => people.searchUsers('big', { signal: controller.signal })
    setMaxListeners(0, controller.signal)
    const flood = Array.from({ length: 600 }, () =>
      search().then(
        () => outcomes.push('answered'),
        ({ code, name }) => outcomes.push(name === 'AuthError' ? code : name),
      ),
    )
    const count = (outcome: string) => outcomes.filter((one) => one === outcome).length

    expect((await ntlmSignIn(app.send, domain.users.alice)).json.identity.email).toBe('alice@corp.test')
    expect(await people.findUser('big5')).toMatchObject({ name: 'big5' })
    const sent = vi.spyOn(Client.prototype, 'searchPaginated')
    onTestFinished(() => sent.mockRestore())
    controller.abort()
    await Promise.all(flood)
    expect(count('ERR_OVERLOADED')).toBeGreaterThanOrEqual(98)
    expect(count('AbortError')).toBeGreaterThan(250)
    expect(app.logs.filter(({ code }) => code === 'ERR_OVERLOADED')).toHaveLength(1)
    expect(names(await people.searchUsers('alice'))).toEqual(['alice'])
    expect(sent).toHaveBeenCalledTimes(1)
  })

  it('are listed by a script that then has nothing open, and can begin again', async () => {
    const script = `
      import { readdirSync, readlinkSync } from 'node:fs'
      import { setTimeout } from 'node:timers/promises'
      import { activeDirectory } from './src/index.ts'
      const link = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd) } catch { return '' } }
      const sockets = () => readdirSync('/proc/self/fd').filter((fd) => link(fd).startsWith('socket')).length
      const domain = activeDirectory(JSON.parse(process.argv[1]))
      const before = sockets()
      for (const round of [1, 2]) {
        for await (const person of domain.membersOf('Everybody')) break
        console.log((await domain.findUser('big3')).name, sockets() > before)
        await domain.close()
        while (sockets() > before) await setTimeout(20)
      }`
    const options = {
      realm: domain.realm,
      account: 'WEB1$',
      password: domain.computerPassword,
      servers: [dc.host],
      timeout: 30_000,
    }
    const args = ['--import', 'tsx', '--input-type=module', '-e', script, JSON.stringify(options)]
    expect((await promisify(execFile)(process.execPath, args, { timeout: 120_000 })).stdout).toBe(
      'big3 true\nbig3 true\n',
    )
  })

  it('have binary attributes in base64 whatever their bytes, and a misspelt attribute gives a warning', async () => {
    const guid = Buffer.from(Array.from({ length: 16 }, (_, n) => n + 1))
    const photo = Buffer.from('\ufeffplain text')
    const values = { 'mS-DS-ConsistencyGuid': guid, thumbnailPhoto: photo, department: 'Büro' }
    await dc.modify(
      Object.entries(values)
        .map(([name, value]) =>
          entry(dnOf('big9'), { [name]: value }).replace('changetype: add', `changetype: modify\nadd: ${name}`),
        )
        .join(''),
    )
    await dc.sambaTool('user', 'setpassword', 'big9', '--newpassword=Passw0rd-big')
    const attributes = ['ms-ds-consistencyguid', 'THUMBNAILPHOTO', 'department', 'departement']
    const people = open()
    const app = await startApp('fastify', { domain: people, session: { secret: SECRET }, directory: { attributes } })
    const warnings = () =>
      app.logs.filter(({ attribute }) => attribute).map(({ level, message }) => `${level} ${message}`)
    const warning = 'warn CORP.TEST has no attribute "departement", so no user will have it. Check its spelling'
    expect(warnings()).toEqual([warning])

    const expected = {
      'ms-ds-consistencyguid': guid.toString('base64'),
      THUMBNAILPHOTO: photo.toString('base64'),
      department: 'Büro',
    }
    expect((await ntlmSignIn(app.send, { name: 'big9', password: 'Passw0rd-big' })).json.identity.attributes).toEqual(
      expected,
    )
    expect((await people.findUser('big9', { attributes })).attributes).toEqual(expected)
    expect(warnings()).toEqual([warning])
  })

  it('are not cut short when the controller stops during a listing', async () => {
    const listing = open().membersOf('Everybody')[Symbol.asyncIterator]()
    await listing.next()
    await dc.stop()
    await expect(collect({ [Symbol.asyncIterator]: () => listing })).rejects.toMatchObject({ status: 503 })
  })
})
