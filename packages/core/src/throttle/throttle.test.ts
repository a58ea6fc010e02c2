import { setImmediate as tick } from 'node:timers/promises'
import { AuthError } from '@integrated-auth/protocols/errors'
import { logonError } from '@integrated-auth/protocols/netlogon'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { memoryStore } from '../store/index.ts'
import { Throttle, type ThrottleOptions } from './throttle.ts'

const OK = 'ok'
const WRONG = 'ERR_BAD_CREDENTIALS'
const THROTTLED = 'ERR_THROTTLED'

function origin(options?: ThrottleOptions) {
  const throttle = new Throttle(options, memoryStore())
  return (user: string, address: string, outcome: typeof OK | AuthError['code'], done: Promise<unknown> = tick()) =>
    throttle
      .attempt(user, { address }, () =>
        done.then(() => (outcome === OK ? OK : Promise.reject(new AuthError(outcome, '')))),
      )
      .catch((error) => error.code)
}

const times = <T>(count: number, make: (n: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, n) => make(n)))
const count = (results: string[], value: string) => results.filter((result) => result === value).length

describe('the throttle', () => {
  it('lets a burst of right passwords all in', async () => {
    const attempt = origin()
    expect(count(await times(100, () => attempt('alice', 'a', OK)), OK)).toBe(100)
  })

  it('stops one address that sprays many accounts, and spares those who have signed in from there', async () => {
    const attempt = origin()
    await attempt('bob', 'shared', OK)
    expect(count(await times(80, (n) => attempt(`user${n}`, 'shared', WRONG)), WRONG)).toBe(50)
    expect([
      await attempt('carol', 'shared', OK),
      await attempt('bob', 'shared', OK),
      await attempt('carol', 'other', OK),
    ]).toEqual([THROTTLED, OK, OK])
  })

  it('stops many addresses that guess at one account, and spares its own desk', async () => {
    const attempt = origin()
    await attempt('alice', 'desk', OK)
    expect(count(await times(40, (n) => attempt('alice', `address${n}`, WRONG)), WRONG)).toBe(20)
    expect([await attempt('alice', 'new', OK), await attempt('alice', 'desk', OK)]).toEqual([THROTTLED, OK])
  })

  it('counts spellings that a controller takes for one name together', async () => {
    const attempt = origin({ perAccountAndAddress: 1 })
    await attempt('jürgen', 'a', WRONG)
    for (const name of ['JURGEN', 'ju\u0308rgen ', 'corp/jürgen']) expect(await attempt(name, 'a', OK)).toBe(THROTTLED)
  })

  it.each([
    ['j smith', 'J   smith'],
    ['j.smith', 'ｊ．smith'],
    ['jsmith', 'j\u200bsmith'],
    ['jsmith', 'jsmith\u{1f600}'],
    ['jsmith', 'j\u3164smith'],
  ])('counts %j and %j together', async (one, other) => {
    const attempt = origin({ perAccountAndAddress: 1 })
    expect([await attempt(one, 'a', WRONG), await attempt(other, 'a', OK)]).toEqual([WRONG, THROTTLED])
  })

  it('counts names apart that differ in punctuation', async () => {
    const attempt = origin({ perAccountAndAddress: 1 })
    for (const name of ['j.smith', 'j-smith', 'j_smith', "j'smith", 'j smith', 'jsmith$', 'jsmith']) {
      expect(await attempt(name, 'a', WRONG), name).toBe(WRONG)
    }
  })

  it('counts an IPv6 /64 as one address', async () => {
    const attempt = origin()
    expect(count(await times(300, (n) => attempt(`user${n}`, `2001:db8:0:1:${n}::${n}`, WRONG)), WRONG)).toBe(50)
    expect(await attempt('alice', '2001:db8:0:2::1', OK)).toBe(OK)
  })

  it.each([
    ['2001:db8::1', '2001:0DB8:0:0:ffff:0:192.0.2.1', THROTTLED],
    ['fe80::1%eth0', 'fe80::2%eth1', THROTTLED],
    ['192.0.2.1', '::ffff:192.0.2.1', THROTTLED],
    ['192.0.2.1', '::FFFF:c000:201', THROTTLED],
    ['::ffff:192.0.2.1', '::ffff:192.0.2.2', OK],
    ['64:ff9b::192.0.2.1', '64:ff9b::192.0.2.2', OK],
    ['1::2:3:4:5:6:7', '1::3:3:4:5:6:7', OK],
    ['', 'unknown', OK],
  ])('after a failure from %j, answers %j with %s', async (one, other, result) => {
    const attempt = origin({ perAccountAndAddress: 1 })
    expect([await attempt('alice', one, WRONG), await attempt('alice', other, OK)]).toEqual([WRONG, result])
  })

  it('gives all the addresses that an account has signed in from one allowance', async () => {
    const attempt = origin()
    await times(10, (n) => attempt('alice', `desk${n}`, OK))
    await times(20, (n) => attempt('alice', `stranger${n}`, WRONG))
    expect(count(await times(50, (n) => attempt('alice', `desk${n % 10}`, WRONG)), WRONG)).toBe(5)
  })

  it('gives no guesses back for a sign-in under a name that counts alike', async () => {
    const attempt = origin({ perAccountAndAddress: 2 })
    const results = [
      await attempt('CORP\\alice', 'a', WRONG),
      await attempt('OTHER\\alice', 'a', OK),
      await attempt('CORP\\alice', 'a', WRONG),
    ]
    expect([...results, await attempt('CORP\\alice', 'a', WRONG)]).toEqual([WRONG, OK, WRONG, THROTTLED])
  })

  it.each([
    ['a wrong password', 0xc000006a, 'alice'],
    ['a wrong name or password', 0xc000006d, undefined],
    ['no such account', 0xc0000064, undefined],
  ])('gives the log a name, or none, when Netlogon reports %s', async (_, status, name) => {
    const throttle = new Throttle({}, memoryStore())
    const error = await throttle
      .attempt('alice', { address: 'a' }, () => Promise.reject(logonError(status)))
      .catch((e) => e)
    expect(await throttle.loggableName('alice', error)).toBe(name)
  })

  it('counts no outage as a guess', async () => {
    const attempt = origin({ perAccountAndAddress: 1 })
    expect([await attempt('alice', 'a', 'ERR_DC_UNAVAILABLE'), await attempt('alice', 'a', OK)]).toEqual([
      'ERR_DC_UNAVAILABLE',
      OK,
    ])
  })

  it('does not keep a guess waiting for ever behind one that hangs', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => void vi.useRealTimers())
    const attempt = origin({ perAccountAndAddress: 1 })
    void attempt('alice', 'a', OK, new Promise(() => {}))
    const waiting = attempt('alice', 'a', OK)
    await tick()
    await vi.advanceTimersByTimeAsync(50_000)
    expect(await waiting).toBe('ERR_BUSY')
  })

  it('keeps no more than 1,000 guesses waiting', async () => {
    const attempt = origin({ perAccountAndAddress: 1 })
    const first = tick()
    const results = await times(1002, () => attempt('alice', 'a', WRONG, first))
    expect([WRONG, THROTTLED, 'ERR_BUSY'].map((code) => count(results, code))).toEqual([1, 1000, 1])
  })
})
