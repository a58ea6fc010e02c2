import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { testDomain } from 'integrated-auth/testing'
import type { Setup } from './setup.ts'

/** A domain that lives in this process, on loopback only. Its keys and its password are new at each start. */
export function demoSetup(): Setup {
  const password = randomBytes(9).toString('hex')
  const domain = testDomain({
    realm: 'EXAMPLE.TEST',
    users: [
      {
        name: 'alice',
        password,
        displayName: 'Alice Example',
        email: 'alice@example.test',
        groups: ['Engineering'],
        manager: 'bob',
      },
      { name: 'bob', password, displayName: 'Bob Example' },
      { name: 'carol', password, displayName: 'Carol Okafor', manager: 'bob', attributes: { department: 'Finance' } },
      { name: 'carlos', password, displayName: 'Carlos Núñez', manager: 'carol', attributes: { department: 'Sales' } },
    ],
  })
  const folder = mkdtempSync(join(tmpdir(), 'integrated-auth-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  const ticket = Object.entries(domain.writeCache('alice', join(folder, 'alice')))
    .map(([name, value]) => `${name}=${quoted(value)}`)
    .join(' ')
  const cookies = quoted(join(folder, 'cookies'))
  const curl = process.env.http_proxy || process.env.ALL_PROXY ? 'curl --noproxy localhost' : 'curl'

  return {
    auth: { domain, roles: { editor: ['EXAMPLE\\Engineering'] } },
    host: '127.0.0.1',
    welcome: (port, path) => `
The demo is running in a test domain, ${domain.realm}. Ctrl-C ends it.

In a browser, sign in as alice (an editor) or bob (her manager), with the password ${password}
  http://localhost:${port}/auth/login

Sign in by NTLM:
  ${curl} --ntlm -u 'EXAMPLE\\alice:${password}' -c ${cookies} http://localhost:${port}${path}

Go on with the cookie alone:
  ${curl} -b ${cookies} http://localhost:${port}${path}

Sign in by Kerberos, with a ticket that the demo issued:
  ${ticket} ${curl} --negotiate -u : http://localhost:${port}${path}
`,
    close: async () => {},
  }
}

function quoted(word: string): string {
  return /^[\w/:.-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}
