import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { type Deadline, Failover } from './index.ts'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

type State = 'silent' | Error | undefined
const refused = new Error('ECONNREFUSED')

function setUp(states: Record<string, State>, { servers = async () => ['a', 'b'], ...options } = {}) {
  const attempts: string[] = []
  const probes: string[] = []
  const contact = (log: string[]) => async (server: string, deadline: Deadline) => {
    log.push(server)
    const state = states[server]
    if (state === 'silent') await deadline.race(new Promise(() => {}), server)
    if (state) throw state
    return server
  }
  const deprioritized: string[] = []
  const locator = { servers, deprioritize: (server: string) => deprioritized.push(server) }
  const failover = new Failover({ locator, timeout: 4000, probe: contact(probes), ...options })
  /** The server that answered or the error code, and the simulated milliseconds that it took. */
  async function run() {
    const start = performance.now()
    let result: [string, number] | undefined
    void failover
      .run(contact(attempts))
      .catch((error) => error.code)
      .then((outcome) => {
        result = [outcome, performance.now() - start]
      })
    await vi.advanceTimersByTimeAsync(0)
    while (result === undefined) await vi.advanceTimersToNextTimerAsync()
    return result
  }
  return { failover, run, attempts, probes, deprioritized }
}

test('a silent server costs one request half its time, and is then skipped until a probe finds it well', async () => {
  const states: Record<string, State> = { a: 'silent' }
  const { run, attempts, probes } = setUp(states)
  expect(await run()).toEqual(['b', 2000])
  await vi.advanceTimersByTimeAsync(20_000)
  states.a = undefined
  expect(await run()).toEqual(['b', 0])
  expect(probes).toEqual(['a'])
  await vi.advanceTimersByTimeAsync(20_000)
  await run()
  expect(await run()).toEqual(['a', 0])
  expect(attempts.slice(0, 3)).toEqual(['a', 'b', 'b'])
})

test('with every server silent, only the first request waits out its time', async () => {
  const { run, probes } = setUp({ a: 'silent', b: 'silent' })
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 4000])
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 1000])
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 100])
  expect(probes).toEqual(['a', 'b'])
})

test('with every server down, the first request after one returns succeeds', async () => {
  const states: Record<string, State> = { a: refused, b: refused }
  const { run } = setUp(states)
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 0])
  states.b = undefined
  expect(await run()).toEqual(['b', 0])
})

test('with every server down, a probe that fails does not end the wait for a slower one', async () => {
  const states: Record<string, State> = { a: refused, b: refused }
  const probe = async (server: string) => {
    if (states[server]) throw refused
    await new Promise((resolve) => setTimeout(resolve, 500))
  }
  const { run } = setUp(states, { probe })
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 0])
  states.b = undefined
  expect(await run()).toEqual(['b', 500])
})

test('a refusal is final, and does not count against the server', async () => {
  const { run, attempts, probes } = setUp({ a: new AuthError('ERR_BAD_CREDENTIALS', 'wrong') })
  expect(await run()).toEqual(['ERR_BAD_CREDENTIALS', 0])
  expect([attempts, probes]).toEqual([['a'], []])
})

test('a telling cause is reported rather than an unreachable server', async () => {
  const { run } = setUp({ a: refused, b: new AuthError('ERR_NETLOGON_COMPUTER_PASSWORD', 'wrong') })
  expect(await run()).toEqual(['ERR_NETLOGON_COMPUTER_PASSWORD', 0])
  expect(await run()).toEqual(['ERR_NETLOGON_COMPUTER_PASSWORD', 0])
})

const inconclusive = (code: AuthErrorCode) => new AuthError(code, 'maybe', { details: { inconclusive: true } })

test('an inconclusive answer counts against a server only if the next one does better', async () => {
  const states: Record<string, State> = { a: inconclusive('ERR_NETLOGON_TRUST'), b: inconclusive('ERR_NETLOGON_TRUST') }
  const { run, deprioritized, probes } = setUp(states)
  expect([await run(), deprioritized]).toEqual([['ERR_NETLOGON_TRUST', 0], []])
  states.b = undefined
  expect([await run(), deprioritized, probes]).toEqual([['b', 0], ['a'], []])
})

test('only three servers are asked after inconclusive answers, and a refusal wins over a 503', async () => {
  const states = {
    a: inconclusive('ERR_NETLOGON_TRUST'),
    b: inconclusive('ERR_BAD_CREDENTIALS'),
    c: inconclusive('ERR_NETLOGON_TRUST'),
  }
  const { run, attempts } = setUp(states, { servers: async () => ['a', 'b', 'c', 'd'] })
  expect([await run(), attempts]).toEqual([
    ['ERR_BAD_CREDENTIALS', 0],
    ['a', 'b', 'c'],
  ])
})

test('after a silence the servers are ranked again', async () => {
  const servers = async (urgent: boolean) => (urgent ? ['c', 'a', 'b'] : ['a', 'b', 'c'])
  expect(await setUp({ a: 'silent', b: 'silent' }, { servers }).run()).toEqual(['c', 2000])
})

test('silent DNS is held to the time limit', async () => {
  expect(await setUp({}, { servers: () => new Promise(() => {}) }).run()).toEqual(['ERR_DC_UNAVAILABLE', 4000])
})

test('after close() nothing is tried and no timer is left', async () => {
  const { run, failover, attempts } = setUp({ a: refused })
  await run()
  failover.close()
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 0])
  expect([attempts, vi.getTimerCount()]).toEqual([['a', 'b'], 0])
})

test('after close() DNS is not asked', async () => {
  const servers = vi.fn(async () => ['a'])
  const { run, failover } = setUp({}, { servers })
  failover.close()
  expect(await run()).toEqual(['ERR_DC_UNAVAILABLE', 0])
  expect(servers).not.toHaveBeenCalled()
})

test('a request that close() overtakes starts no probe', async () => {
  const { run, failover, probes } = setUp({ a: refused })
  await run()
  await vi.advanceTimersByTimeAsync(30_000)
  const overtaken = run()
  failover.close()
  expect([await overtaken, probes]).toEqual([['ERR_DC_UNAVAILABLE', 0], ['a']])
})
