// The app of rows/recheck.ts: today's build, or a release from the history. It counts the searches that it sends.
import Fastify from 'fastify'
import { Client } from 'ldapts'
import { loadRelease } from '../support/released.ts'

const { release, keytab, directory: directoryOptions, skipped: startAhead } = JSON.parse(process.argv[2]!)
const built = (name: string) => import(new URL(`../../dist/${name}.js`, import.meta.url).href)
const old = release && (await loadRelease(release))
const { ldapDirectory } = old || (await built('index'))
const { default: plugin } = await (old ? old.entry('fastify') : built('fastify'))

const counts = { searches: 0, lastSearchAt: 0, blamed: 0 }
// Each page of a search is a request of its own, and this is where ldapts writes them all.
const send = Client.prototype._send
Client.prototype._send = function (message) {
  if (message.constructor.name === 'SearchRequest') counts.searches++
  counts.lastSearchAt = Date.now()
  return send.call(this, message)
}

let skipped = startAhead
const ignore = () => {}
const note = (_: object, message: string) =>
  void (/controller failed|cannot be checked/.test(message) && counts.blamed++)
const app = Fastify()
await app.register(plugin, {
  kerberos: { keytab },
  directory: ldapDirectory(directoryOptions),
  session: { secret: 'a secret for benchmarks, of 32 bytes or more', recheck: 300_000, idleTimeout: 3_600_000 },
  clock: () => Date.now() + skipped,
  logger: { debug: ignore, info: ignore, warn: note, error: note },
})
app.get('/shut', async () => 'hello')
await app.listen({ host: '127.0.0.1', port: 0, backlog: 4096 })

process.on('message', (skip: number) => {
  skipped += skip
  process.send!(counts)
})
process.on('disconnect', () => {
  old?.dispose()
  process.exit()
})
process.send!(app.server.address())
