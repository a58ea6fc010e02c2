import { createAcceptor, localAccounts } from 'integrated-auth'
import { describe, expect, it, onTestFinished } from 'vitest'
import { adapters, alice, startApp } from '../support/app.ts'
import { form } from '../support/http.ts'
import { ntlmSignIn } from '../support/ntlm.ts'
import { hasRelease, loadRelease, RELEASES } from '../support/released.ts'

const computer = { name: 'PC1$', password: 'Machine-password-1' }
const kindIn = (reply) => reply.json.identity.kind

it.each(adapters)("%s: accounts: 'people' refuses a computer with 403, and no challenge", async (adapter) => {
  const seen: unknown[] = []
  const [open, strict] = await Promise.all([
    startApp(adapter, { onSignIn: ({ kind }) => void seen.push(kind) }),
    startApp(adapter, { accounts: 'people' }),
  ])
  expect([kindIn(await open.get('/me', open.realm.as('PC1$'))), seen]).toEqual(['computer', ['computer']])
  expect(kindIn(await strict.get('/me', strict.realm.as('alice')))).toBe('person')
  const { status, challenges, cookie } = await strict.get('/me', strict.realm.as('PC1$'))
  expect([status, cookie || undefined, strict.code()]).toEqual([403, undefined, 'ERR_COMPUTER_REFUSED'])
  expect(challenges).not.toContain('Negotiate')
})

it('goes by the name and the groups where a verifier knows no account flags', async () => {
  const group = (rid: number) => `S-1-5-21-1-2-3-${rid}`
  const accounts = [
    alice,
    computer,
    { ...computer, name: 'kiosk', groupSids: [group(515)] },
    { ...computer, name: 'technician', groupSids: [group(513), group(515)] },
  ]
  const ntlm = { verifier: localAccounts({ realm: 'CORP.TEST', accounts }) }
  const app = await startApp('fastify', { ntlm, accounts: 'people', fallback: { allowHttp: true } })
  const statuses: number[][] = []
  for (const login of accounts) {
    const typed = form({ username: login.name, password: login.password })
    statuses.push([(await ntlmSignIn(app.send, login)).status, (await app.send('/auth/login', typed)).status])
  }
  expect(statuses).toEqual([
    [200, 303],
    [403, 403],
    [403, 403],
    [200, 303],
  ])
})

it.each([
  ['host/pc1', 'computer'],
  ['HTTP/app.corp.test', 'computer'],
  ['alice/admin', 'person'],
])('takes %s, in a ticket with no PAC, for a %s', async (name, kind) => {
  const app = await startApp('fastify')
  const client = { nameType: 1, components: name.split('/'), realm: 'CORP.TEST' }
  expect(kindIn(await app.get('/me', app.realm.as('alice', { pac: false, ticket: { client } })))).toBe(kind)
})

it("ends a computer's session when the app begins to refuse computers, and keeps a person's", async () => {
  const before = await startApp('fastify')
  const cookies = [await before.signIn('alice'), await before.signIn('PC1$')]
  const statuses = async (app) => Promise.all(cookies.map(async (cookie) => (await app.get('/me', { cookie })).status))
  expect(await statuses(await startApp('fastify', { accounts: 'all' }))).toEqual([200, 200])
  expect(await statuses(await startApp('fastify', { accounts: 'people' }))).toEqual([200, 401])
})

it('applies to createAcceptor() too', async () => {
  const { realm } = await startApp('fastify')
  const acceptor = createAcceptor({ kerberos: { keytab: realm.keytab }, accounts: 'people' })
  onTestFinished(() => acceptor.close())
  expect(await acceptor.createContext().step(realm.token('alice'))).toMatchObject({ status: 'complete' })
  await expect(acceptor.createContext().step(realm.token('PC1$'))).rejects.toMatchObject({
    code: 'ERR_COMPUTER_REFUSED',
  })
})

it('stops start-up on another value', async () => {
  await expect(startApp('fastify', { accounts: 'person' })).rejects.toThrow('accounts must be one of: all, people')
})

describe.each(RELEASES)('beside the release %s', (commit) => {
  it.skipIf(!hasRelease(commit))('each opens the cookies of the other, and the kind is right', async () => {
    const release = await loadRelease(commit)
    onTestFinished(() => release.dispose())
    const [open, strict] = [await startApp('fastify'), await startApp('fastify', { accounts: 'people' })]
    const old = await release.startApp({ kerberos: { keytab: open.realm.keytab } })
    for (const [name, kind, status] of [
      ['alice', 'person', 200],
      ['PC1$', 'computer', 401],
    ]) {
      const { cookie } = await old.send('/me', { headers: open.realm.as(name) })
      expect(kindIn(await open.get('/me', { cookie }))).toBe(kind)
      expect((await strict.get('/me', { cookie })).status).toBe(status)
      const reply = await old.send('/me', { headers: { cookie: await open.signIn(name) } })
      expect(reply.json.identity.name).toBe(name)
    }
  })
})
