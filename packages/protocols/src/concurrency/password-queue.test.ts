import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { AuthError } from '../errors/index.ts'
import { PasswordQueue } from './password-queue.ts'

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  onTestFinished(() => void vi.useRealTimers())
})

function setUp(maxRunning: number) {
  const queue = new PasswordQueue(maxRunning, 5000)
  const seen = { started: 0, running: 0, most: 0 }
  const check = (takes: number, code?: AuthError['code'], domain?: string) =>
    queue
      .run(async () => {
        seen.started++
        seen.most = Math.max(seen.most, ++seen.running)
        await new Promise((resolve) => setTimeout(resolve, takes))
        seen.running--
        if (code) throw new AuthError(code, '')
        return 'ok'
      }, domain)
      .catch((error) => error.code)
  return { seen, check }
}

async function tally(checks: Promise<string>[]) {
  await vi.runAllTimersAsync()
  const counts = {}
  for (const result of await Promise.all(checks)) counts[result] = (counts[result] ?? 0) + 1
  return counts
}

const times = <T>(length: number, make: () => T) => Array.from({ length }, make)

test('500 checks take turns for much longer than their timeout', async () => {
  const { seen, check } = setUp(8)
  expect(await tally(times(500, () => check(500)))).toEqual({ ok: 500 })
  expect(seen.most).toBe(8)
})

test('a check that finds 1,000 waiting, or waits 50 seconds, is not started', async () => {
  const { seen, check } = setUp(1)
  expect(await tally(times(1002, () => check(1)))).toEqual({ ok: 1001, ERR_VERIFIER_BUSY: 1 })
  expect(await tally(times(20, () => check(4000)))).toEqual({ ok: 13, ERR_VERIFIER_BUSY: 7 })
  expect(seen.started).toBe(1014)
})

test('a silent domain costs one timeout, fails only those who wait for it, and is asked again afterwards', async () => {
  const { seen, check } = setUp(2)
  const checks = [...times(100, () => check(5000, 'ERR_DC_UNAVAILABLE', 'OTHER')), check(1)]
  expect(await tally(checks)).toEqual({ ERR_DC_UNAVAILABLE: 100, ok: 1 })
  expect(seen.started).toBe(3)
  expect(await tally([check(1, undefined, 'OTHER')])).toEqual({ ok: 1 })
})

test.each([
  ['one quick failure', 1, 1, 'ERR_DC_UNAVAILABLE'],
  ['a timeout while others are answered', 2, 5000, 'ERR_DC_UNAVAILABLE'],
  ['a slow refusal', 1, 4000, 'ERR_BAD_CREDENTIALS'],
] as const)('%s fails nobody else', async (_, maxRunning, takes, code) => {
  const { check } = setUp(maxRunning)
  expect(await tally([check(takes, code), ...times(100, () => check(100))])).toEqual({ [code]: 1, ok: 100 })
})

test('many quick failures in a row are an outage', async () => {
  const { seen, check } = setUp(1)
  expect(await tally(times(100, () => check(1000, 'ERR_DC_UNAVAILABLE')))).toEqual({ ERR_DC_UNAVAILABLE: 100 })
  expect(seen.started).toBe(16)
})
