import type { ValidationInfo } from '@integrated-auth/protocols/validation-info'
import { expect, test } from 'vitest'
import { logonResult } from './logon-result.ts'

const alice: ValidationInfo = {
  name: 'alice',
  fullName: '',
  domain: 'CORP',
  dnsDomain: 'corp.test',
  upn: '',
  sid: 'S-1-5-21-1-2-3-1103',
  groupSids: [],
  userFlags: 0,
  accountControl: 0x10,
  sessionKey: Buffer.alloc(16, 1),
}
const resultFor = (changes: Partial<ValidationInfo>) =>
  logonResult({ status: 0, info: { ...alice, ...changes } }, { domain: 'CORP', realm: 'CORP.TEST' })

test.each([
  ['CORP', 'corp.test.', 'CORP.TEST'],
  ['corp', '', 'CORP.TEST'],
  ['PARTNER', 'partner.test', 'PARTNER.TEST'],
  ['PARTNER', '', 'PARTNER'],
])('a user of %s (%j) has the realm %s', (domain, dnsDomain, realm) => {
  expect(resultFor({ domain, dnsDomain }).account).toEqual({
    name: 'alice',
    realm,
    domain,
    sid: alice.sid,
    kind: 'person',
    groupSids: [],
  })
})

test("with no NetBIOS name given, only the controller's word gives a user our realm", () => {
  const realmOf = (dnsDomain: string) =>
    logonResult({ status: 0, info: { ...alice, dnsDomain } }, { domain: undefined, realm: 'CORP.TEST' }).account.realm
  expect([realmOf('corp.test'), realmOf('')]).toEqual(['CORP.TEST', 'CORP'])
})

test.each<[string, Partial<ValidationInfo>]>([
  ['as a guest', { userFlags: 1 }],
  ['came with the realm of CORP', { domain: 'PARTNER' }],
  ['came with the realm of CORP', { domain: 'corp.test', dnsDomain: '' }],
  ['did not name', { name: '' }],
  ['did not name', { domain: '' }],
  ['no session key', { sessionKey: Buffer.alloc(16) }],
])('a success is still refused with "%s"', (message, changes) => expect(() => resultFor(changes)).toThrow(message))
