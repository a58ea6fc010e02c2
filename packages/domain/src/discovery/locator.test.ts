import { Resolver } from 'node:dns/promises'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { Locator, type LocatorOptions } from './index.ts'
import { ping } from './ping.ts'

vi.mock('./ping.ts')
beforeEach(() => void vi.useFakeTimers())
afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})

/** `network` has the milliseconds that each host takes to answer. A name's digit is its priority in DNS. */
function setUp(network: Record<string, number | 'refused' | 'unfit'>, options: Partial<LocatorOptions> = {}) {
  vi.mocked(ping).mockImplementation(async (host) => {
    const delay = network[host]
    if (typeof delay === 'string') return { state: delay }
    await new Promise((resolve) => setTimeout(resolve, delay ?? 3000))
    return delay === undefined ? { state: 'silent' } : { state: 'answered', reply: { domain: 'CORP', clientSite: '' } }
  })
  const srv = vi.spyOn(Resolver.prototype, 'resolveSrv')
  const publish = (...names: string[]) =>
    srv.mockResolvedValue(names.map((name) => ({ name, priority: Number(name[1] ?? 0), weight: 0, port: 389 })))
  const locator = new Locator({ realm: 'CORP.TEST', dnsServers: ['127.0.0.1'], ...options })
  /** The order, and the simulated milliseconds that it took. */
  async function order(urgent = false) {
    const start = performance.now()
    let result: [string, number] | undefined
    void locator
      .servers(urgent)
      .then(String, (error) => error.code)
      .then((outcome) => {
        result = [outcome, performance.now() - start]
      })
    await vi.advanceTimersByTimeAsync(0)
    while (result === undefined) await vi.advanceTimersToNextTimerAsync()
    return result
  }
  async function after(milliseconds: number) {
    await vi.advanceTimersByTimeAsync(milliseconds)
    await order()
    await vi.advanceTimersByTimeAsync(2000)
    return (await order())[0]
  }
  return { locator, order, after, publish, srv }
}

test('of equals in DNS the first to answer is taken, and stays when the others answer', async () => {
  const { order, after, publish } = setUp({ a: 900, b: 20 })
  publish('a', 'b', 'c')
  expect(await order()).toEqual([expect.stringMatching(/^b/), 20])
  expect(await after(0)).toBe('b,a,c')
})

test('a lower priority is waited for only a moment, and wins once it has answered', async () => {
  const near = setUp({ a0: 50, b1: 10 })
  near.publish('a0', 'b1')
  expect(await near.order()).toEqual(['a0,b1', 50])
  const far = setUp({ a0: 500, b1: 10 })
  far.publish('a0', 'b1')
  expect(await far.order()).toEqual(['b1,a0', 110])
  expect(await far.after(0)).toBe('a0,b1')
})

test('listed servers keep their order unless silent or unfit, and return within half a minute', async () => {
  const network = { b: 'unfit', c: 'refused', d: 1 }
  const { order, after } = setUp(network, { servers: ['a', 'b', 'c', 'd'] })
  expect(await order()).toEqual(['c,d,a,b', 600])
  Object.assign(network, { a: 5, b: 5 })
  expect(await after(30_000)).toBe('a,b,c,d')
})

test('where no ping gets through, only the first caller waits, for a third of its time', async () => {
  const { order } = setUp({}, { servers: ['a', 'b'], timeout: 3000 })
  expect(await order()).toEqual(['a,b', 1000])
  await vi.advanceTimersByTimeAsync(5000)
  expect(await order(true)).toEqual(['a,b', 0])
  expect(await setUp({}, { servers: ['a'] }).order()).toEqual(['a', 0])
})

test('a server that failed comes last for 30 seconds, whichever protocol reports it', async () => {
  const { locator, order, after } = setUp({ a: 1, b: 1, c: 1 }, { servers: ['a:636', 'b', 'c'] })
  await order()
  locator.report('CORP.TEST', 'a', new Error('ECONNREFUSED'))
  await vi.advanceTimersByTimeAsync(10)
  locator.deprioritize('b')
  expect(await locator.find('corp.test', AbortSignal.any([]))).toEqual(['c', 'a', 'b'])
  expect(await after(20_000)).toBe('c,a:636,b')
  expect(await after(10_000)).toBe('a:636,b,c')
})

test('an urgent call sees that a whole site has gone', async () => {
  const network: Record<string, number> = { a0: 1, b0: 2, c1: 40 }
  const { order, after, publish } = setUp(network)
  publish('a0', 'b0', 'c1')
  expect(await after(0)).toMatch(/c1$/)
  delete network.a0
  delete network.b0
  expect(await order(true)).toEqual([expect.stringMatching(/^c1/), 140])
})

test('DNS is asked again every five minutes, and its last good answer outlives a failure', async () => {
  const { order, after, publish, srv } = setUp({ a: 1, b: 2, c: 3 })
  srv.mockRejectedValue(new Error('SERVFAIL'))
  expect([await order(), await order()]).toEqual(Array(2).fill(['ERR_DC_NOT_FOUND', 0]))
  expect(srv).toHaveBeenCalledOnce()
  publish('a', 'b')
  expect(await after(1000)).toBe('a,b')
  publish('c', 'b')
  expect(await after(60_000)).toBe('a,b')
  expect(await after(240_000)).toBe('b,c')
  srv.mockRejectedValue(new Error('SERVFAIL'))
  expect(await after(300_000)).toBe('b,c')
})
