import { describe, expect, it, onTestFinished } from 'vitest'
import { otherDomain } from '../../domain/forests.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { has } from '../../support/programs.ts'
import { afterRecheck, byForm, GroupType, useForests, visit, warned } from './fixtures.ts'

describe.skipIf(!hasDomain || !has('dnsmasq') || !has('curl'))('a one-way trust', { timeout: 180_000 }, () => {
  const { forests, corp, other, open, logOn, doctor } = useForests('outgoing')

  it('gives roles by name and the names of groups, by every mechanism', async () => {
    const pat = await other.user('pat', 'mail: pat@mail.test', 'userPrincipalName: p.k@partner.example')
    const sales = await other.group('Verkäufer', GroupType.global, 'pat')
    await corp.group('Wiki', GroupType.local, sales)
    const roles = { sales: ['OTHER\\Verkäufer'], pat: ['other.test\\PAT'], wiki: ['CORP\\Wiki'], no: ['OTHER\\Staff'] }
    const app = await open({ roles })
    await warned(app, /The trust with OTHER.TEST is one-way/)
    const results = [await (await logOn(pat))(app), await visit(app, ['--ntlm', '-u', `OTHER\\pat:${pat.password}`])]
    for (const name of ['OTHER\\pat', 'pat@other.test', 'p.k@partner.example']) {
      results.push(await byForm(app, name, pat.password))
    }
    for (const { identity } of results) {
      expect(identity).toMatchObject({ principal: 'pat@OTHER.TEST', roles: ['sales', 'pat', 'wiki'] })
      expect(identity.email).toBeUndefined()
    }
    const names = await app.directory.namesOf([sales, sales.replace(/\d+$/, '99999'), pat.sid])
    expect(Object.fromEntries(names)).toEqual({ [sales]: 'OTHER\\Verkäufer', [pat.sid]: 'OTHER\\pat' })
    expect(await afterRecheck(app, results[0].cookie)).toBe(200)
  })

  it.each([
    ['OTHER\\Nobody', 'has no group or user'],
    ['NOWHERE\\Staff', 'has no group or user'],
    [`CN=Staff,CN=Users,${otherDomain.baseDn}`, 'does not trust our domain'],
  ])('stops start-up for the role %s', async (member, message) => {
    await expect(open({ roles: { staff: [member] } })).rejects.toThrow(message)
  })

  it.each(['allow', 'refuse'])('follows our domain-local groups under %s', async (whenDirectoryDown) => {
    const user = await other.user(`kim-${whenDirectoryDown}`)
    const team = await other.group(`Team-${whenDirectoryDown}`, GroupType.global, user.name)
    const [inner, outer] = [`Inner-${whenDirectoryDown}`, `Outer-${whenDirectoryDown}`]
    await corp.group(inner, GroupType.local, team)
    await corp.group(outer, GroupType.local, inner)
    const app = await open({ roles: { editor: [`CORP\\${outer}`] }, session: { whenDirectoryDown } })
    if (whenDirectoryDown === 'refuse') await warned(app, /keeps them out only while CORP.TEST itself is down/)
    const signIn = await logOn(user)
    const first = await signIn(app)
    expect(first.identity.roles).toEqual(['editor'])
    expect(await afterRecheck(app, first.cookie)).toBe(200)

    await corp.leave(inner, team)
    expect(await afterRecheck(app, first.cookie)).toBe(401)
    const second = await signIn(app)
    expect(second.identity.roles).toEqual([])
    await corp.join(outer, user.sid)
    expect(await afterRecheck(app, second.cookie)).toBe(401)
    expect((await signIn(app)).identity.roles).toEqual(['editor'])
  })

  it('ends an open stream, with no request, when the user leaves our group', async () => {
    const user = await other.user('streamer')
    await corp.group('Streams', GroupType.local, user.sid)
    const app = await open({ roles: { editor: ['CORP\\Streams'] }, session: { recheck: 2000 } })
    const { cookie } = await byForm(app, 'OTHER\\streamer', user.password)
    const stream = await fetch(`${app.url}/events`, { headers: { cookie } })
    expect(stream.status).toBe(200)
    await corp.leave('Streams', user.sid)
    await stream.text().catch(() => undefined)
    expect((await app.get('/me', { cookie })).status).toBe(401)
  })

  it('keeps a disabled user until revokeUser(), which finds a renamed one', async () => {
    const user = await other.user('maiden')
    const app = await open()
    const { cookie } = await byForm(app, 'OTHER\\maiden', user.password)
    await other.disable('maiden')
    await other.change('maiden', 'replace', 'sAMAccountName', 'married')
    expect(await afterRecheck(app, cookie)).toBe(200)
    await app.controls.revokeUser('OTHER\\married')
    expect((await app.get('/me', { cookie })).status).toBe(401)
  })

  it("refuses a disabled user's cached ticket after revokeUser() with tickets, and not our namesake's", async () => {
    const [theirs, ours] = [await other.user('leaver'), await corp.user('leaver')]
    const app = await open()
    const [asTheirs, asOurs] = [await logOn(theirs), await logOn(ours, domain.realm)]
    const { cookie } = await asTheirs(app)
    await other.disable('leaver')
    expect((await asTheirs(app)).status).toBe(200)

    await app.controls.revokeUser('OTHER\\leaver', { tickets: true })
    expect((await app.get('/me', { cookie })).status).toBe(401)
    expect([(await asTheirs(app)).status, app.code()]).toEqual([401, 'ERR_KRB_TICKET_REVOKED'])
    expect((await asOurs(app)).identity.principal).toBe('leaver@CORP.TEST')
  })

  it('is listed by doctor', async () => {
    expect((await doctor())('trust OTHER')).toMatchObject({
      status: 'ok',
      detail: expect.stringMatching(/one-way.*role names work.*no mail/),
    })
  })

  it('leaves its people out of lookups, and says so', async () => {
    const outsider = await other.user('outsider')
    await corp.group('Mixed', GroupType.local, outsider.sid, 'bob')
    const app = await open()
    const found = [...(await app.directory.searchUsers('bob'))]
    for await (const person of app.directory.membersOf('Mixed')) found.push(person)
    expect(found.map(({ principal }) => principal)).toEqual(['bob@CORP.TEST', 'bob@CORP.TEST'])
    expect(await app.directory.findUser(outsider.sid)).toBeUndefined()
    await warned(app, /The people of OTHER.TEST cannot be looked up/)
  })

  it('refuses its users under "refuse" while our own controller is silent', async () => {
    const apps = [await open(), await open({ session: { whenDirectoryDown: 'refuse' } })]
    const cookies = []
    for (const app of apps) cookies.push((await byForm(app, 'OTHER\\bob', otherDomain.users.bob.password)).cookie)
    forests().corp.freeze()
    onTestFinished(() => forests().corp.thaw())
    expect(await Promise.all(apps.map((app, at) => afterRecheck(app, cookies[at])))).toEqual([200, 503])
  })
})
