import { AuthError } from '@integrated-auth/protocols/errors'
import { expect, it, onTestFinished, vi } from 'vitest'
import { Roles } from './roles.ts'

const SIDS = { CORP: 'S-1-5-21-1-1-1-1100', PARTNER: 'S-1-5-21-2-2-2-1100', VENDOR: 'S-1-5-21-3-3-3-1100' }
const log = { debug() {}, info() {}, warn() {}, error() {} }

/** `partner` answers for the first name in the role. */
function open(first: string, partner: () => Promise<string | undefined>) {
  const other = (realm?: string) => (realm === 'CORP' ? undefined : realm)
  const directory = {
    realm: 'CORP',
    sidOf: vi.fn(async (name: string) => (name === first ? partner() : SIDS[name.split('\\')[0]])),
    trusts: {
      forestOf: (realm: string) => realm,
      realmOfName: (name: string) => other(/^(\w+)\\/.exec(name)?.[1]),
      realmOfDn: (dn: string) => other(/DC=(\w+)/.exec(dn)?.[1]),
    },
  }
  const roles = new Roles({ staff: [first, 'CORP\\Staff', 'VENDOR\\Staff'] }, directory, log)
  onTestFinished(() => roles.close())
  return { roles, directory, of: (realm: string) => roles.of({ realm, groupSids: [SIDS[realm]] }) }
}

it.each(['PARTNER\\Sales', 'CN=Sales,DC=PARTNER'])('keeps no other forest waiting for %s', async (name) => {
  let answer = (_: string) => {}
  const { roles, directory, of } = open(name, () => new Promise((resolve) => (answer = resolve)))
  const [started, theirs] = [roles.start(), of('PARTNER')]
  expect(await Promise.all([of('CORP'), of('VENDOR'), roles.check()])).toEqual([['staff'], ['staff'], []])
  answer(SIDS.PARTNER)
  expect([await theirs, await started]).toEqual([['staff'], undefined])
  expect(directory.sidOf).toHaveBeenCalledTimes(3)
})

it.each([
  ['is down', () => Promise.reject(new AuthError('ERR_DC_UNAVAILABLE', 'Silent')), 'cannot be looked up'],
  ['has no such group', async () => undefined, 'has no group or user'],
])("refuses only the partner's users when it %s", async (_, partner, message) => {
  const { of } = open('PARTNER\\Sales', partner)
  await expect(of('PARTNER')).rejects.toThrow(message)
  expect(await of('CORP')).toEqual(['staff'])
})
