// `npm run bench -- [ROW...]`, inside the test domain's namespaces. docs/benchmarks.md gives the method.
import { cpus, loadavg } from 'node:os'
import { FOLDER_VARIABLE } from '../domain/settings.mjs'
import { APACHE } from '../support/apache.ts'
import { isInstalled } from '../support/installed.mjs'
import { conclude } from './report.ts'

// The domain's folder is in memory, which spares Apache's replay cache the disk, and goes when the run ends.
process.env.TMPDIR = process.env[FOLDER_VARIABLE]

const rows: Record<string, () => Promise<void>> = {
  ...(await import('./rows/kerberos.ts')),
  ...(await import('./rows/initiator.ts')),
  ...(await import('./rows/cookie.ts')),
  ...(await import('./rows/crowd.ts')),
  ...(await import('./rows/gateway.ts')),
  ...(await import('./rows/netlogon.ts')),
  ...(await import('./rows/recheck.ts')),
  ...(await import('./rows/passwords.ts')),
  ...(await import('./rows/size.ts')),
  ...(await import('./rows/hostile.ts')),
  ...(await import('./rows/memory.ts')),
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(rows)
const unknown = chosen.find((name) => !Object.hasOwn(rows, name))
if (unknown !== undefined) fail(`There is no row "${unknown}". The rows are: ${Object.keys(rows).join(', ')}`)
if (![...APACHE, 'wrk'].every(isInstalled))
  fail('Run: apt-get install apache2 libapache2-mod-auth-gssapi wrk python3-gssapi')

console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}, load average ${loadavg()[0]}`)
console.log('Figures are medians of rounds, with the quartiles in brackets.')
for (const name of chosen) {
  const start = Date.now()
  await rows[name]!()
  console.log(`\n(${name}: ${Math.round((Date.now() - start) / 1000)} s)`)
}
process.exit(conclude() ? 0 : 1)

function fail(message: string): never {
  console.error(message)
  process.exit(2)
}
