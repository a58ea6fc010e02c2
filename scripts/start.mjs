// `npm start`: installs, builds and serves an example, on a test domain unless it is given --credentials.
import './ensure-installed.mjs'
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const EXAMPLES = ['intranet', 'approvals', 'express', 'couchdb-gateway']
const root = new URL('../', import.meta.url)
const args = process.argv.slice(2)
const name = EXAMPLES.includes(args[0] ?? '') ? args.shift() : 'intranet'
if (args.length === 2 && args[0] === '--credentials') {
  process.env.CREDENTIALS = args[1]
  process.argv.length = 2
} else if (args.length === 0) {
  process.argv.splice(2, Number.POSITIVE_INFINITY, '--test-domain')
} else {
  console.error(`Usage: npm start -- [${EXAMPLES.join(' | ')}] [--credentials FILE]`)
  process.exit(2)
}

const { status } = spawnSync('npm run --silent build', { cwd: fileURLToPath(root), shell: true, stdio: 'inherit' })
if (status !== 0) process.exit(status ?? 1)

const { register } = await import('tsx/esm/api')
register({ tsconfig: fileURLToPath(new URL('examples/tsconfig.json', root)) })
await import(new URL(`examples/${name}/server.ts`, root).href)
