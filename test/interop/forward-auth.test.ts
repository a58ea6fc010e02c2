import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import Fastify from 'fastify'
import { AuthError, netlogon } from 'integrated-auth'
import { integratedAuth as middleware } from 'integrated-auth/express'
import integratedAuth from 'integrated-auth/fastify'
import { remoteUser } from 'integrated-auth/proxy'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { domain, hasDomain, kinit } from '../domain/index.ts'
import { curl } from '../support/curl.ts'
import { has } from '../support/programs.ts'
import { hasTraefik } from '../support/traefik.ts'
import { NEGOTIATE, ntlm, prepareRecipes } from './proxies/recipes.ts'

const HTML = ['-H', 'Accept: text/html']
const sessionOf = ({ headers }) => ['-b', headers.getSetCookie()[0].split(';')[0]]
const listen = (server) => once(server.listen(0, '127.0.0.1'), 'listening').then(() => server)

// What every proxy of the manual owes is in proxies/recipes.test.ts.
describe.skipIf(!hasDomain || !has('nginx', 'curl'))('forward auth, as docs/proxies.md configures it', () => {
  const warnings = []
  const seen = []
  let recipes
  let app
  let alice

  const options = () => ({
    kerberos: { keytab: domain.keytab },
    ntlm: {
      verifier: netlogon({
        domain: domain.name,
        realm: domain.realm,
        computer: domain.computer,
        password: domain.computerPassword,
        servers: [domain.dc],
        timeout: 30_000,
      }),
    },
    session: { secret: randomBytes(32) },
    roles: { editor: ({ name }) => name === 'alice' },
    throttle: { perAccountAndAddress: 2 },
    onSignIn({ name }) {
      if (name === 'user07') throw new AuthError('ERR_STORE_UNAVAILABLE', 'Down for this test')
    },
    logger: { debug() {}, info() {}, warn: (fields) => warnings.push(fields), error() {} },
    forwardAuth: { emit: remoteUser() },
  })

  const services = {
    async fastify() {
      const service = Fastify({ trustProxy: '127.0.0.1', http: { maxHeaderSize: 80 * 1024 } })
      await service.register(integratedAuth, options())
      await service.listen({ host: '127.0.0.1', port: 0 })
      return { port: service.server.address().port, close: () => service.close() }
    },
    async 'node:http'() {
      const server = createServer({ maxHeaderSize: 80 * 1024 })
      const auth = middleware({ ...options(), trustProxy: '127.0.0.1', server })
      await listen(server.on('request', (request, response) => auth(request, response, () => response.end())))
      return { port: server.address().port, close: () => server.close().closeAllConnections() }
    },
  }

  const proxyFrom = (kind, service, edit) => recipes.proxy(kind, { auth: service.port, app: app.address().port }, edit)

  beforeAll(async () => {
    recipes = await prepareRecipes()
    alice = await kinit('alice')
    app = await listen(
      createServer((request, response) => {
        seen.push({ ...request.headers, url: request.url })
        const headers = { 'cache-control': 'max-age=60', 'cdn-cache-control': 'max-age=60' }
        response.writeHead(request.url === '/missing' ? 404 : 200, headers).end('the app')
      }),
    )
  })

  afterAll(() => {
    app.close()
    recipes.dispose()
  })

  it.skipIf(!has('caddy'))("Caddy's short forward_auth, which passes the page's query on, fails closed", async () => {
    const service = await services.fastify()
    const asking = (uri) => `forward_auth 127.0.0.1:3000 {
      uri ${uri}
      copy_headers X-Remote-User X-Remote-Groups X-Auth-Cache-Control
    }
    reverse_proxy 127.0.0.1:8080`
    const site = `app.corp.test {
      tls /etc/caddy/tls/cert.pem /etc/caddy/tls/key.pem
      route /edit {\n${asking('/auth/verify?role=editor')}\n}
      route {\n${asking('/auth/verify')}\n}
    }`
    const { ask, dispose } = await proxyFrom('caddy', service, (text) => text.split('(signed_in)')[0] + site)
    onTestFinished(() => dispose().then(service.close))
    const bob = await kinit('bob')
    for (const query of ['y=1', 'sharedCache=true', 'role=editor&y=%c3%bc+1']) {
      expect((await ask(`/x?${query}`, NEGOTIATE, bob)).status, query).toBe(200)
      expect(seen.at(-1)).toMatchObject({ 'x-remote-groups': '', 'x-auth-cache-control': 'private, no-store' })
      expect((await ask(`/edit?${query}`, NEGOTIATE, bob)).status, query).toBe(403)
    }
    await ask(
      '/x?sharedCache=true',
      sessionOf(
        await curl([...ntlm('bob'), '-H', 'X-Forwarded-Proto: https', `http://127.0.0.1:${service.port}/auth/session`]),
      ),
    )
    expect(seen.at(-1)['x-auth-cache-control']).toBe('private')
    expect((await ask('/edit?role=editor', NEGOTIATE, bob)).status).toBe(403)
    expect((await ask('/edit?role=editor', NEGOTIATE, alice)).status).toBe(200)
  })

  const pairs = [
    ['nginx', 'fastify'],
    ['nginx', 'node:http'],
    ...(has('caddy') ? [['caddy', 'fastify']] : []),
    ...(hasTraefik() ? [['traefik', 'fastify']] : []),
  ]
  describe.each(pairs)('%s asks %s', (kind, name) => {
    // Of the service's headers, Traefik passes only cookies to a browser that is let in.
    const isTraefik = kind === 'traefik'
    const PRIVATE = isTraefik ? 'no-store private' : 'max-age=60 private'
    let service
    let proxy
    const ask = (...args) => proxy.ask(...args)
    const caching = ({ headers }) => headers.get('cache-control').split(/,\s*/).filter(Boolean).sort().join(' ')

    async function refused(...args) {
      const before = seen.length
      const response = await ask(...args)
      expect(seen).toHaveLength(before)
      return response
    }

    beforeAll(async () => {
      service = await services[name]()
      proxy = await proxyFrom(kind, service)
    })
    afterAll(() => proxy.dispose().then(service.close))

    it('offers both schemes, once each', async () => {
      const { status, headers } = await refused('/')
      expect([status, headers.get('www-authenticate')]).toEqual([401, 'Negotiate, NTLM'])
      expect((await refused('/', ['--head'])).status).toBe(401)
    })

    it.each([
      ['/', 200],
      ['/missing', 404],
    ])('signs in by Kerberos at %s, with the cookie and the final token', async (path, status) => {
      const first = await ask(path, NEGOTIATE, alice)
      expect(first.status).toBe(status)
      expect(first.headers.get('www-authenticate') ?? '').toMatch(isTraefik ? /^$/ : /^Negotiate \S{100,}$/)
      expect(first.headers.get('persistent-auth')).toBe('false')
      expect(caching(first)).toBe(isTraefik ? PRIVATE : 'max-age=60 no-store private')
      expect(first.headers.has('cdn-cache-control')).toBe(false)
      expect(first.headers.getSetCookie()).toEqual([expect.stringMatching(/^__Host-integrated-auth=ia1\..*Secure/)])
      expect(seen.at(-1)).not.toHaveProperty('authorization')

      const second = await ask('/', sessionOf(first))
      expect([second.body, caching(second)]).toEqual(['the app', PRIVATE])
      expect(seen.at(-1)).toMatchObject({ 'x-remote-user': 'alice@CORP.TEST', 'x-remote-groups': 'editor' })
    })

    it('lets the browser store no page, which Back would show after a sign-out', async () => {
      const session = sessionOf(await ask('/', NEGOTIATE, alice))
      expect(caching(await ask('/', [...session, '-H', 'Accept: text/html']))).toContain('no-store')
      expect(caching(await ask('/', [...session, '-H', 'Accept: image/png']))).toBe(PRIVATE)
    })

    it('gives the final token at /auth/session, for a client that demands it', async () => {
      const { headers } = await ask('/auth/session', NEGOTIATE, alice)
      expect(headers.get('www-authenticate')).toMatch(/^Negotiate \S{100,}$/)
    })

    it('gives the app no role, address or cookie where the user has none', async () => {
      await ask('/', sessionOf(await ask('/', ntlm('bob'))))
      const { 'x-remote-user': user, 'x-remote-groups': groups, 'x-remote-email': email, cookie } = seen.at(-1)
      expect([user, groups || '', email || '', cookie || '']).toEqual(['bob@CORP.TEST', '', '', ''])
    })

    it('guards a location by role, and signs in even so', async () => {
      expect((await ask('/edit/a?x=1', NEGOTIATE, alice)).status).toBe(200)
      const bob = await refused('/edit/a?role=', [...NEGOTIATE, ...HTML], await kinit('bob'))
      expect([bob.status, /<h1>(.*)</.exec(bob.body)[1]]).toEqual([403, 'Not allowed'])
      expect(bob.headers.get('www-authenticate')).toMatch(/^Negotiate \S+$/)
      expect((await ask('/', sessionOf(bob))).status).toBe(200)
    })

    it("takes no setting from the page's query, and drops none for it", async () => {
      const bob = sessionOf(await ask('/', ntlm('bob')))
      for (const query of ['y=1', 'role=editor', 'role=', 'sharedCache=true', 'role=editor&y=1']) {
        const page = await ask(`/x?${query}`, bob)
        expect([page.status, caching(page)], query).toEqual([200, PRIVATE])
        expect((await refused(`/edit?${query}`, [...bob, '-H', 'X-Auth-Proxy: other'])).status, query).toBe(403)
      }
      if (isTraefik) return
      const shared = await proxyFrom(kind, service, (text) => text.replace('role=editor', 'sharedCache=true'))
      onTestFinished(shared.dispose)
      for (const query of ['', '?sharedCache=true', '?sharedCache=false']) {
        expect(caching(await shared.ask(`/edit${query}`, bob)), query).toBe('max-age=60')
      }
    })

    it('guards that location under the spellings that an app may take for it', async () => {
      const bob = ['--path-as-is', ...sessionOf(await ask('/', ntlm('bob')))]
      const guarded = ['/edit', '/EDIT/a', '/%65dit/a', '/edit;x/a', '/edit.json', '/edit%2Fa']
      const ambiguous = [
        '/edit/../a',
        '/edit/%2e%2E/a',
        '/edit/..%2Fa',
        '/edit%2f..',
        '/a/..;/edit/',
        '/.;/edit/',
        '/;/edit/',
      ]
      const slashed = ['/a\\..\\edit/', '/a%5C..%5Cedit/', '/\\a/edit/', '//a/edit/', '/%5Cedit/']
      const open = ['/editorial', '/a/edit/', '/.well-known/a..b/..c', '/a?next=/../b\\c', '/users/CORP%5Cbob']
      const statuses = {}
      for (const path of [...guarded, ...ambiguous, ...slashed, ...open]) statuses[path] = (await ask(path, bob)).status
      const all = (paths, status) => Object.fromEntries(paths.map((path) => [path, status]))
      // Traefik tidies these before it picks a route, and the app gets the tidy path.
      const tidied = isTraefik ? { '/edit/../a': '/a', '/edit/%2e%2E/a': '/a', '//a/edit/': '/a/edit/' } : {}
      for (const [path, tidy] of Object.entries(tidied)) {
        expect([(await ask(path, bob)).status, seen.at(-1).url]).toEqual([200, tidy])
      }
      expect(statuses).toEqual({
        ...all(guarded, 403),
        ...all([...ambiguous, ...slashed], 400),
        ...all([...open, ...Object.keys(tidied)], 200),
      })
    })

    it('counts a failure, and clears the count with the next sign-in', async () => {
      const failed = await refused('/', [...ntlm('user05', 'wrong'), ...HTML])
      expect([failed.status, failed.headers.get('www-authenticate')]).toEqual([401, 'Negotiate, NTLM'])
      expect(failed.body).toContain('did not work')
      expect(failed.body).toContain(`<code>${warnings.at(-1).requestId}</code>`)
      expect(failed.headers.getSetCookie()).toEqual([expect.stringContaining('-state=1;')])
      const next = await ask('/', [...sessionOf(failed), ...ntlm('user05')])
      expect(next.headers.getSetCookie().join('\n')).toMatch(/auth=ia1\..*\n.*-state=;/)
    })

    it('keeps the statuses that nginx would turn into 500', async () => {
      expect((await refused('/', ['-H', 'Authorization: Negotiate AAAA'])).status).toBe(400)
      const down = await refused('/', ntlm('user07'))
      expect([down.status, down.headers.get('retry-after')]).toEqual([503, '5'])
      for (const guess of ['a', 'b']) await ask('/', ntlm('user06', guess))
      const throttled = await refused('/', ntlm('user06', 'c'))
      expect(throttled.status).toBe(429)
      expect(Number(throttled.headers.get('retry-after'))).toBeGreaterThan(5)
    })

    it('refuses a cross-site post and a preflight, whatever the client calls its method', async () => {
      const post = [...NEGOTIATE, '-d', 'a=1', '-H', 'X-Forwarded-Method: GET']
      const other = ['-H', 'Origin: https://api.corp.test']
      expect((await ask('/', [...post, '-H', `Origin: ${proxy.origin}`], alice)).status).toBe(200)
      expect((await refused('/', [...post, ...other], alice)).status).toBe(403)
      const preflight = ['-X', 'OPTIONS', '-H', 'Access-Control-Request-Method: PUT']
      expect((await refused('/', [...preflight, ...other])).status).toBe(403)
    })

    it('shows the sign-in page, returns to where the user was, and signs out', async () => {
      const page = await refused('/deep/page?a=1&b=2', HTML)
      const action = /action="(\/auth\/login[^"]*)"/.exec(page.body)[1]
      const posted = await ask(action, ['-H', `Origin: ${proxy.origin}`, '-d', 'username=bob&password=Passw0rd-bob'])
      expect([posted.status, posted.headers.get('location')]).toEqual([303, '/deep/page?a=1&b=2'])
      expect((await ask('/', sessionOf(posted))).status).toBe(200)
      await ask('/auth/logout', [...sessionOf(posted), '-d', ''])
      expect((await refused('/', sessionOf(posted))).status).toBe(401)
    })

    it('does not show a client what the emitter makes', async () => {
      const described = [...NEGOTIATE, '-H', 'X-Forwarded-Method: GET', '-H', 'X-Forwarded-Uri: /']
      const direct = `http://${domain.appHost}:${service.port}/auth/verify`
      expect((await curl([...described, direct], alice)).headers.get('x-remote-user')).toBe('alice@CORP.TEST')
      expect((await curl([...NEGOTIATE, direct], alice)).status).toBe(400)
      for (const path of ['/auth/verify', '/auth/%76erify', '/auth/refusal']) {
        const { status, headers } = await ask(path, described, alice)
        expect([status >= 400, headers.has('x-remote-user')], path).toEqual([true, false])
      }
    })

    it('gives other proxies the refusal itself, and never a 2xx for a preflight', async () => {
      const direct = (...headers) =>
        curl([
          ...['X-Forwarded-Uri: /', ...headers].flatMap((header) => ['-H', header]),
          `http://127.0.0.1:${service.port}/auth/verify`,
        ])
      const { status, headers } = await direct('X-Forwarded-Method: GET')
      expect([status, headers.get('www-authenticate')]).toEqual([401, 'Negotiate, NTLM'])
      const preflight = ['X-Forwarded-Method: OPTIONS', 'Origin: http://a.test', 'Access-Control-Request-Method: PUT']
      expect((await direct(...preflight)).status).toBe(403)
    })

    it('lets nobody in when "role" is misspelt', async () => {
      const misspelt = await proxyFrom(kind, service, (text) => text.replace('role=', 'roles='))
      onTestFinished(misspelt.dispose)
      for (const path of ['/edit/', '/edit/?roles=editor'])
        expect((await misspelt.ask(path, ntlm('bob'))).status).toBe(400)
    })
  })
})
