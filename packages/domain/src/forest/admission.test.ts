import { AuthError } from '@integrated-auth/protocols/errors'
import { sidToBytes } from '@integrated-auth/protocols/sid'
import { describe, expect, it, onTestFinished } from 'vitest'
import { AccountPolicy } from '../../../core/src/admission/account-policy.ts'
import { directoryOver } from '../ldap/directory.ts'
import { forestEntries, imitate, SID, trust } from './fixtures/imitated-forest.ts'
import { Forest } from './forest.ts'
import { ForestDirectory } from './forest-directory.ts'
import { reportTrusts } from './report.ts'

const [CORP, EMEA, PARTNER] = ['DC=corp,DC=test', 'DC=emea,DC=corp,DC=test', 'DC=partner,DC=test']
const LOCAL = '-2147483644'
const RECHECK = 60_000
const SILENT = new AuthError('ERR_DC_UNAVAILABLE', 'Silent')
const sales = `${SID.partner}-1101`
const pat = { name: 'pat', realm: 'PARTNER.TEST', domain: 'PARTNER', sid: `${SID.partner}-1100`, groupSids: [sales] }

const user = (name: string, base: string, sid: string, groups: string[], more = {}) => ({
  [`CN=${name},${base}`]: {
    objectClass: 'user',
    sAMAccountName: name,
    objectSid: sidToBytes(sid),
    userAccountControl: '512',
    tokenGroupsGlobalAndUniversal: groups.map(sidToBytes),
    ...more,
  },
})
const guest = (...groups: string[]) => user('Guest', PARTNER, `${SID.partner}-501`, groups)

async function open(more = {}, options = {}) {
  const entries = { ...forestEntries(), ...more }
  const down = new Map()
  const warnings = []
  const log = { debug() {}, info() {}, warn: (_, message) => warnings.push(message), error() {} }
  const connection = imitate(entries, 'CORP.TEST', down)
  const [forest, own] = [new Forest(connection), directoryOver(connection.ldap())]
  const trusts = new ForestDirectory(forest, own, { lsa: undefined, cache: false }, log)
  const directory = { ...own, ...trusts.methods() }
  await reportTrusts(forest, trusts, { realms: ['PARTNER.TEST'] }, log)
  await new Promise(setImmediate)
  let now = Date.now()
  const policy = new AccountPolicy(
    { directory, ...options },
    { clock: () => now, log },
    { userRevokedAt: () => -1, ticketsRevokedAt: () => -1 },
    { within: RECHECK, whenDirectoryDown: 'allow' },
  )
  onTestFinished(() => policy.recheck.close())
  async function signIn(account) {
    const { user, attributesHash } = await policy.authorize({ account, mechanism: 'ntlm' }, { log })
    const session = { identity: { ...user, authenticatedAt: now }, attributesHash, token: 'token', idleExpiresAt: 1e15 }
    const recheck = async () => {
      now += RECHECK
      return (await policy.recheck.checkRequest(session, now))?.code
    }
    return { ...user, recheck }
  }
  return { entries, down, warnings, directory, signIn }
}

describe('the realm that a controller names', () => {
  const vendor = { name: 'pat', domain: 'VENDOR', sid: `${SID.vendor}-1100`, groupSids: [] }

  it.each([
    ['another trusted domain', { realm: 'PARTNER.TEST' }],
    ['its short name', { realm: 'PARTNER' }],
    ['another one, as if mapped', { realm: 'PARTNER.TEST', domain: undefined }],
    ['a domain that did not issue an unknown SID', { realm: 'VENDOR.TEST', sid: 'S-1-5-21-9-9-9-1100' }],
  ])('is refused if it is %s', async (_, claim) => {
    const { signIn } = await open()
    await expect(signIn({ ...vendor, ...claim })).rejects.toMatchObject({ code: 'ERR_REALM_REFUSED' })
  })

  it.each([
    ['its own SID', {}],
    ['no SID', { sid: undefined }],
    ['a mapping to an account of ours', { domain: undefined, sid: `${SID.corp}-1100` }],
  ])('is accepted with %s', async (_, claim) => {
    const { signIn } = await open(user('mapped', CORP, `${SID.corp}-1100`, [], { tokenGroups: sidToBytes(sales) }))
    expect((await signIn({ ...vendor, realm: 'VENDOR.TEST', ...claim })).realm).toBe('VENDOR.TEST')
  })
})

describe('a partner that lets us bind', () => {
  const custom = { roles: { any: () => true } }

  it.each([
    ['all users', {}],
    ['all groups', { ...guest(), ...user('pat', PARTNER, pat.sid, []) }],
  ])('and hides %s has its users sign in on their tickets, also while it is down', async (_, entries) => {
    const { signIn, warnings, down } = await open(entries, custom)
    expect(warnings).toContainEqual(expect.stringContaining('PARTNER.TEST hides users or their groups'))
    const session = await signIn(pat)
    expect(session).toMatchObject({ roles: ['any'], groupSids: [sales] })
    expect(await session.recheck()).toBeUndefined()
    down.set('PARTNER.TEST', SILENT)
    expect((await signIn({ ...pat, sid: `${SID.partner}-1200` })).roles).toEqual(['any'])
  })

  it("and hides one user's groups lets that user in, and nobody new while it is down", async () => {
    const { signIn, down } = await open({ ...guest(sales), ...user('pat', PARTNER, pat.sid, []) }, custom)
    expect((await signIn(pat)).roles).toEqual(['any'])
    down.set('PARTNER.TEST', SILENT)
    await expect(signIn({ ...pat, sid: `${SID.partner}-1200` })).rejects.toMatchObject({ status: 503 })
  })

  it.each([[[sales]], [[]]])('has a deleted user refused before any other has come (groups %j)', async (groups) => {
    const { signIn, entries } = await open()
    Object.assign(entries, guest(...groups))
    await expect(signIn(pat)).rejects.toMatchObject({ code: 'ERR_ACCOUNT_UNKNOWN' })
  })
})

describe('the old SIDs in a ticket', () => {
  const [old, ours, wiki] = ['S-1-5-21-9-9-9-1100', `${SID.corp}-1300`, `${SID.corp}-1301`]
  const migrated = { ...pat, groupSids: [sales, old, ours, wiki] }
  const openTrust = (trustAttributes: number, trustDirection: string) =>
    open({
      ...trust('corp.test', 'PARTNER', 'partner.test', SID.partner, {
        trustAttributes: String(trustAttributes),
        trustDirection,
      }),
      ...user('pat', PARTNER, pat.sid, [sales, `${SID.corp}-512`], { sIDHistory: sidToBytes(`${SID.corp}-500`) }),
      [`CN=old,${CORP}`]: { objectSid: sidToBytes(ours) },
      [`CN=Wiki,${CORP}`]: { objectSid: sidToBytes(wiki), groupType: LOCAL, member: `CN=old,${CORP}` },
    })

  it.each([
    [0x48, '3'],
    [0x48, '2'],
    [0, '3'],
    [0, '2'],
  ])('stay with trustAttributes %i and direction %s, and our local groups are followed', async (bits, direction) => {
    const { signIn, entries } = await openTrust(bits, direction)
    const session = await signIn(migrated)
    expect(session.groupSids.toSorted()).toEqual(migrated.groupSids.toSorted())
    expect((await signIn(pat)).groupSids).toEqual([sales])
    expect(await session.recheck()).toBeUndefined()
    entries[`CN=Wiki,${CORP}`].member = []
    expect(await session.recheck()).toBe('ERR_SESSION_REVOKED')
    expect((await signIn(migrated)).groupSids.toSorted()).toEqual([sales, old, ours].sort())
  })

  it("do not keep a user in the partner's own groups", async () => {
    const { signIn, entries } = await openTrust(0x48, '3')
    const session = await signIn(migrated)
    Object.assign(entries, user('pat', PARTNER, pat.sid, [`${SID.partner}-513`]))
    expect(await session.recheck()).toBe('ERR_SESSION_REVOKED')
    expect((await signIn(migrated)).groupSids).not.toContain(sales)
  })

  it.each([0x8, 0x4, 0x4c])('are dropped with trustAttributes %i', async (bits) => {
    const { signIn } = await openTrust(bits, '3')
    expect((await signIn(migrated)).groupSids).toEqual([sales])
  })
})

describe('a child user with a group of a silent domain', () => {
  const kim = { name: 'kim', realm: 'EMEA.CORP.TEST', domain: 'EMEA', sid: `${SID.emea}-1100` }
  const groupSids = [`${SID.paris}-1101`]

  it.each([
    [{ userAccountControl: '514' }, 'ERR_ACCOUNT_DISABLED'],
    [{ accountExpires: '130000000000000000' }, 'ERR_ACCOUNT_EXPIRED'],
    [{}, undefined],
  ])('and with %j gets %s', async (state, code) => {
    const { signIn, down } = await open(user('kim', EMEA, kim.sid, groupSids, state))
    down.set('PARIS.EMEA.CORP.TEST', SILENT)
    expect((await signIn({ ...kim, groupSids }).catch((error) => error)).code).toBe(code)
  })

  it('is seen to be disabled in a batch whose local groups cannot be read', async () => {
    const lee = { ...kim, sid: `${SID.emea}-1200` }
    const member = { memberOf: `CN=Sales,${EMEA}`, primaryGroupID: '513' }
    const group = (name: string, rid: number) => ({
      [`CN=${name},${EMEA}`]: {
        objectClass: 'group',
        objectSid: sidToBytes(`${SID.emea}-${rid}`),
        groupType: '-2147483646',
        distinguishedName: `CN=${name},${EMEA}`,
        memberOf: `CN=Sales,${EMEA}`,
      },
    })
    const { directory, down } = await open({
      ...user('kim', EMEA, kim.sid, groupSids, { ...member, userAccountControl: '514' }),
      ...user('lee', EMEA, lee.sid, groupSids, member),
      ...group('Sales', 1101),
      ...group('Domain Users', 513),
    })
    expect((await directory.lookupMany([kim, lee]))[1].groupSids).toHaveLength(2)
    down.set('CORP.TEST', SILENT)
    expect(await directory.lookupMany([kim, lee])).toMatchObject([
      { disabled: true },
      { disabled: false, groupSids: undefined },
    ])
  })
})
