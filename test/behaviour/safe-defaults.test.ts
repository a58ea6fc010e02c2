import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import express from 'express'
import Fastify from 'fastify'
import { integratedAuth } from 'integrated-auth/express'
import plugin from 'integrated-auth/fastify'
import { createTestRealm } from 'integrated-auth/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { adapters, ENGINEERING, SECRET, startApp } from '../support/app.ts'
import { send } from '../support/http.ts'
import { startNginx } from '../support/nginx.ts'
import { has } from '../support/programs.ts'

const realm = createTestRealm()
const options = { kerberos: { keytab: realm.keytab }, session: { secret: SECRET } }

/** Express serves a folder, of which `public/` is open and `shared/` may be cached. */
async function serveFiles(more = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'files-'))
  for (const name of ['public', 'shared']) mkdirSync(join(folder, name))
  for (const name of ['private.txt', 'public/a.txt', 'public/a..b.txt', 'shared/a.txt'])
    writeFileSync(join(folder, name), name)
  const route = ({ url }) => (url.startsWith('/shared/') ? { sharedCache: true } : !url.startsWith('/public/'))
  const auth = integratedAuth({ ...options, route, ...more })
  const server = express()
    .use(auth, express.static(folder, { maxAge: '1h' }))
    .listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(async () => {
    server.close()
    await auth.close()
    rmSync(folder, { recursive: true })
  })
  const { port } = server.address()
  return {
    port,
    cookie: (await send(`http://127.0.0.1:${port}/private.txt`, { headers: realm.as('alice') })).cookie,
    /** The path goes out as it is written. */
    get: async (path: string, headers = {}) =>
      (await once(request({ host: '127.0.0.1', port, path, headers, agent: false }).end(), 'response'))[0].resume(),
  }
}

describe.each(adapters)('Cache-Control on %s', (adapter) => {
  it("is private on a guarded response, and the handler's on a route with sharedCache", async () => {
    const app = await startApp(adapter)
    const first = await app.get('/shared', app.realm.as('alice'))
    expect(first.headers['cache-control']).toBe('private, max-age=60')
    const headersOf = async (path: string) => (await app.get(path, { cookie: first.cookie })).headers
    const guarded = await headersOf('/public')
    expect([guarded['cache-control'], guarded['surrogate-control']]).toEqual(['private, max-age=60', undefined])
    expect((await headersOf('/shared'))['cache-control']).toBe('public, max-age=60, s-maxage=600')
    expect((await headersOf('/optional'))['cache-control']).toBe('private, no-store')
    expect((await headersOf('/open'))['cache-control']).toBeUndefined()
    expect((await app.get('/shared')).status).toBe(401)
  })
})

describe('a handler whose first writeHead() throws', () => {
  it.each([
    ['a header', 200, { 'content-disposition': 'attachment; filename=日本.txt' }],
    ['the status', 0, { 'cache-control': 'no-store' }],
  ])('for %s still answers in private, with one cookie', async (_, status, headers) => {
    const auth = await integratedAuth(options)
    const server = createServer((request, response) =>
      auth(request, response, () => {
        try {
          response.writeHead(status, headers).end()
        } catch {
          response.writeHead(202, { 'cache-control': 'public, max-age=60' }).end()
        }
      }),
    ).listen(0, '127.0.0.1')
    onTestFinished(async () => {
      server.close()
      await auth.close()
    })
    await once(server, 'listening')
    const reply = await send(`http://127.0.0.1:${server.address().port}/`, { headers: realm.as('alice') })
    expect([reply.status, reply.headers['cache-control']]).toEqual([202, 'private, max-age=60'])
    expect(reply.headers['set-cookie']).toHaveLength(1)
  })
})

describe.skipIf(!has('nginx'))("nginx's cache in front", () => {
  it("gives a stranger no user's file, but for those of a route with sharedCache", async () => {
    const files = await serveFiles()
    const nginx = await startNginx(
      (port, folder) => `proxy_cache_path ${folder}/cache keys_zone=files:1m;
        server { listen 127.0.0.1:${port}; location / { proxy_cache files; proxy_pass http://127.0.0.1:${files.port}; } }`,
    )
    onTestFinished(() => nginx.dispose())
    for (const [path, expected] of Object.entries({ '/private.txt': 401, '/shared/a.txt': 200 })) {
      const url = `http://127.0.0.1:${nginx.port}${path}`
      expect((await send(url, { headers: { cookie: files.cookie } })).status).toBe(200)
      expect((await send(url)).status, path).toBe(expected)
    }
  })
})

describe('a path with dot segments', () => {
  it('is never opened by route(), however it is encoded', async () => {
    const { get, cookie } = await serveFiles()
    const dots = ['../', '..%2f', '..%2F', '%2e%2e/', '.%2E%2f', '..\\', '..%5c', '%252e%252e%252f', '..;/', '..%20/']
    for (const up of [...dots, '%c0%ae%c0%ae/', '%u002e%u002e/', 'x/../../', './../', '..%00/']) {
      expect((await get(`/public/${up}private.txt`)).statusCode, up).toBe(401)
    }
    for (const path of ['/public/a.txt', '/public/a..b.txt', '/public/a.txt?from=../x']) {
      expect((await get(path)).statusCode, path).toBe(200)
    }
    const escaped = await get('/shared/..%2fprivate.txt', { cookie })
    expect([escaped.statusCode, escaped.headers['cache-control']]).toEqual([200, 'private, max-age=3600'])
  })

  it('needs the role of the place that it leads to', async () => {
    const route = ({ url }) => !url.startsWith('/public/') && { role: url.startsWith('/shared/') ? 'anyone' : 'staff' }
    const roles = { anyone: () => true, staff: ({ name }) => name === 'alice' }
    const { get, cookie } = await serveFiles({ route, roles })
    for (const path of [
      '/public/..%2fprivate.txt',
      '/shared/%2e%2e/private.txt',
      '/public/..%5cprivate.txt',
      '/public/..%2fa%5c..%5cpublic%5cb/../private.txt',
      '/public/../private.txt#/../public/a.txt',
      '/public/../%ff%ed%a0%80%',
    ]) {
      expect((await get(path, realm.as('bob'))).statusCode, path).toBe(403)
    }
    expect((await get('/public/..%2fprivate.txt', { cookie })).statusCode).toBe(200)
    expect((await get('/shared/./a.txt', realm.as('bob'))).statusCode).toBe(200)
  })
})

describe("Fastify's route option auth, written beside config", () => {
  it.each([
    ['beside', { auth: { role: 'editor' } }, 500],
    ['inside', { config: { auth: { role: 'editor' } } }, 403],
  ])('lets nobody in when register() was not awaited (%s)', async (_, route, status) => {
    const app = Fastify()
    onTestFinished(() => app.close())
    app.register(plugin, { ...options, roles: { editor: [ENGINEERING] } })
    app.get('/edit', route, async () => 'secret')
    expect((await app.inject({ url: '/edit', headers: realm.as('bob') })).statusCode).toBe(status)
  })
})
