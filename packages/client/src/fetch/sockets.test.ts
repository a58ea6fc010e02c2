import { once } from 'node:events'
import { createServer } from 'node:net'
import { expect, it, onTestFinished, vi } from 'vitest'
import { openSocket } from './sockets.ts'

it.each([
  ['timed out', () => vi.advanceTimersByTime(10_000)],
  ['was aborted', (controller) => controller.abort()],
])('closes a socket whose TLS handshake gets no answer, and says that it %s', async (message, interrupt) => {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void (vi.useRealTimers() && server.close()))
  const controller = new AbortController()
  const opening = openSocket(new URL(`https://127.0.0.1:${server.address().port}`), {}, controller.signal)
  const [peer] = await once(server, 'connection')
  const closed = new Promise((resolve) => peer.on('error', resolve).on('close', resolve).resume())
  interrupt(controller)
  await expect(opening).rejects.toThrow(message)
  await closed
})
