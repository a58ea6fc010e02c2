import { memoryStore } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { LdapConnection } from '../../../packages/domain/src/ldap/connection.ts'
import { addCrowd, DISABLED, dnOf, ldif, type Member } from '../../domain/crowd.ts'
import { type Controller, domain, hasDomain, startSpareDc } from '../../domain/index.ts'
import { MINUTE, startApp } from '../../support/app.ts'
import { environment, openDirectory } from './fixtures.ts'

const RECHECK = 5 * MINUTE
const PATIENCE = { timeout: 30_000, interval: 200 }
const MEMBER_OF = 'bf967991-0de6-11d0-a285-00aa003049e2'
const DISTRIBUTION = 2

describe.skipIf(!hasDomain)('session.recheck against Samba', { timeout: 120_000 }, () => {
  let dc: Controller
  beforeAll(async () => {
    dc = await startSpareDc()
  }, 120_000)
  afterAll(() => dc?.dispose())

  const open = (options = {}) => openDirectory({ servers: [dc.host], attributes: ['department'], ...options })
  const hideMemberOf = (name: string) =>
    dc.sambaTool('dsacl', 'set', `--objectdn=${dnOf(name)}`, `--sddl=(OD;;RP;${MEMBER_OF};;WD)`)

  function countSearches() {
    const search = vi.spyOn(LdapConnection.prototype, 'search')
    onTestFinished(() => search.mockRestore())
    return search
  }

  /** An app at which the crowd has signed in. Its role function makes every change of groups or attributes matter. */
  async function start(crowd: Member[], directory = open()) {
    const options = { directory, roles: { anyone: () => true }, session: { recheck: RECHECK } }
    const app = await startApp('node:http', options)
    const cookies = []
    for (const member of crowd) cookies.push((await app.get('/me', app.realm.as(member))).cookie)
    const refused = async (node = app) => {
      const replies = await Promise.all(cookies.map((cookie) => node.get('/me', { cookie })))
      return crowd.flatMap(({ name }, n) => (replies[n].status === 200 ? [] : `${name} ${replies[n].status}`))
    }
    expect(await refused()).toEqual([])
    // The sessions stay younger than RECHECK, so that only the background can end them.
    return { app, options, refused, startRound: () => app.skip(RECHECK * 0.55) }
  }

  it('gives for many accounts what it gives for each', async () => {
    const crowd = await addCrowd(dc, 'same', 6, 1)
    await dc.modify(
      ldif.change('same-team0', 'replace', 'groupType', 8) +
        ldif.change('same-team1', 'add', 'member', dnOf('same-all')) +
        ldif.change('same-team2', 'add', 'sIDHistory', 'S-1-5-21-7-8-9-2000') +
        ldif.change('same3', 'add', 'sIDHistory', 'S-1-5-21-7-8-9-2001') +
        ldif.change('same4', 'replace', 'primaryGroupID', crowd[4].groupSids[1].split('-').at(-1)) +
        ldif.add('group', 'odd (ü)', `member: ${dnOf('same5')}`) +
        ldif.add('group', 'same-list', `groupType: ${DISTRIBUTION}`, `member: ${dnOf('same5')}`) +
        ldif.add('group', 'same-above-list', `member: ${dnOf('same-list')}`),
    )
    const names = ['alice', 'bob', 'many', 'disabled', 'expired', 'Administrator']
    const sids = [...crowd.map(({ sid }) => sid), ...(await Promise.all(names.map((name) => dc.sidOf('user', name))))]
    const strangers = [crowd[0].groupSids[1], 'S-1-5-21-7-8-9-1000', 'no SID']
    const accounts = [...sids, ...strangers].map((sid) => ({ name: '', realm: domain.realm, sid }))
    const directory = open()
    const sorted = (entries) => entries.map((entry) => entry && { ...entry, groupSids: entry.groupSids.toSorted() })
    const singly = await Promise.all(accounts.map((account) => directory.lookup(account)))
    expect(singly.filter(Boolean)).toHaveLength(sids.length)
    expect(sorted(await directory.lookupMany(accounts))).toEqual(sorted(singly))
  })

  it('ends just the sessions that a change touches, and reads no other user in full', async () => {
    const crowd = await addCrowd(dc, 'kind', 40, 1)
    const rid = (n: number) => crowd[n].groupSids[1].split('-').at(-1)
    await dc.modify(ldif.change('kind2', 'replace', 'primaryGroupID', rid(2)))
    await dc.modify(ldif.change('kind2', 'replace', 'primaryGroupID', 513))
    await dc.modify(ldif.change('kind3', 'replace', 'primaryGroupID', rid(3)))
    const { app, refused, startRound } = await start(crowd)
    await dc.modify(
      [
        ldif.change('kind0', 'replace', 'userAccountControl', DISABLED),
        ldif.delete('kind1'),
        ldif.change('kind2', 'replace', 'primaryGroupID', rid(2)),
        ldif.change('Domain Users', 'delete', 'member', dnOf('kind2')),
        ldif.change('kind-all', 'delete', 'member', dnOf('kind-team3')),
        ldif.change('kind4', 'replace', 'sAMAccountName', 'renamed'),
        ldif.change('kind5', 'replace', 'department', 'HR'),
        ldif.change('kind-team6', 'delete', 'member', dnOf('kind6')),
        ldif.change('Staff', 'add', 'member', dnOf('kind-team7')),
        ldif.change('kind-team8', 'replace', 'groupType', DISTRIBUTION),
        ldif.delete('kind-team9'),
        ldif.change('kind10', 'replace', 'accountExpires', '132223104000000000'),
        ldif.change('kind11', 'add', 'sIDHistory', 'S-1-5-21-7-8-9-2002'),
        ldif.change('kind12', 'replace', 'description', 'not asked for'),
        ldif.change('kind-team13', 'add', 'member', dnOf('bob')),
      ].join(''),
    )
    const search = countSearches()
    startRound()
    await expect.poll(refused, PATIENCE).toEqual(crowd.slice(0, 12).map(({ name }) => `${name} 401`))
    const readInFull = search.mock.calls.flatMap(([{ base }]) => /^CN=kind(\d+),/.exec(base)?.[1] ?? []).map(Number)
    expect([...new Set(readInFull)].sort((a, b) => a - b)).toEqual([2, 3, 6, 7, 8, 9, 11])
    expect(app.logs.filter(({ level }) => level === 'error')).toEqual([])
  })

  it('checks 250 users in a few searches, in a round and when they return to a fresh process', async () => {
    const crowd = await addCrowd(dc, 'load', 250, 50)
    const { options, refused, startRound } = await start(crowd)
    await dc.modify(ldif.change('load249', 'replace', 'userAccountControl', DISABLED))
    const search = countSearches()
    startRound()
    await expect.poll(refused, PATIENCE).toEqual(['load249 401'])
    expect(search.mock.calls.length).toBeLessThanOrEqual(10)

    const fresh = await startApp('node:http', { ...options, directory: open(), store: memoryStore() })
    fresh.skip(2 * RECHECK)
    expect(await refused(fresh)).toEqual(['load249 401'])
    expect(fresh.logs.filter(({ message }) => /failed|cannot be checked/.test(message))).toEqual([])
  })

  it('follows users and groups whose memberOf is hidden, and says so', async () => {
    const crowd = await addCrowd(dc, 'hard', 8, 1)
    await dc.modify(ldif.delete('hard-team2'))
    for (const name of ['hard0', 'hard1', 'hard2', 'hard-team3']) await hideMemberOf(name)
    const { app, refused, startRound } = await start(crowd)
    await dc.modify(
      ldif.change('hard-team1', 'delete', 'member', dnOf('hard1')) +
        ldif.change('hard-all', 'add', 'member', dnOf('hard2')) +
        ldif.change('hard-all', 'delete', 'member', dnOf('hard-team3')),
    )
    startRound()
    await expect.poll(refused, PATIENCE).toEqual(['hard1 401', 'hard2 401', 'hard3 401'])
    await expect.poll(() => app.logs.filter(({ message }) => message.includes('memberOf')), PATIENCE).toHaveLength(1)
  })

  it("keeps to an app's own lookup() around the directory's", async () => {
    const directory = open()
    let barred = ''
    const lookup = async (account, options) => ({
      ...(await directory.lookup(account, options)),
      disabled: account.name === barred,
    })
    const { refused, startRound } = await start(await addCrowd(dc, 'own', 8, 8), { ...directory, lookup })
    barred = 'own3'
    startRound()
    await expect.poll(refused, PATIENCE).toEqual(['own3 401'])
  })

  it('fails only the search that is late, while the controller answers others', async () => {
    const directory = open({ timeout: 4000, cache: false })
    const { clock, log } = environment()
    await directory.start({ clock, log })
    const lookUp = (name: string) => directory.lookup({ name, realm: domain.realm })
    await lookUp('bob')
    countSearches().mockImplementationOnce(() => new Promise(() => {}))
    let code: string | undefined
    lookUp('alice').catch((error) => {
      code = error.code
    })
    await vi.waitUntil(async () => (await lookUp('bob')) && code, PATIENCE)
    expect([code, log.warn.mock.calls]).toEqual(['ERR_OVERLOADED', []])
  })
})
