import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { otherDomain } from '../../domain/forests.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { freshAddress, startSilentHost } from '../../domain/silent.ts'
import { has } from '../../support/programs.ts'
import { afterRecheck, byForm, GroupType, PATIENCE, RECHECK, useForests, visit, warned } from './fixtures.ts'

describe.skipIf(!hasDomain || !has('dnsmasq') || !has('curl'))('a two-way trust', { timeout: 180_000 }, () => {
  const { forests, corp, other, open, logOn, doctor } = useForests('both')
  const theirAlice = otherDomain.users.alice
  const ourAlice = domain.users.alice

  it('gives its users their mail, attributes and roles by every mechanism and spelling', async () => {
    const pat = await other.user(
      'pat',
      'mail: pat@mail.test',
      'department: Sales',
      'userPrincipalName: p.k@partner.example',
    )
    const sales = await other.group('Sales', GroupType.global, 'pat')
    const everyone = await other.group('Everybody', GroupType.universal, 'Sales')
    const guests = await corp.group('Visitors', GroupType.local, sales)
    const wiki = await corp.group('Wiki', GroupType.local, 'Visitors')
    const app = await open({
      roles: {
        sales: ['OTHER\\Sales'],
        byDn: [other.dn('Everybody')],
        byRealm: ['other.test\\pat'],
        wiki: ['CORP\\Wiki'],
        ours: ['CORP\\Engineering', 'CORP\\Domain Users'],
      },
      directory: { attributes: ['department'] },
    })
    const results = [await (await logOn(pat))(app), await visit(app, ['--ntlm', '-u', `OTHER\\pat:${pat.password}`])]
    for (const name of ['other\\PAT', 'pat@other.test', 'other.test\\pat', 'p.k@partner.example']) {
      results.push(await byForm(app, name, pat.password))
    }
    for (const { identity } of results) {
      expect(identity).toMatchObject({
        principal: 'pat@OTHER.TEST',
        email: 'pat@mail.test',
        attributes: { department: 'Sales' },
        roles: ['sales', 'byDn', 'byRealm', 'wiki'],
      })
    }
    expect(Object.fromEntries(await app.directory.namesOf(results[0].identity.groupSids))).toEqual({
      [sales]: 'OTHER\\Sales',
      [everyone]: 'OTHER\\Everybody',
      [pat.sid.replace(/\d+$/, '513')]: 'OTHER\\Domain Users',
      [guests]: 'CORP\\Visitors',
      [wiki]: 'CORP\\Wiki',
    })
    expect(await afterRecheck(app, results[0].cookie)).toBe(200)
    expect(app.logs.filter(({ message }) => /OTHER/.test(message))).toEqual([])
  })

  it('follows their groups, our groups and their accounts, for cookies and for cached tickets', async () => {
    const [kim, lee] = [await other.user('kim'), await other.user('lee')]
    await other.group('Buyers', GroupType.global, 'kim')
    await corp.group('Orders', GroupType.local, kim.sid)
    const options = { roles: { buyer: ['OTHER\\Buyers'], orders: ['CORP\\Orders'] } }
    const app = await open(options)
    const signIn = await logOn(kim)
    let session = await signIn(app)
    expect(session.identity.roles).toEqual(['buyer', 'orders'])
    for (const [change, roles] of [
      [() => other.leave('Buyers', 'kim'), ['orders']],
      [() => corp.leave('Orders', kim.sid), []],
      [() => other.disable('kim'), undefined],
    ] as const) {
      await change()
      expect(await afterRecheck(app, session.cookie)).toBe(401)
      session = await signIn(app)
      expect(session.identity?.roles).toEqual(roles)
    }
    expect(app.code()).toBe('ERR_ACCOUNT_DISABLED')

    const asLee = await logOn(lee)
    expect((await asLee(app)).status).toBe(200)
    await other.remove('lee')
    const restarted = await open(options)
    expect((await asLee(restarted)).status).toBe(401)
    expect(restarted.code()).toBe('ERR_ACCOUNT_UNKNOWN')
  })

  it('checks many of its users in one batch, with the groups that a lookup gives', async () => {
    const app = await open()
    const parts = app.directory.attach({ clock: Date.now, log: console }, {})
    onTestFinished(() => parts.close())
    const [bob, engineering] = [
      await forests().other.sidOf('user', 'bob'),
      await forests().other.sidOf('group', 'Engineering'),
    ]
    await corp.group('Batch1', GroupType.local, bob)
    await corp.group('Batch2', GroupType.local, engineering)
    const sids = [bob, await forests().other.sidOf('user', 'alice'), bob.replace(/\d+$/, '99999')]
    const accounts = sids.map((sid) => ({ name: '', realm: otherDomain.realm, sid }))
    const sorted = (entries) => entries.map((entry) => entry && { ...entry, groupSids: entry.groupSids.toSorted() })
    const oneByOne = await Promise.all(accounts.map((account) => parts.directory.lookup(account)))
    expect(oneByOne.map((entry) => entry?.groupSids.length)).toEqual([2, 4, undefined])
    expect(sorted(await parts.directory.lookupMany(accounts))).toEqual(sorted(oneByOne))
  })

  it('takes none of our SIDs from a partner that hands them out, nor its local groups', async () => {
    const [engineering, alice] = [
      await forests().corp.sidOf('group', 'Engineering'),
      await forests().corp.sidOf('user', 'alice'),
    ]
    const eve = await other.user('eve')
    await other.group('Honest', GroupType.global, 'eve')
    await other.group('TheirLocal', GroupType.local, 'eve')
    await corp.group('Newsletter', GroupType.localMail, eve.sid)
    await corp.group('BehindNewsletter', GroupType.local, 'Newsletter')
    await corp.group('BehindEngineering', GroupType.local, 'Engineering')
    // Its tickets are issued before the directory lies, since our KDC might refuse them afterwards.
    const signIn = await logOn(eve)
    await signIn(await open())
    await forests().other.modify(`dn: ${other.dn('eve')}\nchangetype: modify\nadd: sIDHistory\nsIDHistory: ${alice}\n`)
    await forests().other.modify(
      `dn: ${other.dn('Forged')}\nchangetype: add\nobjectClass: group\nsAMAccountName: Forged\ngroupType: ${GroupType.universal}\nobjectSid: ${engineering}\nmember: ${other.dn('eve')}\n`,
      ['--relax'],
    )
    const lies = await forests().other.run(
      'ldbsearch',
      '-H',
      `${forests().other.folder}/private/sam.ldb`,
      '-s',
      'base',
      '-b',
      other.dn('eve'),
      'tokenGroupsGlobalAndUniversal',
    )
    expect(lies).toContain(engineering)

    const app = await open({
      roles: {
        honest: ['OTHER\\Honest'],
        stolen: ['CORP\\Engineering', 'CORP\\alice', 'CORP\\BehindEngineering'],
        local: ['OTHER\\TheirLocal'],
        mail: ['CORP\\BehindNewsletter'],
      },
    })
    expect((await signIn(app)).identity.roles).toEqual(['honest'])
    expect((await app.directory.namesOf([engineering])).get(engineering)).toBe('CORP\\Engineering')
    await warned(app, /TheirLocal" is a domain-local group of OTHER.TEST/)
    await expect(open({ roles: { forged: [other.dn('Forged')] } })).rejects.toThrow('has no group or user')
  })

  it('keeps two users and two groups of one name apart, also in revokeUser()', async () => {
    const app = await open({ roles: { ours: ['CORP\\Engineering'], theirs: ['OTHER\\Engineering'] } })
    const ours = await byForm(app, 'alice', ourAlice.password)
    const theirs = await byForm(app, 'OTHER\\alice', theirAlice.password)
    expect([ours.identity.roles, theirs.identity.roles]).toEqual([['ours'], ['theirs']])
    await app.controls.revokeUser('OTHER\\alice')
    expect((await app.get('/me', { cookie: theirs.cookie })).status).toBe(401)
    expect((await app.get('/me', { cookie: ours.cookie })).status).toBe(200)

    app.skip(1000)
    const again = await byForm(app, 'OTHER\\alice', theirAlice.password)
    expect(again.identity.realm).toBe('OTHER.TEST')
    await app.controls.revokeUser('alice')
    for (const { cookie } of [ours, again]) expect((await app.get('/me', { cookie })).status).toBe(401)

    const { password } = await other.user('maiden')
    const { cookie } = await byForm(app, 'OTHER\\maiden', password)
    await other.change('maiden', 'replace', 'sAMAccountName', 'married')
    expect((await app.get('/me', { cookie })).status).toBe(200)
    await app.controls.revokeUser('OTHER\\married')
    expect((await app.get('/me', { cookie })).status).toBe(401)
  })

  it("does not take a ticket with no PAC for our own user's", async () => {
    const app = await open({ kerberos: { requirePac: false } })
    const env = await forests().kinit(theirAlice, otherDomain.realm, ['--no-request-pac'])
    expect((await visit(app, ['--negotiate', '-u', ':'], env)).identity).toMatchObject({
      principal: 'alice@OTHER.TEST',
      sid: await forests().other.sidOf('user', 'alice'),
    })
  })

  it('counts wrong passwords for each account, under all its spellings', async () => {
    const app = await open()
    for (const name of [
      'OTHER\\alice',
      'other/ALICE',
      'alice@other.test',
      'other.test\\alice',
      'alice@partner.example',
    ]) {
      expect((await byForm(app, name, 'wrong')).status).toBe(401)
    }
    expect((await byForm(app, 'OTHER\\alice', theirAlice.password)).status).toBe(429)
    expect((await byForm(app, 'CORP\\alice', ourAlice.password)).identity.realm).toBe('CORP.TEST')
    await app.controls.unlock('alice@other.test')
    expect((await byForm(app, 'OTHER\\alice', theirAlice.password)).identity.realm).toBe('OTHER.TEST')

    for (const name of ['bob', 'CORP\\bob', 'NOWHERE\\bob', 'OTHER\\bob@corp.test', 'bob@mail.example']) {
      await byForm(app, name, 'wrong')
    }
    expect((await byForm(app, 'bob', domain.users.bob.password)).status).toBe(429)
  })

  it.each([
    ['refuses connections', async () => freshAddress(), 30_000],
    ['is silent', startSilentHost, 4000],
  ])('does all that our controller allows where the partner %s', async (how, host, timeout) => {
    const name = how.slice(0, 2)
    const user = await other.user(`remote-${name}`)
    await other.group(`Far-${name}`, GroupType.global, user.name)
    await corp.group(`Near-${name}`, GroupType.local, user.sid)
    const servers = { 'corp.test': [forests().corp.host], 'OTHER.TEST': [await host()] }
    const roles = { far: [`OTHER\\Far-${name}`], near: [`CORP\\Near-${name}`], custom: () => true }
    const app = await open({ roles }, { servers, timeout })
    await warned(app, /OTHER.TEST does not answer. Its users have no mail/)
    const { identity } = await vi.waitFor(async () => {
      const result = await byForm(app, `OTHER\\${user.name}`, user.password)
      expect(result.status).toBeLessThan(400)
      return result
    }, PATIENCE)
    expect(identity).toMatchObject({ realm: 'OTHER.TEST', roles: ['far', 'near', 'custom'] })
    expect((await byForm(app, `OTHER\\${user.name}`, 'wrong')).status).toBe(401)

    const signIn = await logOn(user)
    const { cookie } = await signIn(app)
    await corp.leave(`Near-${name}`, user.sid)
    await vi.waitFor(async () => expect(await afterRecheck(app, cookie)).toBe(401), { ...PATIENCE, interval: 5000 })
    expect((await signIn(app)).identity.roles).toEqual(['far', 'custom'])
  })

  it('lets a silent partner hold up nobody of ours, and under "refuse" keeps only its own users out', async () => {
    const app = await open({ session: { whenDirectoryDown: 'refuse' } }, { timeout: 120_000 })
    const theirs = await other.users(domain.crowd.slice(0, 20).map(({ name }) => name))
    const cookies = []
    for (const user of theirs) cookies.push((await byForm(app, `OTHER\\${user.name}`, user.password)).cookie)
    const leaver = await corp.user('leaver')
    const suffixed = await corp.user('suffixed', 'userPrincipalName: suffixed@mail.example')
    const [stays, leaves] = [
      await byForm(app, 'alice', ourAlice.password),
      await byForm(app, 'leaver', leaver.password),
    ]

    forests().other.freeze()
    onTestFinished(() => forests().other.thaw())
    const stuck = theirs.slice(0, 8).map(({ name, password }) => byForm(app, `OTHER\\${name}`, password))
    await corp.disable('leaver')
    app.skip(RECHECK)
    const replies = await Promise.all(cookies.map((cookie) => app.get('/me', { cookie })))
    expect(replies.map(({ status }) => status)).toEqual(theirs.map(() => 503))
    expect((await app.get('/me', { cookie: stays.cookie })).status).toBe(200)
    expect((await app.get('/me', { cookie: leaves.cookie })).status).toBe(401)
    expect((await byForm(app, 'bob', domain.users.bob.password)).identity.name).toBe('bob')
    expect((await byForm(app, 'suffixed@mail.example', suffixed.password)).identity.name).toBe('suffixed')

    forests().other.thaw()
    await Promise.all(stuck)
    await vi.waitFor(async () => expect((await app.get('/me', { cookie: cookies[0] })).status).toBe(200), PATIENCE)
  })

  it('starts while the partner is down, and lets only its users wait for the names in roles', async () => {
    const signIn = await logOn(theirAlice)
    const roles = { theirs: ['OTHER\\Staff', 'OTHER\\Domain Guests'], ours: ['CORP\\Staff'] }
    await signIn(await open())
    forests().other.freeze()
    onTestFinished(() => forests().other.thaw())
    const app = await open({ roles }, { timeout: 3000 })
    await warned(app, /Nobody of that forest can sign in yet/)
    await vi.waitFor(async () => {
      expect((await byForm(app, 'alice', ourAlice.password)).identity?.roles).toEqual(['ours'])
    }, PATIENCE)
    expect((await app.controls.health()).checks.map(({ name }) => name)).not.toContain('roles')
    expect((await signIn(app)).status).toBe(503)
    forests().other.thaw()
    await vi.waitFor(async () => expect((await signIn(app)).identity?.roles).toEqual(['theirs']), PATIENCE)
  })

  it('says why fetchAs() cannot act as its users on Samba', async () => {
    const { directory } = await open()
    const attempt = directory.fetchAs({ name: 'alice', realm: otherDomain.realm })
    await expect(attempt(`http://${domain.api.host}:${(await open()).port}/me`)).rejects.toMatchObject({
      message: expect.stringContaining('no S4U2self across a trust'),
      remedy: expect.not.stringContaining('spelling'),
    })
  })

  it.each(['OTHER\\alice', 'alice@other.test'])(
    'is listed by doctor, which signs %s in to her own account',
    async (name) => {
      const app = await open()
      const url = `http://${domain.appHost}:${app.port}/me`
      const check = await doctor(['--url', url, '--user', name, '--password-file', '-'], theirAlice.password)
      expect(check('trust OTHER')).toMatchObject({
        status: 'ok',
        detail: expect.stringMatching(/two-way.*@partner.example/),
      })
      expect(check('user')).toMatchObject({ status: 'ok', detail: expect.stringContaining('alice@OTHER.TEST') })
      for (const one of ['LDAP bind', 'ticket', 'Kerberos sign-in', 'NTLM sign-in'])
        expect(check(one)).toMatchObject({ status: 'ok' })
      const signedIn = app.events.filter(({ type }) => type === 'sign-in').map(({ principal }) => principal)
      expect(signedIn).toEqual(['alice@OTHER.TEST', 'alice@OTHER.TEST'])
    },
  )

  it('is taken by doctor for an outage while its controller is silent', async () => {
    forests().other.freeze()
    onTestFinished(() => forests().other.thaw())
    expect((await doctor(['--timeout', '5000']))('trust OTHER')).toMatchObject({
      status: 'warn',
      detail: expect.stringMatching(/cannot be read.*may be down just now/),
    })
  })
})
