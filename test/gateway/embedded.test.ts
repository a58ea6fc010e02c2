// The two ways of embedding the gateway, each in a process of its own, as the manual starts them.
import { spawn } from 'node:child_process'
import { expect, it, onTestFinished } from 'vitest'
import { methods, secret, startCouchdb } from '../support/couchdb.ts'
import { curl } from '../support/curl.ts'
import { freePort } from '../support/ports.ts'
import { eventually } from './fixtures.ts'

function startNode(args: string[], env = {}) {
  const child = spawn(process.execPath, ['--import', 'tsx', ...args], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  onTestFinished(() => void child.kill())
  let output = ''
  child.stdout.on('data', (chunk) => (output += chunk))
  return () => output
}

it.for(methods)('the Fastify example goes by its variables, with %s', async (method, { skip }) => {
  const [couchdb, port] = await Promise.all([startCouchdb(method), freePort()])
  onTestFinished(couchdb.stop)
  skip(method === 'proxy' && couchdb.hash === 'sha1', 'The example signs with SHA-256')
  const origin = 'https://pages.example.test'
  const output = startNode(['examples/couchdb-gateway/server.ts', '--test-domain'], {
    TSX_TSCONFIG_PATH: 'examples/tsconfig.json',
    PORT: port,
    COUCHDB_URL: couchdb.url,
    COUCHDB_SECRET: secret,
    COUCHDB_AUTH: method,
    COUCHDB_ADMINS: 'EXAMPLE\\Engineering',
    COUCHDB_ORIGINS: `https://other.example.test;${origin}`,
  })
  const login = await eventually(() => /--ntlm -u '(.*?)'/.exec(output())![1]!)
  const { body, headers } = await curl(['--ntlm', '-u', login, '-H', `Origin: ${origin}`, `localhost:${port}/_session`])
  expect(JSON.parse(body).userCtx).toEqual({ name: 'alice@EXAMPLE.TEST', roles: ['editor', '_admin'] })
  expect(headers.get('access-control-allow-origin')).toBe(origin)
})
