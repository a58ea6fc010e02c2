import { type Gateway, jsonLogger, startGateway } from '@integrated-auth/gateway'
import { type Command, type CommandResult, UsageError } from '../command.ts'
import { HELP, readFlags } from './flags.ts'
import { gatewayOptions, readSecret } from './options.ts'
import { openRedis } from './redis.ts'

/** Half of what Docker waits before it kills. */
const SHUTDOWN_GRACE_MS = 5000
const SIGNALS = ['SIGTERM', 'SIGINT'] as const

export const gateway: Command = {
  name: 'gateway',
  summary: 'Put single sign-on in front of an HTTP service',
  help: HELP,
  async run(args, terminal): Promise<CommandResult> {
    const flags = readFlags(args)
    const options = await gatewayOptions(flags, terminal, jsonLogger(terminal.stdout, flags.level))
    const { logger } = options
    const redisUrl = flags.redis?.trim() ?? (await readSecret('INTEGRATED_AUTH_REDIS_URL', terminal))
    if (redisUrl !== undefined && options.store) throw new UsageError("Give Redis's URL or a store, not both")
    const redis = redisUrl === undefined ? undefined : await openRedis(redisUrl, logger)
    try {
      const running = await startGateway({ ...options, store: redis?.store ?? options.store })
      const stopped = untilSignal(running, (signal) => logger.info({ signal }, 'Stopping'))
      logger.info({ url: running.url, upstream: flags.upstream }, 'Listening')
      await stopped
    } finally {
      await redis?.close()
    }
    logger.info({}, 'Stopped')
    return { ok: true, json: {}, lines: [] }
  },
}

/** A second signal ends the wait for requests under way. */
function untilSignal(running: Gateway, onSignal: (signal: string) => void): Promise<void> {
  let grace = SHUTDOWN_GRACE_MS
  return new Promise((resolve) => {
    const stop = (signal: string): void => {
      onSignal(signal)
      resolve(running.stop(grace))
      grace = 0
    }
    for (const signal of SIGNALS) process.on(signal, stop)
  })
}
