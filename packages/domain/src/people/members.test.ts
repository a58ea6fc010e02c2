import { sidToBytes } from '@integrated-auth/protocols/sid'
import { expect, it } from 'vitest'
import { type Entries, forestEntries, imitate, SID } from '../forest/fixtures/imitated-forest.ts'
import { Forest } from '../forest/index.ts'
import { SAM_USER_OBJECT } from '../ldap/accounts.ts'
import { LdapPeople } from './index.ts'

// groupType of MS-ADTS 2.2.12.
const [GLOBAL, LOCAL, UNIVERSAL] = ['-2147483646', '-2147483644', '-2147483640']
const BASE = { corp: 'DC=corp', emea: 'DC=emea,DC=corp', partner: 'DC=partner', lab: 'DC=lab,DC=partner' }
const entries: Entries = forestEntries()
let rid = 1100

function add(domain: keyof typeof BASE, name: string, more: Entries[string]) {
  const [dn, sid] = [`CN=${name},${BASE[domain]},DC=test`, `${SID[domain]}-${rid++}`]
  entries[dn] = { distinguishedName: dn, sAMAccountName: name, objectSid: sidToBytes(sid), ...more }
  return { dn, sid, placeholder: `CN=${sid},CN=ForeignSecurityPrincipals,DC=any,DC=test` }
}
const user = (domain, name: string) => add(domain, name, { sAMAccountType: SAM_USER_OBJECT })
const group = (domain, name: string, groupType: string, ...member: string[]) =>
  add(domain, name, { objectClass: 'group', groupType, member })

async function membersOf({ sid }: { sid: string }) {
  const connectionTo = (realm: string) => {
    const session = imitate(entries, realm).ldap()
    const search = (query) => session.run((dc, { baseDn }) => dc.search({ base: baseDn, scope: 'sub', ...query }))
    // Nobody here has a primary group.
    const run = (work) => session.run((dc, info) => work({ ...dc, async *pages() {} }, info))
    return { realm, timeout: 60_000, ldap: () => ({ ...session, search, run }), forRealm: connectionTo }
  }
  const connection = connectionTo('CORP.TEST')
  const people = new LdapPeople(new Forest(connection), connection, () => true)
  const names = []
  for await (const { name } of await people.membersOf({ sid }, { attributes: [] })) names.push(name)
  return names.sort()
}

const [alice, kim, pat, lee] = [user('corp', 'alice'), user('emea', 'kim'), user('partner', 'pat'), user('lab', 'lee')]
const staff = group('corp', 'Staff', GLOBAL, alice.dn)

it.each([
  ['our user', alice.dn],
  ["our user's SID", alice.placeholder],
  ['our group', staff.placeholder],
  ["a child domain's user", kim.dn],
  ['a domain-local group that holds our user', group('partner', 'Printers', LOCAL, alice.placeholder).dn],
])("does not follow a partner's group to %s", async (_, link) => {
  const sales = group('partner', 'Sales', UNIVERSAL, pat.dn, lee.dn, link)
  expect(await membersOf(group('corp', 'Approvers', LOCAL, sales.placeholder))).toEqual(['lee', 'pat'])
})

it('follows a nested domain-local group into another forest, and a universal one only within its own', async () => {
  const guests = group('corp', 'Guests', LOCAL, pat.placeholder)
  const everyone = group('corp', 'Everyone', UNIVERSAL, kim.dn, lee.placeholder)
  expect(await membersOf(group('corp', 'Wiki', LOCAL, guests.dn, everyone.dn))).toEqual(['kim', 'pat'])
})

it("lists our people in a partner's own domain-local group", async () => {
  expect(await membersOf(group('partner', 'Visitors', LOCAL, staff.placeholder))).toEqual(['alice'])
})
