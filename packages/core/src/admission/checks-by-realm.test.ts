import { expect, it, onTestFinished } from 'vitest'
import { AccountPolicy } from './account-policy.ts'

const log = { debug() {}, info() {}, warn() {}, error() {} }
const revoked = { userRevokedAt: () => -1, ticketsRevokedAt: () => -1 }

it.each([
  ['with', { within: 60_000, whenDirectoryDown: 'refuse' }],
  ['without', undefined],
])('signs our users in %s recheck, while more lookups of another domain hang than a queue runs', async (_, recheck) => {
  const directory = {
    realm: 'CORP.TEST',
    trusts: { showsUsers: () => true, hasWrongRealm: () => false, sidsBeyondDirectory: () => undefined },
    lookup: ({ realm }) => (realm === 'CORP.TEST' ? Promise.resolve({ disabled: false }) : new Promise(() => {})),
    sidOf: async () => undefined,
  }
  const policy = new AccountPolicy({ directory }, { clock: Date.now, log }, revoked, recheck)
  onTestFinished(() => policy.recheck?.close())
  const signIn = (realm: string, rid: number) => {
    const account = { name: `user${rid}`, realm, sid: `S-1-5-21-1-2-${realm.length}-${rid}`, groupSids: [] }
    return policy.authorizeAccount({ account, mechanism: 'ntlm' }, log)
  }
  for (let rid = 1100; rid < 1140; rid++) signIn('PARTNER.TEST', rid).catch(() => undefined)
  const queued = new Promise((resolve) => setTimeout(resolve, 1000, 'still queued'))
  expect(await Promise.race([signIn('CORP.TEST', 1100), queued])).toMatchObject({ entry: { disabled: false } })
})
