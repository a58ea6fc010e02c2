// Random sequences of steps over two apps of two nodes each. After each step: nothing acts for a person whose access
// has ended, nobody acts as another, and those who should get in still do.
// For a longer search: MODEL_RUNS=5000 MODEL_SEED=7 npx vitest run test/model
import fc from 'fast-check'
import { localAccounts, memoryStore } from 'integrated-auth'
import { integratedAuth } from 'integrated-auth/web'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest'
import { hasRelease, loadRelease, type Release } from '../support/released.ts'
import { LAYOUTS, type Layout, type Library } from './deployment.ts'
import { Model } from './model.ts'
import { steps } from './steps.ts'

// Fake timers do not reach this module.
vi.mock('node:timers/promises', async (original) => ({
  ...(await original()),
  setTimeout: (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds)),
}))

const RUNS = Number(process.env.MODEL_RUNS ?? 25)
const SEED = Number(process.env.MODEL_SEED ?? 1)
const today: Library = { integratedAuth, localAccounts, memoryStore }
const { signIn, openStream, idle, moveClock, logOut, revoke, rename, changeAttribute, restart, emptyStore } = steps
const everyStep = [...Object.values(steps), signIn, signIn, signIn, openStream, openStream, idle, idle]

/** The faults of the release 2ebb865, each with only the steps that it takes, so that no other can pass for it. */
const KNOWN_FAULTS = [
  ['a stream works after a logout', 'one store', [signIn, signIn, openStream, idle, logOut]],
  ['a stream works after the next user', 'one store', [signIn, signIn, openStream, idle]],
  ['a cookie acts under a name that the account no longer has', 'one store', [signIn, rename, idle]],
  ['a cookie works after revokeUser()', 'a store each', [signIn, rename, revoke]],
  ['a cookie has roles that the account no longer gives', 'one store', [signIn, changeAttribute, idle]],
  ['a cookie works at another app', 'a store each', [signIn, logOut]],
  ['a cookie works at another app', 'other rules', [signIn]],
  ['a cookie works after revokeUser()', 'one store', [signIn, signIn, revoke, revoke, moveClock, restart]],
  ['a cookie works after a logout', 'one store', [signIn, logOut, emptyStore, restart]],
] as const

/** With `only`, other faults are overlooked. */
function holds(library: Library, layout: Layout, allowed, only?: string) {
  return fc.asyncProperty(fc.commands(allowed, { maxCommands: 30, size: 'max' }), async (commands) => {
    const model = new Model(layout, (fault) => {
      if (only === undefined || fault === only) throw new Error(fault)
    })
    await model.start(library)
    await fc.asyncModelRun(() => ({ model, real: undefined }), commands).finally(() => model.close())
  })
}

beforeEach(() => {
  vi.useFakeTimers({
    now: Date.UTC(2027, 0),
    toFake: ['Date', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'],
  })
})
afterEach(() => void vi.useRealTimers())

describe('access ends when it should', { timeout: RUNS * 5000 }, () => {
  it.each(LAYOUTS)('with %s', (layout) =>
    fc.assert(holds(today, layout, everyStep), { seed: SEED + LAYOUTS.indexOf(layout), numRuns: RUNS }),
  )

  it.each(KNOWN_FAULTS)('on the steps after which once %s (%s)', (_, layout, allowed) =>
    fc.assert(holds(today, layout, allowed), { seed: SEED, numRuns: RUNS / 5 }),
  )
})

describe.skipIf(!hasRelease('2ebb865'))('on the release 2ebb865 the model finds that', { timeout: 300_000 }, () => {
  let release: Release
  let released: Library
  beforeAll(async () => {
    release = await loadRelease('2ebb865')
    released = { ...release, ...(await release.entry('web')) }
  })
  afterAll(() => release.dispose())

  it.each(KNOWN_FAULTS)('%s (%s)', async (fault, layout, allowed) => {
    const result = await fc.check(holds(released, layout, allowed, fault), { seed: 1, endOnFailure: true })
    expect(result.errorInstance).toEqual(new Error(fault))
  })
})
