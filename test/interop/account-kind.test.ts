import { activeDirectory } from 'integrated-auth'
import { beforeAll, describe, expect, it } from 'vitest'
import { domain, hasDomain, kinit, modify } from '../domain/index.ts'
import { startApp } from '../support/app.ts'
import { curl } from '../support/curl.ts'
import { form } from '../support/http.ts'
import { ntlmSignIn } from '../support/ntlm.ts'
import { has } from '../support/programs.ts'
import { named, openDirectory } from './directory/fixtures.ts'
import { verifier } from './netlogon/logon.ts'

/** Only its account flags say that this is a person. */
const dollar = { name: 'kind-ca$', password: 'Passw0rd-kind-1' }
const computer = { name: 'WEB2$', password: domain.api.computerPassword }

describe.skipIf(!hasDomain || !has('curl'))('the kind of an account of a real domain', () => {
  beforeAll(async () => {
    const password = Buffer.from(`"${dollar.password}"`, 'utf16le').toString('base64')
    await modify(`dn: CN=kind-cash,CN=Users,${domain.baseDn}
changetype: add
objectClass: user
sAMAccountName: ${dollar.name}
userAccountControl: 512
unicodePwd:: ${password}
`)
  })

  /** By Kerberos, NTLM and the form: the kind that the cookie then gives, or the status of the refusal. */
  async function outcomes(app, user) {
    const url = `http://${domain.appHost}:${app.port}/me`
    const byTicket = await curl(['--negotiate', '-u', ':', url], await kinit(user))
    const others = [
      await ntlmSignIn(app.send, user),
      await app.send('/auth/login', form({ username: user.name, password: user.password })),
    ].map(async ({ status, cookie }) => (status < 400 ? (await app.get('/me', { cookie })).json.identity.kind : status))
    return [
      byTicket.status === 200 ? JSON.parse(byTicket.body).identity.kind : byTicket.status,
      ...(await Promise.all(others)),
    ]
  }

  it('comes from the flags of the PAC and of Netlogon, with no directory', async () => {
    const parts = { kerberos: { keytab: domain.keytab }, ntlm: { verifier: verifier() } }
    const app = await startApp('fastify', { ...parts, fallback: { allowHttp: true } })
    expect(await outcomes(app, dollar)).toEqual(['person', 'person', 'person'])
    expect(await outcomes(app, computer)).toEqual(['computer', 'computer', 'computer'])
  })

  it("decides who gets in under accounts: 'people'", async () => {
    const account = { realm: domain.realm, account: 'WEB1$', password: domain.computerPassword, timeout: 30_000 }
    const app = await startApp('fastify', {
      domain: activeDirectory({ ...account, servers: [domain.dc] }),
      session: { secret: 'a secret for tests, of 32 bytes or more' },
      accounts: 'people',
      fallback: { allowHttp: true },
    })
    expect(await outcomes(app, dollar)).toEqual(['person', 'person', 'person'])
    expect(await outcomes(app, computer)).toEqual([403, 403, 403])
  })

  it('comes from the directory for a ticket with no PAC', async () => {
    const app = await startApp('fastify', { directory: openDirectory() })
    // The logon must be later than the account's creation.
    app.skip(5000)
    const reply = await app.get('/me', app.realm.as(dollar.name, { pac: false }))
    expect(reply.json.identity.kind).toBe('person')
    expect(await openDirectory().lookup(named(computer.name))).toMatchObject({ kind: 'computer' })
  })
})
