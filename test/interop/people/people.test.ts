// One company, described once, in a real domain and in a test domain. Both must give the same answers.
import fc from 'fast-check'
import { testDomain } from 'integrated-auth/testing'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { DISABLED, dnOf, ENABLED } from '../../domain/crowd.ts'
import { domain, hasDomain, startSpareDc } from '../../domain/index.ts'
import { startApp } from '../../support/app.ts'
import { collect, entry, names, realDomain } from './fixtures.ts'

const ODD = 'Zq*(odd)\\2a|&=<b>'
const users = [
  {
    name: 'zboss',
    displayName: 'Zora Quill',
    givenName: 'Zora',
    surname: 'Quill',
    groups: ['Zq Board'],
    attributes: { title: 'Chief' },
  },
  {
    name: 'zmv',
    displayName: 'Zq Accounts Desk',
    givenName: 'Mary Ann',
    surname: 'van Zyl',
    email: 'zpost@corp.test',
    upn: 'mary@zq.example',
    manager: 'zboss',
    groups: ['Zq Sales', 'Zq Board'],
    attributes: { department: 'Sales', otherTelephone: ['1', '2'] },
  },
  { name: 'zörn', displayName: 'Ömer Żak', givenName: 'Ömer', surname: 'Żak', manager: 'zgone', groups: ['Zq Sales'] },
  { name: 'zgone', displayName: 'Zora Gone', givenName: 'Zora', surname: 'Gone', disabled: true, groups: ['Zq Sales'] },
  { name: 'zlast', displayName: 'Zz Last', givenName: 'Zann', upn: 'z.last@corp.test' },
  { name: 'zodd', displayName: ODD },
  { name: 'zended', expiresAt: Date.UTC(2020, 0) },
  { name: 'zending', expiresAt: Date.UTC(2100, 0) },
  { name: 'znever', attributes: { accountExpires: '0' } },
  { name: 'zshown', displayName: 'Zilla B. Yonder' },
  { name: 'zstraight', displayName: "Zed Y'Brien", givenName: 'Zed', surname: "Y'Brien" },
  { name: 'zcurly', displayName: 'Zed Y’Neil', givenName: 'Zed', surname: 'Y’Neil' },
  ...Array.from({ length: 30 }, (_, n) => ({ name: `zanna${n + 10}`, displayName: `Zanna ${n + 10}` })),
  { name: 'zpc$', groups: ['Zq Sales'] },
]
/** Sales and Staff are members of each other. */
const groups = [
  { name: 'Zq Board', groups: ['Zq Staff'] },
  { name: 'Zq Sales', groups: ['Zq Staff'] },
  { name: 'Zq Staff', groups: ['Zq Sales'] },
  { name: 'Zq Empty', groups: [] },
]

async function inSamba() {
  const dc = await startSpareDc()
  const accounts = users.map(
    ({ name, displayName, givenName, surname, email, upn, disabled, expiresAt, attributes }) => {
      const control = disabled ? DISABLED : ENABLED
      const kind = name.endsWith('$')
        ? { objectClass: 'computer', userAccountControl: 0x1020 }
        : { objectClass: 'user', userAccountControl: control }
      const accountExpires = expiresAt && `${expiresAt + Date.UTC(1970) - Date.UTC(1601)}0000`
      const details = {
        accountExpires,
        displayName,
        givenName,
        sn: surname,
        mail: email,
        userPrincipalName: upn,
        ...attributes,
      }
      return entry(dnOf(name), { ...kind, sAMAccountName: name, ...details })
    },
  )
  const link = (from: string, attribute: string, to: string) =>
    entry(dnOf(from), { [attribute]: dnOf(to) }).replace('changetype: add', `changetype: modify\nadd: ${attribute}`)
  await dc.modify(
    [
      ...accounts,
      ...groups.map(({ name }) => entry(dnOf(name), { objectClass: 'group', sAMAccountName: name })),
      ...[...users, ...groups].flatMap(({ name, groups = [] }) => groups.map((group) => link(group, 'member', name))),
      ...users.flatMap(({ name, manager }) => (manager ? link(name, 'manager', manager) : [])),
    ].join(''),
  )
  return { people: realDomain({ servers: [dc.host] }), dispose: () => dc.dispose() }
}

const inMemory = async () => ({ people: testDomain({ realm: domain.realm, users, groups }), dispose() {} })

describe.each([['testDomain()', inMemory], ...(hasDomain ? [['activeDirectory()', inSamba]] : [])])(
  '%s',
  (_, start) => {
    let people
    let dispose
    beforeAll(async () => {
      ;({ people, dispose } = await start())
    })
    afterAll(async () => {
      await people?.close()
      await dispose?.()
    })
    const search = async (text: string, options?) => names(await people.searchUsers(text, options))
    const members = async (group) => names(await collect(people.membersOf(group))).sort()

    it('finds a person by every kind of name, with the attributes that were asked for', async () => {
      const mary = await people.findUser('zmv')
      expect(mary).toStrictEqual({
        sid: expect.stringMatching(/^S-1-5-21(-\d+){4}$/),
        name: 'zmv',
        domain: 'CORP',
        realm: 'CORP.TEST',
        principal: 'zmv@CORP.TEST',
        displayName: 'Zq Accounts Desk',
        email: 'zpost@corp.test',
        disabled: false,
        attributes: {},
      })
      const spellings = [
        ' ZMV\n',
        'corp\\Zmv',
        'corp.test\\zmv',
        'CORP/zmv',
        '.\\zmv',
        'zmv@corp.test',
        'MARY@zq.example',
      ]
      const others = [mary, mary.sid, mary.sid.toLowerCase(), dnOf('zmv'), 'cn=ZMV, cn=users, dc=corp, dc=test']
      for (const who of [...spellings, ...others, { name: 'zmv', realm: 'CORP.TEST' }, { ...mary, name: 'zboss' }]) {
        expect(await people.findUser(who), JSON.stringify(who)).toEqual(mary)
      }
      const { attributes } = await people.findUser(mary, {
        attributes: ['DEPARTMENT', 'otherTelephone', 'title', 'misspelt'],
      })
      expect(attributes).toEqual({ DEPARTMENT: 'Sales', otherTelephone: ['1', '2'] })
      expect(await people.findUser('ZÖRN'.normalize('NFD'))).toMatchObject({ name: 'zörn' })
      expect(await people.findUser('zgone')).toMatchObject({ disabled: true })
    })

    it.each([
      '',
      ' ',
      'nobody',
      'zm',
      'zm*',
      '*',
      'zmv\0x',
      'zorn',
      'OTHER\\zmv',
      'zmv@other.test',
      'CORP\\',
      '@',
      'zpc$',
      'Zq Sales',
      'S-1-5-21-9-9-9-1103',
      'S-1-5-11',
      'CN=',
      'CN=zmv,DC=other,DC=test',
      dnOf('nobody'),
      dnOf('Zq Sales'),
      dnOf('zpc$'),
    ])('finds nobody for %j', async (who) => {
      expect([await people.findUser(who), await people.managerOf(who)]).toEqual([undefined, undefined])
    })

    it('finds the manager, disabled or not', async () => {
      const manager = await people.managerOf('zmv', { attributes: ['title'] })
      expect(manager).toEqual({ ...(await people.findUser('zboss')), attributes: { title: 'Chief' } })
      expect(await people.managerOf(manager)).toBeUndefined()
      expect(await people.managerOf('zörn')).toMatchObject({ name: 'zgone', disabled: true })
    })

    it.each([
      [
        'zmv',
        [
          'MARY',
          'van z',
          'zq acc',
          'ZM',
          'ZPost@c',
          'mary van',
          'mary ann van zyl',
          '  ma \t va ',
          'van Zyl, Mary',
          'corp\\zm',
          '.\\zm',
          'CORP\\zmv',
          'corp.test\\zmv',
          'van Zyl,',
          'van Zyl, ',
          'van Zyl ,',
          'mary@zq',
          'MARY@zq.example',
          'zmv@',
          'zmv@co',
          'zmv@CORP.TEST',
          'zq desk',
          'Desk, Zq',
        ],
      ],
      ['zshown', ['zil yon', 'Yonder, Zilla', 'yon z', 'zilla b. y']],
      ['zstraight', ["y'b", 'y’b', 'yʼb', 'zed y’b', 'Y’Brien, Z']],
      ['zcurly', ["y'n", 'y’n', "zed y'n", "Y'Neil,"]],
      ['zörn', ['öm', 'ÖMER', 'żA', 'ZÖ'.normalize('NFD'), 'żak ö']],
      ['zboss', ['zora', 'z q', 'qui']],
      [
        undefined,
        [
          '',
          '  ',
          'uill',
          'zgone',
          'zpc',
          'mary quill',
          'zil onder',
          ',',
          'zm@corp.test',
          'zmv@other',
          '*',
          'z*a',
          'zora\0',
          'OTHER\\zm',
          'CORP\\',
          'z'.repeat(100_000),
        ],
      ],
    ])('searches for %s', async (name, texts) => {
      for (const text of texts) expect(await search(text), text.slice(0, 20)).toEqual(name ? [name] : [])
    })

    it('counts an account as disabled once it has expired', async () => {
      const found = await Promise.all(['zended', 'zending', 'znever'].map((name) => people.findUser(name)))
      expect(found.map(({ disabled }) => disabled)).toEqual([true, false, false])
      expect([await search('zend'), await search('znever')]).toEqual([['zending'], ['znever']])
      expect(await collect(people.membersOf('Domain Users'))).toContainEqual(found[0])
    })

    it('gives the names of SIDs with no app, and again after it was closed', async () => {
      const [{ sid }, [board]] = [await people.findUser('zmv'), await people.searchGroups('Zq Board')]
      const expected = new Map([
        [sid, 'CORP\\zmv'],
        [board.sid, 'CORP\\Zq Board'],
      ])
      expect(await people.namesOf([sid, board.sid, 'S-1-5-21-9-9-9-1103'])).toEqual(expected)
      await people.close()
      expect(await people.namesOf([sid, board.sid])).toEqual(expected)
    })

    it('gives 20 or the limit, in order, with an exact match first however many others there are', async () => {
      expect(await search('zanna')).toHaveLength(20)
      expect(await search('zann', { limit: 1000 })).toEqual([
        'zlast',
        ...names(users).filter((name) => /^zanna/.test(name)),
      ])
      expect(await search('ZANN', { limit: 1 })).toEqual(['zlast'])
      expect((await people.searchUsers('zmv', { attributes: ['department'] }))[0].attributes).toEqual({
        department: 'Sales',
      })
    })

    it("keeps the user's text as text", async () => {
      const signs = fc.constantFrom(...'*()\\|&=!<>,;+"#\0\ud800', '\\2a', ')(cn=*', '(odd)', 'ö')
      const texts = fc.tuple(fc.nat(ODD.length - 2), fc.array(signs, { maxLength: 4 }))
      const property = fc.asyncProperty(texts, async ([length, more]) => {
        const text = ODD.slice(0, length + 2) + more.join('')
        const typed = text.replace(/,$/, '')
        if (typed === 'Zq') return
        expect(await search(text)).toEqual(ODD.startsWith(typed) ? ['zodd'] : [])
        expect(await people.searchGroups(text)).toEqual([])
        for (const who of [text, `${text}@corp.test`, dnOf(text)]) expect(await people.findUser(who)).toBeUndefined()
      })
      await fc.assert(property, { seed: 1, numRuns: 40, examples: [[[ODD.length, []]]] })
    })

    it('searches for groups', async () => {
      const found = await people.searchGroups('zQ s')
      expect(names(found)).toEqual(['Zq Sales', 'Zq Staff'])
      const sid = expect.stringMatching(/^S-1-5-21/)
      expect(found[0]).toStrictEqual({ sid, name: 'Zq Sales', domain: 'CORP', realm: 'CORP.TEST', distribution: false })
      expect(await people.searchGroups('zq', { limit: 3 })).toHaveLength(3)
      expect([await people.searchGroups('zmv'), await people.searchGroups('Backup Op')]).toEqual([[], []])
    })

    it('lists each person of a group once, through nested groups and cycles', async () => {
      const [board] = await people.searchGroups('Zq Board')
      for (const group of [board, board.sid, 'zq board', 'CORP\\Zq Board', dnOf('Zq Board')]) {
        expect(await members(group)).toEqual(['zboss', 'zmv'])
      }
      expect(await members('Zq Staff')).toEqual(['zboss', 'zgone', 'zmv', 'zörn'])
      expect(await members('Zq Empty')).toEqual([])
      expect(await members('Domain Users')).toEqual(expect.arrayContaining(names(users.slice(0, -1))))
      const withTitles = await collect(people.membersOf(board, { attributes: ['title'] }))
      expect(withTitles).toContainEqual(await people.findUser('zboss', { attributes: ['title'] }))
    })

    it.each(['Zq Nothing', 'zmv', 'OTHER\\Zq Board', ''])('refuses to list %j', async (group) => {
      await expect(members(group)).rejects.toMatchObject({ code: 'ERR_GROUP_UNKNOWN' })
    })

    it('stops when its signal aborts, and works on', async () => {
      const reason = new Error('The user typed on')
      const signal = AbortSignal.abort(reason)
      for (const method of ['findUser', 'managerOf', 'searchUsers', 'searchGroups']) {
        await expect(people[method]('zmv', { signal })).rejects.toBe(reason)
        const controller = new AbortController()
        const running = people[method]('zmv', { signal: controller.signal })
        controller.abort(reason)
        await expect(running).rejects.toBe(reason)
      }
      const controller = new AbortController()
      const listing = people.membersOf('Zq Staff', { signal: controller.signal })[Symbol.asyncIterator]()
      await listing.next()
      controller.abort(reason)
      await expect(listing.next()).rejects.toBe(reason)
      expect(await search('zmv')).toEqual(['zmv'])
    })

    it.each([
      ['findUser', [null], 'findUser() needs a name'],
      ['searchUsers', [['a']], 'needs the text'],
      ['searchUsers', ['a', { limit: 0 }], 'limit must be'],
      ['searchGroups', ['a', { limit: 1001 }], 'limit must be'],
      ['searchUsers', ['a', { max: 5 }], 'no option "max"'],
      ['searchUsers', ['a', { signal: {} }], 'AbortSignal'],
      ['managerOf', ['a', { attributes: ['*'] }], 'one name'],
    ])('says what is wrong with %s(%j)', async (method, args, message) => {
      await expect(people[method](...args)).rejects.toMatchObject({
        code: 'ERR_CONFIG',
        message: expect.stringContaining(message),
      })
    })
  },
)

describe('testDomain() alone', () => {
  it('gives roles through nested groups, and refuses a disabled user', async () => {
    const people = testDomain({ realm: domain.realm, users, groups })
    const app = await startApp('fastify', { domain: people, roles: { editor: ['CORP\\Zq Staff'] } })
    const status = async (name: string) => (await app.get('/edit', people.as(name))).status
    expect([await status('zboss'), await status('zodd'), await status('zgone')]).toEqual([200, 403, 401])
  })

  it('lets an account expire by its clock', async () => {
    let now = Date.now()
    const people = testDomain({ users: [{ name: 'ann', expiresAt: now + 1000 }], clock: () => now })
    const app = await startApp('fastify', { domain: people, clock: () => now })
    const state = async () => [(await app.get('/me', people.as('ann'))).status, (await people.findUser('ann')).disabled]
    expect(await state()).toEqual([200, false])
    now += 1000
    expect(await state()).toEqual([401, true])
    expect(() => testDomain({ users: [{ name: 'ann', expiresAt: '2020' }] })).toThrow('epoch milliseconds')
  })

  it('takes the first name and surname from the display name', async () => {
    const people = testDomain({ users: [{ name: 'u1', displayName: 'Ann B. Cole' }] })
    expect(names(await people.searchUsers('co an'))).toEqual(['u1'])
  })

  it("takes a principal for its owner, though it is another user's UPN", async () => {
    const people = testDomain({
      users: [
        { name: 'ann', upn: 'a@example.test' },
        { name: 'eve', upn: 'ann@example.test' },
      ],
    })
    expect(await people.findUser('ann@example.test')).toMatchObject({ name: 'ann' })
  })

  it('refuses a manager who is not a user', () => {
    expect(() => testDomain({ users: [{ name: 'ann', manager: 'bbo' }] })).toThrow('The manager of ann, "bbo"')
  })
})
