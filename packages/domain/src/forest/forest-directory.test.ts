import { AuthError } from '@integrated-auth/protocols/errors'
import { sidToBytes } from '@integrated-auth/protocols/sid'
import { describe, expect, it } from 'vitest'
import { directoryOver } from '../ldap/directory.ts'
import { forestEntries, imitate, SID } from './fixtures/imitated-forest.ts'
import { Forest } from './forest.ts'
import { ForestDirectory } from './forest-directory.ts'

// groupType of MS-ADTS 2.2.12.
const [GLOBAL, LOCAL, UNIVERSAL] = ['-2147483646', '-2147483644', '-2147483640']
const [CORP, EMEA, LAB] = ['DC=corp,DC=test', 'DC=emea,DC=corp,DC=test', 'DC=lab,DC=partner,DC=test']
const sids = {
  kim: `${SID.emea}-1100`,
  sales: `${SID.emea}-1101`,
  allSales: `${SID.corp}-1102`,
  wiki: `${SID.corp}-1103`,
  orders: `${SID.corp}-1104`,
  guests: `${SID.corp}-1105`,
  pat: `${SID.lab}-1100`,
  partners: `${SID.partner}-1101`,
  earlier: 'S-1-5-21-9-9-9-1100',
}
const named = (name: string, base: string, sid: string, more: object) => ({
  [`CN=${name},${base}`]: { sAMAccountName: name, objectSid: sidToBytes(sid), ...more },
})
const group = (name: string, base: string, sid: string, groupType: string, ...member: string[]) =>
  named(name, base, sid, { objectClass: 'group', groupType, member })
// MS-ADTS 3.1.1.4.5.20: the user's controller computes this, with the universal groups of its whole forest.
const user = (name: string, base: string, sid: string, groups: string[], history: string) =>
  named(name, base, sid, {
    objectClass: 'user',
    userPrincipalName: `${name}@${base === LAB ? 'partner' : 'corp'}.example`,
    tokenGroupsGlobalAndUniversal: groups.map(sidToBytes),
    sIDHistory: sidToBytes(history),
  })

function open(down?: Map<string, Error>) {
  const placeholder = `CN=${sids.partners},CN=ForeignSecurityPrincipals,${CORP}`
  const entries = {
    ...forestEntries(),
    ...user('kim', EMEA, sids.kim, [sids.sales, sids.allSales], sids.earlier),
    ...user('pat', LAB, sids.pat, [sids.partners, sids.allSales, sids.sales], `${SID.partner}-500`),
    ...named('forged', LAB, `${SID.corp}-500`, { objectClass: 'user' }),
    ...group('Sales', EMEA, sids.sales, GLOBAL, `CN=kim,${EMEA}`),
    ...group('AllSales', CORP, sids.allSales, UNIVERSAL, `CN=Sales,${EMEA}`),
    ...group('Wiki', CORP, sids.wiki, LOCAL, `CN=AllSales,${CORP}`),
    ...group('Orders', CORP, sids.orders, LOCAL, `CN=kim,${EMEA}`),
    ...group('Guests', CORP, sids.guests, LOCAL, placeholder, `CN=Guests,${CORP}`),
    [placeholder]: { objectSid: sidToBytes(sids.partners) },
  }
  const connection = imitate(entries, 'CORP.TEST', down)
  const log = { debug() {}, info() {}, warn() {}, error() {} }
  return new ForestDirectory(
    new Forest(connection),
    directoryOver(connection.ldap()),
    { lsa: undefined },
    log,
  ).methods()
}

const kim = { name: 'kim', realm: 'EMEA.CORP.TEST', sid: sids.kim }

describe('a user of a child domain', () => {
  it('has universal groups of ours, earlier SIDs, and our domain-local groups', async () => {
    const { sales, allSales, earlier, wiki, orders } = sids
    const entry = await open().lookup(kim)
    expect(entry?.domain).toBe('EMEA')
    expect(entry?.groupSids?.toSorted()).toEqual([sales, allSales, earlier, wiki, orders].sort())
  })

  it('keeps our universal groups when our domain-local ones are worked out again', async () => {
    const [groups] = await open().trusts!.withLocalGroups([{ ...kim, groupSids: [sids.allSales, sids.guests] }])
    expect(groups?.toSorted()).toEqual([sids.allSales, sids.wiki, sids.orders])
  })

  it.each(['EMEA\\kim', 'emea.corp.test\\kim', `CN=kim,${EMEA}`, 'kim@corp.example'])(
    'is found as %s',
    async (name) => {
      expect(await open().sidOf(name)).toBe(sids.kim)
    },
  )
})

describe("a user of a trusted forest's child domain", () => {
  it('has the groups of that forest, and none that it claims of ours', async () => {
    const entry = await open().lookup({ name: 'pat', realm: 'LAB.PARTNER.TEST', sid: sids.pat })
    expect(entry?.groupSids).toEqual([sids.partners, sids.guests])
  })

  it("is found by the forest's UPN suffix", async () => {
    expect(await open().sidOf('pat@partner.example')).toBe(sids.pat)
  })

  it('cannot be given a SID of ours', async () => {
    const find = (name: string) => open().lookup({ name, realm: 'LAB.PARTNER.TEST', groupSids: [] })
    expect([(await find('pat'))?.sid, await find('forged')]).toEqual([sids.pat, undefined])
  })
})

it('gives the names of the domains that answer, and says which one does not', async () => {
  const directory = open(new Map([['LAB.PARTNER.TEST', new AuthError('ERR_DC_UNAVAILABLE', 'Silent')]]))
  const names = await directory.namesOf([sids.pat, sids.sales, sids.wiki])
  expect([...names.values()].sort()).toEqual(['CORP\\Wiki', 'EMEA\\Sales'])
  await expect(directory.lookup({ name: 'pat', realm: 'LAB.PARTNER.TEST', sid: sids.pat })).rejects.toMatchObject({
    status: 503,
    remedy: expect.stringContaining("servers: { 'LAB.PARTNER.TEST'"),
  })
})
