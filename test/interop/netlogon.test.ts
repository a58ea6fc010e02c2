import { describe, expect, test } from 'vitest'
import { domain, hasDomain, sidOf } from '../domain/index.ts'
import { answer, outcome, verifier, warningsOf } from './netlogon/logon.ts'

const { users } = domain
const { alice } = users

describe.skipIf(!hasDomain)('netlogon() against Samba with its default settings', () => {
  test('gives the account, its nested and domain-local groups, and the session key that the client holds', async () => {
    const response = answer(alice)
    const { account, sessionBaseKey } = await verifier().verify(response)
    const [sid, ...groups] = await Promise.all([
      sidOf('user', 'alice'),
      ...['Domain Users', 'Engineering', 'Staff', 'Printers'].map((name) => sidOf('group', name)),
    ])
    expect({ ...account, groupSids: account.groupSids!.toSorted() }).toEqual({
      name: 'alice',
      realm: 'CORP.TEST',
      domain: 'CORP',
      sid,
      kind: 'person',
      upn: 'alice@corp.test',
      displayName: alice.displayName,
      groupSids: groups.toSorted(),
    })
    expect(sessionBaseKey).toEqual(response.sessionBaseKey)
  })

  test('every spelling of a name is one account', async () => {
    const dc = verifier()
    for (const [typedDomain, name] of [
      ['corp', 'ALICE'],
      ['', 'alice'],
      ['', 'Alice@corp.test'],
      ['corp.test', 'alice'],
    ] as const) {
      const { account } = await dc.verify(answer({ ...alice, name }, { typedDomain }))
      expect(account).toMatchObject({ name: 'alice', realm: 'CORP.TEST', domain: 'CORP' })
    }
  })

  test('a non-ASCII name survives', async () => {
    const { account } = await verifier().verify(answer({ ...users.jurgen, name: 'JÜRGEN' }))
    expect(account).toMatchObject({ name: 'jürgen', displayName: 'Jürgen Müller' })
  })

  test('a member of 1,000 groups, whose reply comes in fragments, keeps them all', async () => {
    const { account } = await verifier().verify(answer(users.many))
    expect(new Set(account.groupSids).size).toBe(1001)
    expect(account.groupSids).toContain(await sidOf('group', 'Bulk1000'))
  })

  test('a long response goes in fragments, wherever the cut falls', async () => {
    const dc = verifier()
    const around = Array.from({ length: 30 }, (_, step) => 5340 + 6 * step)
    for (const filler of [...around, 60_000]) expect(await outcome(dc, answer(alice, { filler }))).toBe('alice')
  })

  test('a computer account can sign in, as it can by Kerberos', async () => {
    const computer = { name: 'WEB2$', password: domain.api.computerPassword }
    expect(await outcome(verifier(), answer(computer))).toBe('WEB2$')
  })

  test.each([
    ['ERR_BAD_CREDENTIALS', { ...users.bob, password: 'wrong' }],
    ['ERR_ACCOUNT_UNKNOWN', { name: 'nobody', password: 'wrong' }],
    ['ERR_ACCOUNT_DISABLED', users.disabled],
    ['ERR_ACCOUNT_LOCKED', users.locked],
    ['ERR_ACCOUNT_EXPIRED', users.expired],
    ['ERR_PASSWORD_EXPIRED', users.mustChange],
    ['ERR_GUEST_REFUSED', { name: '', password: '' }],
  ])('%s', async (code, user) => {
    const dc = verifier()
    await expect(dc.verify(answer(user))).rejects.toMatchObject({ code, status: 401 })
    expect(await outcome(dc)).toBe('alice')
  })

  test('a response made for another server is refused', async () => {
    expect(await outcome(verifier(), answer(alice, { computer: 'WEB2' }))).toBe('ERR_BAD_CREDENTIALS')
  })

  test.each([
    ['ERR_NETLOGON_COMPUTER_PASSWORD', { password: 'wrong' }],
    ['ERR_NETLOGON_COMPUTER_UNKNOWN', { computer: 'NOSUCH' }],
  ])('%s is a 503, and start() and check() tell of it', async (code, options) => {
    const dc = verifier(options)
    const warnings = await warningsOf(dc)
    await expect(dc.verify(answer(alice))).rejects.toMatchObject({ code, status: 503 })
    expect(await dc.check()).toMatchObject([{ name: `netlogon ${domain.dc}`, ok: false, code }])
    expect(warnings[0]).toMatchObject({ code })
  })

  test('options work as people type them', async () => {
    const password = `\uFEFF${domain.computerPassword}\r\n`
    const dc = verifier({
      domain: ' corp ',
      realm: 'corp.test.',
      computer: 'web1$',
      password,
      servers: [' DC1.corp.test'],
    })
    expect(await outcome(dc)).toBe('alice')
  })

  test('finds the controller through DNS', async () => {
    const dc = verifier({ servers: undefined, dnsServers: [domain.dcAddress] })
    expect(await outcome(dc)).toBe('alice')
    expect(await dc.check()).toMatchObject([{ name: `netlogon ${domain.dc}`, ok: true }])
  })

  test('fifty users at once each get their own account and key', async () => {
    const dc = verifier()
    const responses = domain.crowd.map((user) => answer(user))
    const verdicts = await Promise.all(responses.map((response) => dc.verify(response)))
    expect(verdicts.map(({ account, sessionBaseKey }) => [account.name, sessionBaseKey])).toEqual(
      responses.map(({ user, sessionBaseKey }) => [user, sessionBaseKey]),
    )
  })
})
