import fc from 'fast-check'
import { expect, it } from 'vitest'
import { Cookies } from '../request/cookies.ts'
import { DeviceCookies } from './devices.ts'

const [OLD, NEW] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)]
const NOW = 1_800_000_000_000
const devices = (secrets = [OLD], now = NOW) => new DeviceCookies(secrets, new Cookies('app').device, () => now)
const request = (cookie?: string) => ({
  id: '',
  method: 'GET',
  url: '/',
  address: '',
  secure: false,
  headers: { cookie },
})
const signIn = (name: string, cookie?: string, principal = `${name}@CORP.TEST`) =>
  devices().mark(request(cookie), name, principal).split(';')[0]!

it('reads a cookie of format version 1', () => {
  const cookie = 'app-device=d1.1807776000.D0koa6_wi4JlqG9YwNDuRx.biZ6qryHrjy3II-y0BnSWv'
  expect(devices().ownerOf(request(cookie), 'CORP\\Alice')).toBe('D0koa6_wi4JlqG9YwNDuRx')
})

it('knows a browser for one name, for 90 days, under any of the secrets', () => {
  const sent = request(signIn('alice'))
  const day = 86_400_000
  expect(devices([NEW, OLD], NOW + 89 * day).ownerOf(sent, 'alice')).toBeDefined()
  expect(devices([OLD], NOW + 90 * day).ownerOf(sent, 'alice')).toBeUndefined()
  expect([devices([NEW]).ownerOf(sent, 'alice'), devices().ownerOf(sent, 'bob')]).toEqual([undefined, undefined])
})

it('has one owner for all browsers of an account, and another for a like name in another domain', () => {
  const cookies = [signIn('alice'), signIn('ALICE', '', 'alice@CORP.TEST'), signIn('alice', '', 'alice@OTHER.TEST')]
  const [one, same, other] = cookies.map((cookie) => devices().ownerOf(request(cookie), 'alice'))
  expect([one === same, one === other]).toEqual([true, false])
})

it('remembers the last five people of a shared browser', () => {
  const cookie = ['a', 'b', 'c', 'd', 'e', 'f', 'f', 'f'].reduce((held, name) => signIn(name, held), '')
  expect([...'abcdef'].filter((name) => devices().ownerOf(request(cookie), name))).toEqual([...'bcdef'])
})

it('knows no cookie with a character changed', () => {
  const cookie = signIn('alice')
  fc.assert(
    fc.property(fc.nat(cookie.length - 1), fc.string({ unit: 'binary-ascii', maxLength: 1 }), (at, put) => {
      const edited = cookie.slice(0, at) + put + cookie.slice(at + 1)
      return edited === cookie || devices().ownerOf(request(edited), 'alice') === undefined
    }),
    { numRuns: 500 },
  )
})
