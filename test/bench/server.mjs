// The app under measurement. Plain Node runs it, with no loader, so `integrated-auth` is the built package.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import Fastify from 'fastify'
import { activeDirectory, netlogon } from 'integrated-auth'
import integratedAuth from 'integrated-auth/fastify'
import { crowdDirectory } from './crowd-directory.mjs'

const { kerberos, domain, ntlm, form, movableClock, crowdGroups } = JSON.parse(process.argv[2])
let skipped = 0
let stoppedAt
const directory = crowdGroups && crowdDirectory(crowdGroups)

const app = Fastify({ http: { maxHeaderSize: 80 * 1024 } })
if (kerberos || domain) {
  await app.register(integratedAuth, {
    ...(domain ? { domain: activeDirectory(domain) } : { kerberos }),
    ntlm: ntlm && { verifier: netlogon(ntlm) },
    fallback: form && { allowHttp: true },
    session: {
      secret: 'a secret for benchmarks, of 32 bytes or more',
      recheck: directory ? 300_000 : domain && 10_000,
    },
    directory,
    clock: movableClock || directory ? () => stoppedAt ?? Date.now() + skipped : undefined,
  })
}
app.get('/open', { config: { auth: false } }, async () => 'hello')
app.get('/open-private', { config: { auth: false } }, async (_, reply) => {
  reply.header('cache-control', 'private, no-store')
  return 'hello'
})
app.get('/shut', async () => 'hello')
app.get('/me', async (request) => request.identity)
await app.listen({ host: '127.0.0.1', port: 0 })

const delay = monitorEventLoopDelay({ resolution: 1 })
const commands = {
  watch() {
    delay.reset()
    delay.enable()
  },
  longestHold() {
    delay.disable()
    return delay.max / 1e6
  },
  skip(milliseconds) {
    skipped = milliseconds
  },
  setClock(time) {
    stoppedAt = time
  },
  directoryCalls: () => directory.calls,
  liveHeap() {
    globalThis.gc()
    // The second one waits for the buffers that the first found dead.
    globalThis.gc()
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  },
}
process.on('message', ({ command, value }) => process.send({ result: commands[command](value) }))
process.on('disconnect', () => process.exit())
process.send({ result: app.server.address().port })
