import { sidToBytes } from '@integrated-auth/protocols/sid'
import { describe, expect, it } from 'vitest'
import { findUser } from './accounts.ts'
import { isInDomain } from './domain-info.ts'
import { LdapEntry } from './entry.ts'
import { findNames, findSid } from './sid-names.ts'

const domain = { realm: 'CORP.TEST', name: 'CORP', baseDn: 'DC=corp,DC=test' }
const [OURS, CHILDS] = ['S-1-5-21-1-2-3-1105', 'S-1-5-21-7-8-9-1105']

function entry(base: string, sid: string) {
  const found = new LdapEntry(`CN=AppUsers,CN=Users,${base}`)
  found.add({ dn: found.dn, sAMAccountName: 'AppUsers', objectSid: sidToBytes(sid) })
  return found
}

describe('a global catalog', () => {
  const child = entry('DC=child,DC=corp,DC=test', CHILDS)
  const answering = (...entries: LdapEntry[]) => ({ search: async () => entries })
  const both = answering(child, entry(domain.baseDn, OURS))

  it("does not pass a child domain's entry off as ours", async () => {
    expect(await findSid(both, domain, 'CORP\\AppUsers')).toMatchObject({ sid: OURS })
    expect(await findSid(answering(child), domain, 'CORP\\AppUsers')).toBeUndefined()
    expect((await findUser(both, domain, { name: 'appusers' }))?.sids('objectSid')).toEqual([OURS])
    expect([...(await findNames(both, domain, [OURS, CHILDS]))]).toEqual([[OURS, 'CORP\\AppUsers']])
  })

  it.each([
    ['CN=a,OU=b,dc=CORP,dc=TEST', true],
    ['CN=a\\,DC=child,DC=corp,DC=test', true],
    ['CN=a\\\\,DC=child,DC=corp,DC=test', false],
    ['CN=a,DC=corp,DC=test,DC=other', false],
  ])('places %s', (dn, expected) => {
    expect(isInDomain({ dn }, domain)).toBe(expected)
  })
})
