import { readFileSync } from 'node:fs'
import { UserFetches } from '@integrated-auth/client/delegation'
import { KdcClient } from '@integrated-auth/kdc'
import { activeDirectory, netlogon } from 'integrated-auth'
import { createInitiator } from 'integrated-auth/client'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { domain, hasDomain, hasSamba, startSpareDc } from '../../domain/index.ts'
import { APACHE, startApache } from '../../support/apache.ts'
import { fetchAsContract } from '../../support/fetch-as.ts'
import { gssPeer, shakeHands } from '../../support/gss-peer.ts'
import { send } from '../../support/http.ts'
import { has } from '../../support/programs.ts'
import { selfSigned } from '../../support/self-signed.ts'
import { byPassword, client, countKdcCalls, startSite, textOf, userOf } from './fixtures.ts'

const { realm, api, crowd, users } = domain
const service = `HTTP/${api.host}`
const identity = (name, sid?) => ({ name, realm, sid })

describe.skipIf(!hasDomain || !has(...APACHE, 'python3-gssapi', 'openssl'))('impersonate', () => {
  let dc, apache, apacheUrl, app

  beforeAll(async () => {
    // Short of threads, Apache closes kept connections, and one may have a request on its way.
    const directives = ['ThreadLimit 200', 'ThreadsPerChild 200', 'MaxSpareThreads 400', 'KeepAliveTimeout 120']
    ;[dc, apache] = await Promise.all([startSpareDc(), startApache({ keytab: api.keytab, sessions: true, directives })])
    const change = (place, type, value) =>
      `dn: CN=${place},${domain.baseDn}\nchangetype: modify\nreplace: ${type}\n${type}: ${value}\n\n`
    // A workstation that may use any authentication protocol, and a user who is sensitive.
    await dc.modify(
      change('WEB1,CN=Computers', 'userAccountControl', 0x100_1000) +
        change('WEB1,CN=Computers', 'msDS-AllowedToDelegateTo', service) +
        change('svc-ldap,CN=Users', 'userAccountControl', 0x10_0200),
    )
    apacheUrl = `http://${api.host}:${apache.port}/`
    app = { username: 'WEB1$', keytab: domain.keytab, servers: [dc.host] }
  })
  afterAll(() => Promise.all([dc?.dispose(), apache?.stop()]))

  function userFetches(servers = app.servers) {
    const kdc = new KdcClient({ credentials: { username: 'WEB1$', keytab: readFileSync(domain.keytab) }, servers })
    const fetches = new UserFetches(kdc)
    onTestFinished(() => fetches.close().then(() => kdc.close()))
    return fetches
  }

  /** `seen` has each request that reached the handler. */
  async function startApi() {
    const seen = []
    const answer = ({ identity: { name }, headers, socket }) => {
      seen.push({ name, socket, byTicket: 'authorization' in headers })
      return name
    }
    return { seen, url: await startSite({ kerberos: { keytab: api.keytab } }, { host: api.host, answer }) }
  }

  it('acts as the user of a cookie session, whether that began by Kerberos, NTLM or the form', async () => {
    const https = selfSigned()
    const tls = { ca: https.cert }
    const { name, computer, computerPassword: password } = domain
    const verifier = netlogon({ domain: name, realm, computer, password, servers: [dc.host] })
    const answer = async (request) => ({
      byCookie: !request.headers.authorization,
      mechanism: request.identity.mechanism,
      atApache: await userOf(client({ ...app, impersonate: request.identity })(apacheUrl)),
    })
    const url = await startSite({ ntlm: { verifier } }, { https, answer })
    const twice = async (fetch) => textOf(fetch(url)).then(() => textOf(fetch(url)))
    const [carol] = crowd
    const form = await send(`${url}auth/login`, {
      method: 'POST',
      ...tls,
      headers: { 'content-type': 'application/x-www-form-urlencoded', origin: new URL(url).origin },
      body: String(new URLSearchParams({ username: carol.name, password: carol.password })),
    })
    const answers = [
      await twice(client({ ...byPassword(users.alice), tls })),
      await twice(client({ username: 'CORP\\BOB', password: users.bob.password, tls })),
      (await send(url, { ...tls, headers: { cookie: form.cookie } })).text,
    ]
    expect(answers.map((text) => JSON.parse(text))).toEqual([
      { byCookie: true, mechanism: 'kerberos', atApache: 'alice@CORP.TEST' },
      { byCookie: true, mechanism: 'ntlm', atApache: 'bob@CORP.TEST' },
      { byCookie: true, mechanism: 'password', atApache: `${carol.name}@CORP.TEST` },
    ])
  })

  it("gives MIT's acceptor a context that seals, as the user", async () => {
    const env = { KRB5_KTNAME: api.keytab, KRB5RCACHETYPE: 'none' }
    const theirs = gssPeer({ role: 'accept', mechanism: 'kerberos', service: `HTTP@${api.host}`, env })
    const ours = createInitiator({ service, ...app, impersonate: 'CORP\\jürgen' })
    await shakeHands(ours, theirs)
    expect((await theirs.client()).name).toBe('jürgen@CORP.TEST')
    expect(await theirs.unwrap(await ours.wrap(Buffer.from('x')))).toEqual({ message: Buffer.from('x'), sealed: true })
  })

  it('gives a sensitive account and a service that is not listed their own errors', async () => {
    const codeOf = (options) => client({ ...app, ...options })(apacheUrl).catch(({ code }) => code)
    expect(await codeOf({ impersonate: 'svc-ldap' })).toBe('ERR_DELEGATION_SENSITIVE_ACCOUNT')
    expect(await codeOf({ impersonate: 'bob', spn: `ldap/${domain.dc}` })).toBe('ERR_DELEGATION_NOT_ALLOWED')
  })

  it('asks the KDC once for a user, however many fetches are made and closed', async () => {
    const { servers, calls } = await countKdcCalls(dc.host)
    for (let n = 0; n < 3; n++) {
      const fetch = client({ ...app, servers, impersonate: 'bob' })
      expect(await userOf(fetch(apacheUrl))).toBe('bob@CORP.TEST')
      await fetch.close()
    }
    expect(calls()).toBe(4)
  })

  describe.each([
    ['createFetch', () => (name) => client({ ...app, impersonate: name })],
    [
      'one pool',
      (fetches = userFetches()) =>
        (name) =>
          fetches.as(identity(name)),
    ],
  ])('with %s', (_, open) => {
    it('keeps the tickets, cookies and connections of 50 interleaved users apart', async () => {
      const { url, seen } = await startApi()
      const as = open()
      const fetches = crowd.map(({ name }) => ({ name, fetch: as(name) }))
      for (let round = 0; round < 3; round++) {
        const calls = fetches.reverse().map(async ({ name, fetch }) => {
          expect(await Promise.all([textOf(fetch(url)), userOf(fetch(apacheUrl))])).toEqual([name, `${name}@${realm}`])
        })
        await Promise.all(calls)
      }
      expect([seen.length, seen.filter(({ byTicket }) => byTicket).length]).toEqual([150, 50])
      const owners = new Map(seen.map(({ socket, name }) => [socket, name]))
      expect(owners.size).toBeLessThan(150)
      expect(seen.filter(({ socket, name }) => owners.get(socket) !== name)).toEqual([])
    })
  })

  it("never acts as the next owner of a user's name, nor with that one's ticket or cookies", async () => {
    const { url } = await startApi()
    const fetches = userFetches()
    const hire = async () => {
      await dc.sambaTool('user', 'create', 'jsmith', 'Passw0rd-jsmith')
      return identity('jsmith', await dc.sidOf('user', 'jsmith'))
    }
    const earlier = await hire()
    await dc.sambaTool('user', 'delete', 'jsmith')
    const later = await hire()
    for (const as of [(user) => fetches.as(user), (impersonate) => client({ ...app, impersonate })]) {
      expect(await textOf(as(later)(url))).toBe('jsmith')
      await expect(as(earlier)(url)).rejects.toMatchObject({ code: 'ERR_ACCOUNT_UNKNOWN' })
    }
  })

  it.skipIf(!hasSamba('4.22'))('acts as a user at a service whose own account lists the app', async () => {
    const second = { mechanism: 'kerberos', username: `${api.computer}$@${realm}`, password: api.computerPassword }
    const impersonate = identity('alice', await dc.sidOf('user', 'alice'))
    const [fetch, url] = [client({ ...second, servers: app.servers, impersonate }), await startSite({})]
    const head = `dn: CN=${api.computer},CN=Computers,${domain.baseDn}\nchangetype: modify`
    await dc.modify(`${head}\nreplace: userAccountControl\nuserAccountControl: ${0x100_1000}\n`)
    await expect(fetch(url)).rejects.toMatchObject({ code: 'ERR_DELEGATION_NOT_ALLOWED' })
    await dc.sambaTool('delegation', 'add-principal', 'WEB1$', `${api.computer}$`)
    expect(await textOf(fetch(url))).toBe('alice@CORP.TEST')
  })

  describe('fetchAs', () => {
    fetchAsContract(() => {
      const corp = activeDirectory({
        realm,
        account: 'WEB1$',
        keytab: domain.keytab,
        servers: app.servers,
        timeout: 30_000,
      })
      onTestFinished(() => corp.close())
      const apiOptions = { kerberos: { keytab: api.keytab }, session: { secret: 'a'.repeat(32) } }
      return { host: api.host, apiOptions, fetchAs: corp.fetchAs, realm }
    })
  })

  it('keeps cookies for a while only', async () => {
    const { url, seen } = await startApi()
    const fetches = userFetches()
    const call = () => textOf(fetches.as(identity('bob'))(url))
    await call().then(call)
    const now = performance.now.bind(performance)
    const later = vi.spyOn(performance, 'now').mockImplementation(() => now() + 16 * 60_000)
    onTestFinished(() => later.mockRestore())
    // The cache reads the clock once in a millisecond.
    await new Promise((resolve) => setTimeout(resolve, 5))
    await call().then(call)
    expect(seen.map(({ byTicket }) => byTicket)).toEqual([true, false, true, false])
    expect(() => fetches.as(null)).toThrow('names no user')
  })
})
