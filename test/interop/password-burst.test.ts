import { kdcPasswords, ldapPassThrough, netlogon } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { type Controller, domain, hasDomain, startSpareDc } from '../domain/index.ts'
import { startSilentHost } from '../domain/silent.ts'
import { type App, startApp } from '../support/app.ts'
import { form } from '../support/http.ts'
import { openDirectory, openSealed, serverOptions } from './directory/fixtures.ts'
import { settings } from './netlogon/logon.ts'

/** More than the throttle lets one address have under way. `npm run bench -- passwords` sends 500. */
const BURST = 140

const post = (app: App, { name, password }) => app.send('/auth/login', form({ username: name, password }))
const burst = async (app: App, length: number, prefix = '') => {
  const users = Array.from({ length }, (_, n) => domain.crowd[n % domain.crowd.length]!)
  return Promise.all(users.map(({ name, password }) => post(app, { name: prefix + name, password })))
}
const start = (options: object) =>
  startApp('node:http', { kerberos: undefined, ntlm: undefined, fallback: { allowHttp: true }, ...options })

describe.skipIf(!hasDomain)('right passwords at the form, all at once', { timeout: 180_000 }, () => {
  let dc: Controller
  beforeAll(async () => {
    dc = await startSpareDc({ options: { 'ldap server require strong auth': 'allow_sasl_over_tls' } })
  })
  afterAll(() => dc?.dispose())

  const paths: Record<string, (options: { servers: string[]; timeout: number }) => object> = {
    Kerberos: (options) => ({ kerberos: { keytab: domain.keytab, passwords: kdcPasswords(options) } }),
    Netlogon: (options) => ({ ntlm: { verifier: netlogon({ ...settings, ...options }) } }),
    'an LDAP bind': (options) => ({ directory: openDirectory(options) }),
    'LDAP with Kerberos': (options) => ({ directory: openSealed(options) }),
    'NTLM passed through LDAP': (options) => ({
      ntlm: { verifier: ldapPassThrough({ ...serverOptions, ...options, maxExchanges: 16 }) },
    }),
  }

  it.each(Object.keys(paths))('all get in from one address by %s', async (path) => {
    const app = await start(paths[path]!({ servers: [dc.host], timeout: 30_000 }))
    const replies = await burst(app, path === 'Kerberos' || path === 'Netlogon' ? BURST : 60)
    expect(app.logs.filter(({ level, code }) => code !== undefined && level !== 'debug')).toEqual([])
    expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([303]))
  })

  it.each(['Kerberos', 'Netlogon', 'an LDAP bind'])('learn of a silent controller together by %s', async (path) => {
    const app = await start(paths[path]!({ servers: [await startSilentHost()], timeout: 400 }))
    expect(new Set((await burst(app, 50)).map(({ status }) => status))).toEqual(new Set([503]))
    expect(new Set(app.events.map(({ code }) => code))).toEqual(new Set(['ERR_DC_UNAVAILABLE']))
  })

  it('get 503 and Retry-After from a full queue, which is logged and is no failed guess', async () => {
    const verifier = netlogon({ ...settings, servers: [dc.host], timeout: 120_000 })
    const app = await start({ ntlm: { verifier }, throttle: { perAccountAndAddress: 1 } })
    const { bob } = domain.users
    expect((await post(app, bob)).status).toBe(303)
    dc.freeze()
    onTestFinished(() => dc.thaw())
    const guess = { user: 'nobody', workstation: '', serverChallenge: Buffer.alloc(8), ntResponse: Buffer.alloc(48) }
    const fill = (name: string) =>
      Promise.allSettled(Array.from({ length: 1004 }, () => verifier.verify({ ...guess, domain: name })))
    const filling = fill('CORP')
    const refused = await post(app, bob)
    expect([refused.status, refused.headers['retry-after']]).toEqual([503, '5'])
    expect(app.logs.at(-1)).toMatchObject({ level: 'error', code: 'ERR_NETLOGON_BUSY' })
    dc.thaw()
    await filling
    expect((await post(app, bob)).status).toBe(303)

    // Names of another domain fill a queue of their own.
    const foreign = fill('PARTNER')
    expect((await post(app, bob)).status).toBe(303)
    expect(app.logs.map(({ message }) => message)).not.toContain('A domain controller failed')
    await verifier.close()
    await foreign
  })
})
