import { expect, onTestFinished, test, vi } from 'vitest'
import { Deadline } from '../failover/index.ts'
import { Pool, type Poolable } from './pool.ts'

class Connection implements Poolable {
  closed = false
  onClose: (() => void) | undefined
  close() {
    this.closed = true
    this.onClose?.()
  }
}

function setUp(size: number) {
  const open = vi.fn(async () => new Connection())
  const pool = new Pool('dc', size, open)
  onTestFinished(() => pool.close())
  const acquire = (timeout = 60_000) => pool.acquire(new Deadline(timeout))
  return { pool, open, acquire }
}

test('a waiter that runs out of time leaves the queue', async () => {
  const { pool, acquire } = setUp(1)
  const held = await acquire()
  await expect(acquire(1)).rejects.toThrow('did not answer')
  pool.release(held)
  expect(await acquire()).toBe(held)
})

test('failing to add a connection fails nobody while another works, and is not repeated at once', async () => {
  const { pool, open, acquire } = setUp(4)
  const held = await acquire()
  open.mockRejectedValue(new Error('refused'))
  const waiting = [acquire(), acquire()]
  await new Promise(setImmediate)
  pool.release(held)
  expect(await waiting[0]).toBe(held)
  expect(open).toHaveBeenCalledTimes(2)
  held.close()
  await expect(waiting[1]).rejects.toThrow('refused')
})

test('a connection that opens after close() is closed', async () => {
  const { pool, open } = setUp(1)
  const connecting = pool.connect()
  pool.close()
  await connecting
  expect((await open.mock.results[0]!.value).closed).toBe(true)
})
