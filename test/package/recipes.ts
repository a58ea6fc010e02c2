import { join } from 'node:path'
import { expect } from 'vitest'
import { createTestRealm } from '../../packages/testing/src/index.ts'
import { curl } from '../support/curl.ts'
import { docBlock } from '../support/doc-blocks.ts'
import { send } from '../support/http.ts'
import { project } from './project.ts'

export const realm = createTestRealm({
  users: [{ name: 'alice', groupSids: ['S-1-5-21-1-2-3-1105'] }],
})

export const ENV = { SESSION_SECRET: 's'.repeat(32), NODE_OPTIONS: '--max-http-header-size=81920' }

export const sample = (marker: string) => docBlock('frameworks.md', marker)

/** A project with the manual's options, and NTLM for bob beside them. */
export function recipe(files: Record<string, string>) {
  const ntlm = `
    import { localAccounts } from 'integrated-auth'
    options.ntlm = { verifier: localAccounts({ accounts: [{ name: 'bob', password: 'secret' }] }) }
    options.fallback = { allowHttp: true }`
  const made = project({
    'package.json': '{ "type": "module" }',
    'options.js': sample('// options.js') + ntlm,
    'http.keytab': realm.keytab,
    ...files,
  })
  const ticket = (user: string) => ({ ...process.env, ...realm.writeCache(user, join(made.folder, `${user}.ccache`)) })
  return { ...made, ticket, start: (line: string, env = {}) => made.serve(line, { ...ENV, ...env }) }
}

/** What every recipe owes: /me by both mechanisms and the page's form, and a logout that holds. */
export async function expectSignIn(url: string, { ticket }: ReturnType<typeof recipe>) {
  const me = `${url}/me`
  const kerberos = await curl(['--negotiate', '-u', ':', me], ticket('alice'))
  expect(JSON.parse(kerberos.body)).toMatchObject({ name: 'alice', roles: ['editor'] })
  expect(kerberos.headers.get('www-authenticate')).toMatch(/^Negotiate \S/)
  expect(JSON.parse((await curl(['--ntlm', '-u', 'bob:secret', me])).body).name).toBe('bob')
  expect((await curl(['--ntlm', '-u', 'bob:wrong', me])).status).toBe(401)

  const page = await send(me, { headers: { accept: 'text/html' } })
  const action = /action="([^"]*\/login[^"]*)"/.exec(page.text)![1]!
  const typed = { method: 'POST', headers: { origin: new URL(url).origin }, body: 'username=bob&password=secret' }
  const { cookie, headers } = await send(new URL(action, url).href, typed)
  expect([page.status, headers.location]).toEqual([401, new URL(me).pathname])
  const signedIn = await send(me, { headers: { cookie } })
  expect([signedIn.json.name, signedIn.headers['cache-control']]).toEqual(['bob', 'private, no-store'])
  expect((await send(`${url}/auth/session`, { method: 'DELETE', headers: { cookie } })).status).toBe(204)
  expect((await send(me, { headers: { cookie } })).status).toBe(401)
}

export async function expectRole(url: string) {
  const replies = await Promise.all([realm.as('alice'), realm.as('bob'), {}].map((headers) => send(url, { headers })))
  expect(replies.map(({ status }) => status)).toEqual([200, 403, 401])
}
