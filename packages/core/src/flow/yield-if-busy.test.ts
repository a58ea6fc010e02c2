import { AsyncLocalStorage } from 'node:async_hooks'
import { beforeEach, expect, it, onTestFinished, vi } from 'vitest'
import { nextTurn, yieldIfBusy } from './yield-if-busy.ts'

let now = 0
let order: string[]

beforeEach(async () => {
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now)
  onTestFinished(() => clock.mockRestore())
  order = []
  await nextTurn()
})

const step = (name: string, cost = 0) =>
  yieldIfBusy(() => {
    now += cost
    order.push(name)
  })

it('lets other work in between slow steps, which keep their order', async () => {
  setImmediate(() => order.push('other'))
  await Promise.all([step('a', 1), step('b', 5), step('c', 5), step('d', 1)])
  expect(order).toEqual(['a', 'b', 'other', 'c', 'd'])
})

it('runs a step that waited in its own async context', async () => {
  const names = new AsyncLocalStorage<string>()
  const named = () => yieldIfBusy(() => names.getStore())
  step('slow', 5)
  expect(await Promise.all([names.run('a', named), names.run('b', named)])).toEqual(['a', 'b'])
})

it('gives the failure of a step that waited to its caller alone', async () => {
  const failing = () => yieldIfBusy(() => Promise.reject(new Error('refused')))
  const results = await Promise.allSettled([step('a', 5), failing(), step('b')])
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled'])
})
