import { getEventListeners } from 'node:events'
import fc from 'fast-check'
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest'
import { Semaphore, SingleFlight, withTimeLimit } from './index.ts'

const never = () => new Promise<never>(() => {})
const after = <T>(ms: number, value?: T) => new Promise<T>((resolve) => setTimeout(resolve, ms, value))
const whenBusy = (reason: string) => new Error(reason)
const outcome = (work: Promise<unknown>) => work.catch(({ message }) => message)

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

describe('withTimeLimit', () => {
  it('settles as the work does, and leaves no timer or listener', async () => {
    const limit = { timeout: 10, signal: new AbortController().signal }
    expect(await withTimeLimit(Promise.resolve('done'), limit, () => 'late')).toBe('done')
    expect(await outcome(withTimeLimit(Promise.reject(new Error('failed')), limit, () => 'late'))).toBe('failed')
    expect([vi.getTimerCount(), getEventListeners(limit.signal, 'abort')]).toEqual([0, []])
  })

  it('gives what whenLate returns or throws, and takes a limit beyond that of timers', async () => {
    const results = Promise.all([
      withTimeLimit(after(11, 'done'), { timeout: 10 }, () => 'late'),
      outcome(withTimeLimit(never(), { timeout: 10 }, () => JSON.parse('') as never)),
      withTimeLimit(after(11, 'done'), { timeout: 2 ** 32 }, () => 'late'),
    ])
    await vi.advanceTimersByTimeAsync(11)
    expect(await results).toEqual(['late', expect.stringContaining('JSON'), 'done'])
  })

  it('ends when the signal aborts, or has done so', async () => {
    const controller = new AbortController()
    const wait = () => withTimeLimit(never(), { timeout: 10, signal: controller.signal }, async () => 'late')
    const first = wait()
    controller.abort()
    expect([await first, await wait(), vi.getTimerCount()]).toEqual(['late', 'late', 0])
  })
})

describe('SingleFlight', () => {
  it('shares a run by key, and keeps neither a result nor a failure', async () => {
    const flights = new SingleFlight<number>()
    let runs = 0
    const work = async () => ++runs
    expect(await Promise.all(['a', 'a', 'b'].map((key) => flights.run(key, work)))).toEqual([1, 1, 2])
    expect(await outcome(flights.run('a', () => Promise.reject(new Error('failed'))))).toBe('failed')
    expect([await flights.run('a', work), flights.startedAt('a')]).toEqual([3, undefined])
  })

  it('replaces a run that is too old or was cleared, and tells it so', async () => {
    const flights = new SingleFlight<boolean>()
    const work = (isCurrent: () => boolean) => after(10).then(isCurrent)
    const cleared = flights.run('a', work)
    flights.clear()
    const old = flights.run('a', work)
    await vi.advanceTimersByTimeAsync(5)
    expect(flights.run('a', work, 6)).toBe(old)
    const fresh = flights.run('a', work, 5)
    await vi.advanceTimersByTimeAsync(5)
    expect(flights.run('a', work)).toBe(fresh)
    await vi.advanceTimersByTimeAsync(5)
    expect(await Promise.all([cleared, old, fresh])).toEqual([false, false, true])
  })
})

describe('Semaphore', () => {
  it('starts jobs of high priority first, and lets none of low priority take their places in the queue', async () => {
    const semaphore = new Semaphore({ maxRunning: 1, maxWaiting: 2, whenBusy })
    const started: number[] = []
    const results = (['low', 'low', 'low', 'low', 'high', 'high'] as const).map((priority, index) =>
      outcome(semaphore.run(() => after(started.push(index), 'ran'), Infinity, priority)),
    )
    await vi.advanceTimersByTimeAsync(1000)
    expect([started, await results[3]]).toEqual([[0, 4, 5, 1, 2], 'full'])
  })

  it('runs jobs in order within its limits, refuses the rest, and frees every slot', async () => {
    const jobs = fc.array(fc.record({ takes: fc.nat(20), fails: fc.boolean() }), { maxLength: 20 })
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 4 }),
      fc.nat(8),
      jobs,
      async (max, maxWaiting, jobs) => {
        const semaphore = new Semaphore({ maxRunning: max, maxWaiting, whenBusy })
        for (const _round of [1, 2]) {
          const started: number[] = []
          let [running, peak] = [0, 0]
          const results = jobs.map(({ takes, fails }, index) => {
            const job = async () => {
              started.push(index)
              peak = Math.max(peak, ++running)
              await after(takes)
              running--
              return fails ? Promise.reject(new Error('ran')) : 'ran'
            }
            return outcome(semaphore.run(job))
          })
          await vi.advanceTimersByTimeAsync(1000)
          expect(await Promise.all(results)).toEqual(
            jobs.map((_, index) => (index < max + maxWaiting ? 'ran' : 'full')),
          )
          expect([started, peak]).toEqual([[...jobs.keys()].slice(0, max + maxWaiting), Math.min(max, jobs.length)])
        }
      },
    )
    await fc.assert(property, { seed: 19, numRuns: 50 })
  })

  it.each([
    [whenBusy, 'timeout'],
    ['run' as const, 'ran'],
  ])('stops waiting after maxWaitMs, and frees the place in the queue (%#)', async (whenBusy, expected) => {
    const semaphore = new Semaphore({ maxRunning: 1, maxWaiting: 1, whenBusy })
    semaphore.run(never)
    for (const _round of [1, 2]) {
      const job = vi.fn(async () => 'ran')
      const result = outcome(semaphore.run(job, 5))
      await vi.advanceTimersByTimeAsync(4)
      expect(job).not.toHaveBeenCalled()
      await vi.advanceTimersByTimeAsync(1)
      expect(await result).toBe(expected)
    }
  })
})
