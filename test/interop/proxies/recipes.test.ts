import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { hasDomain, kinit } from '../../domain/index.ts'
import { manualPages } from '../../support/manual.ts'
import { has } from '../../support/programs.ts'
import { hasTraefik } from '../../support/traefik.ts'
import { inProse, NEGOTIATE, ntlm, PROXIES, prepareRecipes } from './recipes.ts'
import { startPhp, startUpstream } from './upstream.ts'

const SOON = { timeout: 30_000 }
const FORGED = 'forged'
const IDENTITY = ['X-Remote-User', 'X-Remote-Groups', 'X-Remote-Email', 'Remote-User']
const FORWARDED = ['X-Forwarded-For', 'X-Forwarded-Host', 'X-Forwarded-Proto']
const HANDSHAKE = ['Upgrade', 'websocket', 'Sec-WebSocket-Version', '13', 'Sec-WebSocket-Key', btoa('sixteen bytes ok')]

/** Header lines for each name in three letter cases, with every mix of `-`, `_` and `.`, and with each of `others`. */
function spellings(names: string[], others = ''): string[] {
  const mixes = [...'-_.'].flatMap((first) => [...'-_.'].map((second) => [first, second]))
  const separators = [...mixes, ...[...others].map((mark) => [mark, mark])]
  return names
    .flatMap((name) =>
      separators.map(([first, second]) =>
        name.replace(/-([^-]*)(-?)/, (_, word, more) => first + word + (more && second)),
      ),
    )
    .flatMap((name) => [name, name.toLowerCase(), name.toUpperCase()])
    .flatMap((name) => [name, FORGED])
}

it('knows every proxy configuration in the manual', () => {
  const blocks = manualPages().flatMap(({ text }) => text.match(/^```.*?^```/gms) ?? [])
  const proxies = blocks.filter((block) => /proxy_pass|reverse_proxy|loadBalancer|ProxyPass/.test(block))
  expect(proxies.map((block) => Object.keys(PROXIES).find((kind) => block.includes(PROXIES[kind])))).toEqual(
    Object.keys(PROXIES),
  )
})

describe.skipIf(!hasDomain || !has('curl', 'nginx', 'php'))("the manual's proxies", () => {
  const upload = randomBytes(20 * 1024 * 1024)
  const digest = createHash('sha256').update(upload).digest('hex')
  let recipes
  let upstream
  let php
  let bob

  beforeAll(async () => {
    ;[recipes, upstream, php, bob] = await Promise.all([prepareRecipes(), startUpstream(), startPhp(), kinit('bob')])
    writeFileSync(join(recipes.folder, 'upload'), upload)
  })
  afterAll(async () => {
    upstream.close()
    recipes.dispose()
    await php.stop()
  })

  const closing = (name) => `${name}.server.closeAllConnections(); await ${name}.close()`
  async function behind(kind, starting, edit) {
    const inner = await starting
    const outer = await recipes.proxy(kind, { auth: inner.port, app: upstream.port }, edit).catch(async (error) => {
      await inner.dispose()
      throw error
    })
    return { ...outer, dispose: () => outer.dispose().then(inner.dispose) }
  }
  const forwardAuth = (kind) => ({
    start: () => behind(kind, recipes.sample('proxies.md', 'forwardAuth: { emit', closing('service'))),
    keepsSocketsOpen: true,
  })
  const stripsPath = (text) => text.replace(/location \/ \{.*?\}/s, inProse(/location \/hr\/ \{.*?\}/))

  const deployments = {
    'the gateway': { start: () => recipes.gateway(upstream.port) },
    'nginx before the gateway': { start: () => behind('tls', recipes.gateway(upstream.port, { behindProxy: true })) },
    'nginx before the gateway, under a path': {
      start: () => behind('tls', recipes.gateway(upstream.port, { behindProxy: true, basePath: '/hr' }), stripsPath),
      base: '/hr',
      routes: '/hr/auth',
    },
    'createForwarder()': {
      start() {
        const stop = 'wiki.close(); server.close().closeAllConnections(); await auth.close()'
        return recipes.sample('gateway.md', 'createForwarder({', stop, upstream.port)
      },
      hasOpenPath: false,
    },
    '@fastify/http-proxy': {
      start: () => recipes.sample('proxies.md', 'wsClientOptions', closing('app'), upstream.port),
      base: '/wiki',
      hasOpenPath: false,
      hasNtlm: false,
      setsForwarded: false,
    },
    'nginx auth_request': forwardAuth('nginx'),
    ...(has('caddy') && { Caddy: forwardAuth('caddy') }),
    ...(hasTraefik() && { Traefik: forwardAuth('traefik') }),
  }

  function clientOf({ origin, ask }, base = '', routes = '/auth') {
    /** Sends these header lines as they are. Resolves when the answer begins. */
    function open(path, lines, { method = 'GET', trailers } = {}) {
      const headers = ['Host', new URL(origin).host, ...lines]
      const options = { method, headers, ca: recipes.cert, agent: false }
      const sent = (origin.startsWith('https') ? https : http).request(origin + base + path, options)
      onTestFinished(() => void sent.destroy())
      if (trailers) sent.write('body', () => sent.addTrailers(trailers) ?? sent.end())
      else sent.end()
      return new Promise((resolve, reject) => {
        sent.on('error', reject).on('response', (response) => resolve(response.on('error', () => {})))
        sent.on('upgrade', (response, socket) => socket.destroy() && resolve(response))
      })
    }

    async function stream(cookie) {
      const response = await open('/events', ['Cookie', cookie, 'Accept-Encoding', 'gzip'])
      const heard = { text: '', closed: false }
      response.on('data', (chunk) => (heard.text += chunk)).on('close', () => (heard.closed = true))
      await expect.poll(() => heard.text, SOON).toBe('data: hello\n\n')
      return heard
    }

    async function socket(cookie, from = origin) {
      const url = `${origin.replace('http', 'ws')}${base}/live`
      const peer = new WebSocket(url, { ca: recipes.cert, origin: from, headers: cookie ? { cookie } : {} })
      onTestFinished(() => peer.terminate())
      await once(peer, 'open')
      return peer
    }

    const cookieOf = ({ headers }) => headers.getSetCookie()[0].split(';')[0]
    const signIn = async () => cookieOf(await ask(`${routes}/session`, NEGOTIATE, bob))
    const signOut = (cookie) => ask(`${routes}/logout`, ['-b', cookie, '-d', ''])
    return { open, stream, socket, cookieOf, signIn, signOut }
  }

  async function echo(peer, message) {
    peer.send(message)
    return String((await once(peer, 'message'))[0])
  }

  it('has a PHP that takes a look-alike header for the real one', async () => {
    for (const name of ['X.Remote.User', 'x_remote_user']) {
      expect((await php.read([name, FORGED])).HTTP_X_REMOTE_USER).toBe(FORGED)
    }
  })

  describe.each(Object.entries(deployments))('%s', (_, deployment) => {
    const { base = '', routes, hasOpenPath = true, hasNtlm = true, setsForwarded = true, keepsSocketsOpen } = deployment
    let site
    let client
    let cookie

    beforeAll(async () => {
      site = await deployment.start()
      client = clientOf(site, base, routes)
      cookie = await client.signIn()
    })
    afterAll(() => site?.dispose())

    /** The requests that reached the upstream during `act`. */
    async function arrivals(act) {
      const before = upstream.seen.length
      await act()
      return upstream.seen.slice(before)
    }

    async function arrival(status, ...request) {
      const before = upstream.seen.length
      expect((await client.open(...request)).statusCode).toBe(status)
      await expect.poll(() => upstream.seen.length, SOON).toBe(before + 1)
      return upstream.seen.at(-1)
    }

    const targets = [
      ['a page', '/page', false, 'bob@CORP.TEST'],
      ['a WebSocket', '/live', true, 'bob@CORP.TEST'],
      ['an open path', '/static/app.js', false, undefined],
      ['a WebSocket on an open path', '/static/live', true, undefined],
    ].filter(([, , , user]) => user || hasOpenPath)

    it.each(targets)('drops forged identity headers from %s', async (_, path, isSocket, user) => {
      const forged = [...spellings(IDENTITY, "!#$%&'*+^`|~"), ...(setsForwarded ? spellings(FORWARDED) : [])]
      const session = user ? ['Cookie', `${cookie}; theme=dark`] : []
      // A header that Connection lists is removed by the next hop, and that must not be the proxy's own.
      for (const listed of [[], IDENTITY]) {
        const connection = ['Connection', [isSocket ? 'Upgrade' : 'keep-alive', ...listed].join(', ')]
        const lines = [...session, ...connection, ...(isSocket ? HANDSHAKE : []), ...forged]
        const { rawHeaders, headers } = await arrival(isSocket ? 101 : 200, path, lines)
        expect(rawHeaders.filter((_, at) => rawHeaders[at + 1]?.includes(FORGED))).toEqual([])
        expect(headers.connection ?? '').not.toMatch(/remote/i)
        const { HTTP_X_REMOTE_USER, HTTP_COOKIE } = await php.read(rawHeaders)
        expect([HTTP_X_REMOTE_USER, HTTP_COOKIE]).toEqual([user, user && 'theme=dark'])
      }
    })

    it('lets no forged name in as a trailer, or in a malformed line', async () => {
      const lines = [
        'Cookie',
        cookie,
        'Content-Type',
        'a/b',
        'Transfer-Encoding',
        'chunked',
        'Trailer',
        'X-Remote-User',
      ]
      const seen = await arrivals(async () => {
        await client.open('/page', lines, { method: 'POST', trailers: { 'X-Remote-User': FORGED } })
        for (const name of ['X-Remote-User ', 'X Remote User', 'X[Remote[User']) {
          await site.ask(`${base}/page`, ['-b', cookie, '-H', `${name}: ${FORGED}`])
        }
      })
      expect(seen[0].method).toBe('POST')
      expect(seen.flatMap(({ rawHeaders, rawTrailers }) => [...rawHeaders, ...rawTrailers])).not.toContain(FORGED)
    })

    if (hasOpenPath)
      it('keeps the session and the ticket from an open path, and opens no other', async () => {
        const { headers } = await arrival(200, '/static/a/b.js?v=1', [
          'Cookie',
          cookie,
          'Authorization',
          'Negotiate AAAA',
        ])
        expect([headers.cookie, headers.authorization]).toEqual([undefined, undefined])
        const paths = ['/staticx', '/static/../page', '/static/%2e%2e/page', '/static/..;/page', '/static/..%2fpage']
        for (const path of [...paths, '/static/..%5cpage', '/static/..\\page', '/page?/static/a']) {
          expect(await arrivals(() => site.ask(base + path, ['--path-as-is'])), path).toEqual([])
        }
      })

    it('refuses a stranger who names a user, and a WebSocket from another site', async () => {
      const seen = await arrivals(async () => {
        expect((await client.open('/page', spellings(IDENTITY))).statusCode).toBe(401)
        await expect(client.socket()).rejects.toThrow('401')
        await expect(client.socket(cookie, 'https://api.corp.test')).rejects.toThrow('403')
      })
      expect(seen).toEqual([])
    })

    it('offers the app no other upgrade, through which requests would pass unchecked', async () => {
      const lines = ['Cookie', cookie, 'Connection', 'Upgrade, HTTP2-Settings', 'HTTP2-Settings', '']
      for (const offer of ['h2c', 'h2c, websocket']) {
        const seen = await arrivals(() => client.open('/page', [...lines, 'Upgrade', offer]))
        expect(seen.map(({ headers }) => headers.upgrade).join()).not.toContain('h2c')
      }
    })

    it(`carries a WebSocket and each event at once, ${keepsSocketsOpen ? 'even after' : 'until'} a sign-out`, async () => {
      const own = await client.signIn()
      const [peer, heard] = [await client.socket(own), await client.stream(own)]
      async function expectBothWork(word) {
        expect(await echo(peer, word)).toBe(`echo ${word}`)
        upstream.streams.at(-1).write(`data: ${word}\n\n`)
        await expect.poll(() => heard.text, SOON).toContain(`data: ${word}\n\n`)
      }
      await expectBothWork('one')
      await expectBothWork('two')

      await client.signOut(own)
      await expect(client.socket(own)).rejects.toThrow('401')
      if (keepsSocketsOpen) await expectBothWork('three')
      else await expect.poll(() => [peer.readyState, heard.closed], SOON).toEqual([WebSocket.CLOSED, true])
    })

    it("serves a page beside more event streams than a client library's usual pool holds", async () => {
      await Promise.all(Array.from({ length: 130 }, () => client.open('/events', ['Cookie', cookie])))
      await arrival(200, '/page', ['Cookie', cookie])
    })

    const uploads = [
      ['a cookie', () => ['-b', cookie]],
      [
        'a cookie, as text in chunks',
        () => ['-b', cookie, '-H', 'Transfer-Encoding: chunked', '-H', 'Content-Type: text/plain'],
      ],
      ['Kerberos', () => NEGOTIATE],
      ['Kerberos after a 401', () => ['--anyauth', '-u', ':']],
      ['Kerberos after a 401, with no Expect', () => ['--anyauth', '-u', ':', '-H', 'Expect:']],
      ...(hasNtlm ? [['NTLM', () => ntlm('bob')]] : []),
    ]
    it.each(uploads)('delivers 20 MiB once, signed in by %s', async (_, args) => {
      const seen = await arrivals(async () => {
        const body = ['--data-binary', `@${join(recipes.folder, 'upload')}`]
        expect((await site.ask(`${base}/upload`, [...args(), ...body], bob)).body).toBe('the app')
      })
      expect(seen.map((one) => [one.headers['x-remote-user'], one.digest])).toEqual([['bob@CORP.TEST', digest]])
    })

    it.each(['many', 'jürgen'])('signs %s in, keeps the ticket from the app, and gives a cookie', async (user) => {
      const first = await site.ask(`${base}/page`, [...NEGOTIATE, '--verbose'], await kinit(user))
      expect(first.body).toBe('the app')
      if (user === 'many') expect(/Authorization: (.*)/.exec(first.stderr)[1].length).toBeGreaterThan(8192)
      expect(upstream.seen.at(-1).headers).not.toHaveProperty('authorization')
      expect(client.cookieOf(first).startsWith('__Host-')).toBe(site.origin.startsWith('https'))
      const { rawHeaders } = await arrival(200, '/page', ['Cookie', client.cookieOf(first)])
      expect((await php.read(rawHeaders)).HTTP_X_REMOTE_USER).toBe(`${user}@CORP.TEST`)
    })
  })

  // Traefik calls the scheme of a WebSocket "wss" in X-Forwarded-Proto.
  const withoutForwardAuth = (text) => text.replace(/^ +middlewares: \[.*\n/gm, '').replace('8080', '3000')
  const fronts = [['nginx', 'tls'], ...(hasTraefik() ? [['Traefik', 'traefik', withoutForwardAuth]] : [])]
  it.each(fronts)('%s carries the socket and the events of docs/access.md until a sign-out', async (_, kind, edit) => {
    const asTold = (text) => text.replace('Fastify()', inProse(/Fastify\(\{ trustProxy.*?\}\)/))
    const site = await behind(kind, recipes.sample('access.md', "'/events'", closing('app'), undefined, asTold), edit)
    onTestFinished(site.dispose)
    const client = clientOf(site)
    const many = await site.ask('/auth/session', NEGOTIATE, await kinit('many'))
    expect(JSON.parse(many.body).identity.groupSids.length).toBeGreaterThan(1000)
    const cookie = client.cookieOf(many)
    const [peer, heard] = [await client.socket(cookie), await client.stream(cookie)]
    const [[code]] = await Promise.all([once(peer, 'close'), client.signOut(cookie)])
    expect(code).toBe(1008)
    await expect.poll(() => heard.closed, SOON).toBe(true)
  })
})
