import { expect, it } from 'vitest'
import { CHROMIUM, FIREFOX, launch, textOf, visit } from '../../browser/browsers.ts'
import { domain, hasDomain, kinit } from '../../domain/index.ts'
import { send } from '../../support/http.ts'
import { has } from '../../support/programs.ts'
import { STACKS } from '../places.mjs'
import { STRICT } from '../project.ts'
import { expectRole, expectSignIn, realm, recipe, sample } from '../recipes.ts'

it.each(['hono', 'koa', 'passport'])("signs in with the manual's recipe for %s", async (name) => {
  const app = recipe({ 'server.js': sample(`from '${name}'`) })
  const url = await app.start('node server.js')
  await expectSignIn(url, app)
  await expectRole(`${url}/edit`)
})

it("keeps a Hono handler's cookie beside ours, and its response private", async () => {
  const route = `app.get('/own', (c) => c.text('ok', 200, { 'set-cookie': 'theme=dark', 'cache-control': 'public' }))
    app.get('/error', () => { throw new Error('failed') })`
  const url = await recipe({ 'server.js': `${sample("from 'hono'")}\n${route}` }).start('node server.js')
  const { cookie, headers } = await send(`${url}/own`, { headers: realm.as('alice') })
  expect([cookie, headers['cache-control']]).toEqual([
    expect.stringMatching(/^theme=dark; integrated-auth=/),
    'private, no-store',
  ])
  const failed = await send(`${url}/error`, { headers: realm.as('alice') })
  expect([failed.status, failed.cookies.length]).toEqual([500, 1])
})

it("lets a chunked upload through Hono's bodyLimit between two guards, and its token only once", async () => {
  const route = `import { bodyLimit } from 'hono/body-limit'
    const echo = async (c) => c.json([await c.req.text(), auth.signal(c.req.raw).aborted])
    const repeat = (c) => fetch(c.req.url, { method: 'POST', headers: { authorization: c.req.header('authorization') } })
    app.post('/upload', bodyLimit({ maxSize: 100 }), guard({ role: 'editor' }), echo)
    app.post('/note', bodyLimit({ maxSize: 100 }), echo)
    app.post('/repeat', async (c) => c.json(c.req.header('x-first') ? (await repeat(c)).status : 0))`
  const url = await recipe({ 'server.js': `${sample("from 'hono'")}\n${route}` }).start('node server.js')
  const post = (path, headers) =>
    send(url + path, { method: 'POST', headers: { ...headers, 'transfer-encoding': 'chunked' }, body: 'text' })
  const ticket = realm.as('alice')
  const { json, cookie } = await post('/upload', ticket)
  expect(json).toEqual(['text', false])
  expect([(await post('/upload', ticket)).status, (await post('/upload', realm.as('bob'))).status]).toEqual([401, 403])
  for (const headers of [realm.as('bob'), { cookie }])
    expect((await post('/note', headers)).json).toEqual(['text', false])
  expect((await post('/repeat', { ...realm.as('alice'), 'x-first': '1' })).json).toBe(401)
})

it('lets a Hono route return the response of fetchAs, without the cookie or the encoding of the back end', async () => {
  const route = `import { createServer } from 'node:http'
    import { gzipSync } from 'node:zlib'
    import { testDomain } from 'integrated-auth/testing'
    const domain = testDomain({ realm: 'CORP.TEST', users: [{ name: 'alice' }] })
    const headers = { 'set-cookie': 'api=secret', 'content-encoding': 'gzip', 'x-report': '7' }
    const api = createServer((_, response) => response.writeHead(200, headers).end(gzipSync('report'))).listen(0, '127.0.0.1')
    app.get('/report', () => domain.fetchAs({ name: 'alice', realm: 'CORP.TEST' })('http://127.0.0.1:' + api.address().port))`
  const url = await recipe({ 'server.js': `${sample("from 'hono'")}\n${route}` }).start('node server.js')
  const { text, cookies, headers } = await send(`${url}/report`, { headers: realm.as('alice') })
  expect([text, cookies.length, headers['x-report'], headers['content-encoding']]).toEqual([
    'report',
    1,
    '7',
    undefined,
  ])
})

it.skipIf(!hasDomain || !has(CHROMIUM, FIREFOX))('signs browsers in to Hono with both mechanisms on', async () => {
  const keytab = `\noptions.kerberos.keytab = ${JSON.stringify(domain.keytab)}\n`
  const server = sample("from 'hono'").replace('\nconst auth', `${keytab}$&`)
  const shown = "app.get('/page', (c) => c.html(c.get('identity').principal))"
  const url = await recipe({ 'server.js': server + shown }).start('node server.js')
  for (const name of ['chromium', 'firefox'] as const) {
    const browser = await launch(name, await kinit('alice'))
    try {
      const page = await browser.freshPage()
      await visit(page, `${url.replace('localhost', domain.appHost)}/page`)
      expect(await textOf(page, 'body')).toBe('alice@CORP.TEST')
    } finally {
      await browser.close()
    }
  }
})

it("signs in to the manual's route handlers in Next.js", async () => {
  const app = recipe({
    // Or else Next.js takes this checkout for the project's root, and src/proxy.ts for its own.
    'next.config.js': `export default { turbopack: { root: ${JSON.stringify(STACKS)} } }`,
    'guard.js': sample('// guard.js'),
    'app/me/route.js': sample('// app/me/'),
    'app/auth/[name]/route.js': sample('// app/auth/'),
    'app/edit/route.js': `import { guard } from '../../guard.js'
      export const GET = guard(() => new Response('Editing'), { role: 'editor' })`,
  })
  const quiet = { NEXT_TELEMETRY_DISABLED: '1' }
  await app.run('next build', quiet)
  const url = await app.start('next start --hostname 127.0.0.1', quiet)
  await expectSignIn(url, app)
  await expectRole(`${url}/edit`)
})

it("signs in to NestJS on both platforms, by the manual and by forRoutes('*')", async () => {
  const app = recipe({
    ...Object.fromEntries(['app.ts', 'on-express.ts', 'on-fastify.ts'].map((name) => [name, sample(`// ${name}`)])),
    'options.d.ts': "export const options: import('integrated-auth').AuthOptions",
    'for-routes.ts': `
      import { type MiddlewareConsumer, Module } from '@nestjs/common'
      import { NestFactory } from '@nestjs/core'
      import { ExpressAdapter } from '@nestjs/platform-express'
      import { FastifyAdapter } from '@nestjs/platform-fastify'
      import { integratedAuth } from 'integrated-auth/express'
      import { AppModule } from './app.js'
      import { options } from './options.js'

      @Module({ imports: [AppModule] })
      class Root {
        configure(consumer: MiddlewareConsumer) {
          consumer.apply(integratedAuth({ ...options, route: ({ url }) => url !== '/' })).forRoutes('*')
        }
      }
      const app = await NestFactory.create(Root, process.env.FASTIFY ? new FastifyAdapter() : new ExpressAdapter())
      await app.setGlobalPrefix(process.env.PREFIX ?? '').listen(Number(process.env.PORT))`,
  })
  await app.run(`tsc ${STRICT} --module nodenext --skipLibCheck --experimentalDecorators --emitDecoratorMetadata *.ts`)
  for (const line of ['node on-express.js', 'node on-fastify.js', 'node for-routes.js']) {
    const url = await app.start(line)
    await expectSignIn(url, app)
    await expectRole(`${url}/edit`)
  }
  await expectSignIn(`${await app.start('node for-routes.js', { PREFIX: 'api' })}/api`, app)
  const onFastify = await app.start('node for-routes.js', { FASTIFY: '1' })
  expect((await send(`${onFastify}/me`)).status).toBe(401)
  expect((await send(`${onFastify}/auth/session`, { headers: realm.as('bob') })).json.identity.name).toBe('bob')
})
