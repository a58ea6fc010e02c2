import { expect, it, vi } from 'vitest'
import { SessionCache } from './session-cache.ts'

function cacheFor(count: number) {
  const state = { now: 0, info: vi.fn() }
  const cache = new SessionCache({ clock: () => state.now, log: { info: state.info } as never }, count * 10)
  /** As a request does. True for a hit. */
  const use = (id: string, bytes = 10) => {
    if (cache.get(id)) return true
    cache.set(id, { bytes, idleExpiresAt: state.now + 1000 })
    return false
  }
  const hitRate = (ids: string[]) => ids.filter((id) => use(id)).length / ids.length
  const held = (ids: string[]) => ids.filter((id) => cache.get(id)).length
  return Object.assign(state, { cache, use, hitRate, held })
}

const ids = (prefix: string, length: number) => Array.from({ length }, (_, n) => prefix + n)

it('keeps all that fit, however often they are renewed, and says nothing', () => {
  const { cache, hitRate, info } = cacheFor(100)
  hitRate(ids('a', 100))
  for (let n = 0; n < 500; n++) cache.set('a0', { bytes: 10, idleExpiresAt: 1000 })
  expect([hitRate(ids('a', 100)), info.mock.calls.length]).toEqual([1, 0])
})

it.each([1100, 2000, 4000])('serves its share of %i users who take turns, within its bound, and logs once', (users) => {
  const { hitRate, held, info } = cacheFor(1000)
  for (let round = 0; round < 3; round++) hitRate(ids('a', users))
  expect(hitRate(ids('a', users))).toBeGreaterThan((0.8 * 1000) / users)
  expect([held(ids('a', users)), info.mock.calls.length]).toEqual([1000, 1])
})

it('gives the room of sessions that idled out to new ones at once', () => {
  const state = cacheFor(100)
  state.hitRate(ids('old', 100))
  state.now = 1000
  state.hitRate(ids('new', 100))
  expect([state.held(ids('new', 100)), state.info.mock.calls.length]).toEqual([100, 0])
})

it('lets busy users in although someone has filled it', () => {
  const { hitRate } = cacheFor(1000)
  hitRate(ids('flood', 1000))
  for (let round = 0; round < 200; round++) hitRate(ids('busy', 10))
  expect(hitRate(ids('busy', 10))).toBe(1)
})

it('stays within its bound when a session grows', () => {
  const { cache, hitRate } = cacheFor(100)
  hitRate(ids('a', 100))
  cache.set('a99', { bytes: 510, idleExpiresAt: 1000 })
  expect(ids('a', 100).reduce((sum, id) => sum + (cache.get(id)?.bytes ?? 0), 0)).toBeLessThanOrEqual(1000)
})
