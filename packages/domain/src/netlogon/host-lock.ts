import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import type { Deadline } from '../failover/index.ts'

/** Socket names that are no files, and that the system frees when their process ends. */
const PREFIXES: Partial<Record<NodeJS.Platform, string>> = { linux: '\0', win32: '\\\\?\\pipe\\' }

/**
 * Runs `work` while no other process of this host runs any under the same key. The lock only saves retries, so `work`
 * also runs where none can be had, and at the deadline.
 */
export async function withHostLock<T>(
  key: string,
  deadline: Deadline,
  signal: AbortSignal,
  work: () => Promise<T>,
): Promise<T> {
  const prefix = PREFIXES[process.platform]
  const path = `${prefix}integrated-auth-${createHash('sha256').update(key).digest('hex').slice(0, 32)}`
  let release: (() => void) | undefined
  while (prefix !== undefined && deadline.remaining > 0 && !signal.aborted) {
    try {
      release = await lock(path)
      break
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') break
      await untilReleased(path, deadline, signal)
    }
  }
  return work().finally(release)
}

async function lock(path: string): Promise<() => void> {
  const waiters = new Set<Socket>()
  const server = createServer((socket) => waiters.add(socket.on('error', () => {})))
  // Without `exclusive`, the workers of node:cluster would share one socket.
  await once(server.listen({ path, exclusive: true }), 'listening')
  server.on('error', () => {})
  return () => {
    server.close()
    for (const socket of waiters) socket.destroy()
  }
}

async function untilReleased(path: string, deadline: Deadline, signal: AbortSignal): Promise<void> {
  const socket = connect({ path }).on('error', () => {})
  const closed = new Promise((resolve) => socket.resume().once('close', resolve))
  await withTimeLimit(closed, { timeout: deadline.remaining, signal }, () => undefined)
  socket.destroy()
}
