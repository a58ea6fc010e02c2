import type { Logger, Store } from '@integrated-auth/core/contracts'
import { redisStore } from '@integrated-auth/core/store'
import { messageOf } from '@integrated-auth/protocols/errors'
import { CommandError, UsageError } from '../command.ts'

/** The client keeps trying to connect, and the store answers 503 for as long as it has not. */
export async function openRedis(url: string, log: Logger): Promise<{ store: Store; close(): Promise<void> }> {
  if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) {
    throw new UsageError("Redis's URL must be like redis://127.0.0.1:6379, or rediss:// for TLS")
  }
  const { createClient } = await import('redis').catch(() => {
    throw new CommandError('Redis needs the package "redis", which is not installed', 'Run: npm install redis')
  })
  const client = createClient({ url })
  let errorLogged = false
  client.on('ready', () => {
    errorLogged = false
  })
  client.on('error', (error: NodeJS.ErrnoException) => {
    if (!errorLogged) log.error({}, `Redis cannot be used: ${messageOf(error) || error.code}`)
    errorLogged = true
  })
  client.connect().catch(() => undefined)
  return { store: redisStore(client), close: () => client.disconnect().catch(() => undefined) }
}
