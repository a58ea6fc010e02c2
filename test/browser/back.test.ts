import { once } from 'node:events'
import { createServer } from 'node:http'
import { startGateway } from '@integrated-auth/gateway'
import express from 'express'
import Fastify from 'fastify'
import { integratedAuth as middleware } from 'integrated-auth/express'
import plugin from 'integrated-auth/fastify'
import { remoteUser } from 'integrated-auth/proxy'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { domain, hasDomain, kinit } from '../domain/index.ts'
import { SECRET } from '../support/app.ts'
import { has } from '../support/programs.ts'
import { CHROMIUM, FIREFOX, follow, launch, visit } from './browsers.ts'

const HEAD = '<!doctype html><link rel="icon" href="data:,">'
const SIGN_OUT = '<form method="post" action="/auth/logout"><button>Sign out</button></form>'
/** Marks a page that came back whole, from the back/forward cache. */
const WATCH = '<script>onpageshow = (event) => { window.restored = event.persisted }</script>'
const REVALIDATE = 'public, max-age=0'

const page = (user: string) => `${HEAD}${WATCH}<p>Salary of ${user}</p>`
const chart = (user: string) => `<svg xmlns="http://www.w3.org/2000/svg"><text y="20">Salary of ${user}</text></svg>`

/** By path: the type, the body, and the handler's own Cache-Control. */
const ROUTES: Record<string, [string, (user: string) => string, string?]> = {
  '/json': ['application/json', (user) => JSON.stringify(`Salary of ${user}`)],
  '/page': ['text/html', page],
  '/static': ['text/html', page, REVALIDATE],
  '/chart': ['image/svg+xml', chart, REVALIDATE],
  '/kept': ['text/html', page, 'max-age=600'],
  '/home': ['text/html', () => `${HEAD}<img src="/chart">${SIGN_OUT}`],
}

const options = {
  kerberos: { keytab: domain.keytab },
  session: { secret: SECRET },
  logger: { debug() {}, info() {}, warn() {}, error() {} },
}

/** Express gives each response an ETag, and answers 304 to it. */
function expressApp(userOf, ...middlewares) {
  const app = express()
  for (const [path, [type, body, caching]] of Object.entries(ROUTES)) {
    app.get(path, ...middlewares, (request, response) => {
      response.set({ 'content-type': type, ...(caching && { 'cache-control': caching }) }).send(body(userOf(request)))
    })
  }
  return app
}

async function listen(app): Promise<number> {
  const server = createServer(app)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return server.address().port
}

const servers = {
  async Fastify() {
    const app = Fastify({ forceCloseConnections: true })
    onTestFinished(() => app.close())
    await app.register(plugin, options)
    for (const [path, [type, body, caching]] of Object.entries(ROUTES)) {
      app.get(path, ({ identity }, reply) =>
        reply.headers({ 'content-type': type, ...(caching && { 'cache-control': caching }) }).send(body(identity.name)),
      )
    }
    return new URL(await app.listen({ host: '127.0.0.1', port: 0 })).port
  },
  Express() {
    const auth = middleware(options)
    onTestFinished(() => auth.close())
    return listen(
      express().use(
        auth,
        expressApp(({ identity }) => identity.name),
      ),
    )
  },
  async 'the gateway'() {
    const upstream = `http://127.0.0.1:${await listen(expressApp(({ headers }) => headers['x-remote-user']))}`
    const address = { host: '127.0.0.1', port: 0 }
    const gateway = await startGateway({ ...options, upstream, emit: remoteUser(), listen: address })
    onTestFinished(() => gateway.stop())
    return new URL(gateway.url).port
  },
}

describe.skipIf(!hasDomain || !has(CHROMIUM, FIREFOX)).each(['chromium', 'firefox'] as const)(
  'Back after a sign-out, in %s',
  { timeout: 180_000 },
  (name) => {
    let browser
    beforeAll(async () => {
      browser = await launch(name, await kinit('alice'))
    })
    afterAll(() => browser?.close())

    it.each(Object.keys(servers))('shows only what a handler gave a max-age, on %s', async (server) => {
      const url = `http://${domain.appHost}:${await servers[server]()}`
      const tab = await browser.freshPage()
      const read = () =>
        tab.evaluate(
          '({ path: location.pathname, state: document.readyState, text: document.documentElement.textContent, restored: window.restored })',
        )
      const arriveAt = (path) =>
        vi.waitFor(
          async () => {
            const shown = await read()
            expect(shown).toMatchObject({ path, state: 'complete' })
            return shown
          },
          { timeout: 50_000, interval: 25 },
        )
      const run = (script) => tab.evaluate(`void setTimeout(() => { ${script} })`)

      // The home page has the chart as an image, which the browser stores before and after it is opened as a page.
      await visit(tab, `${url}/home`)
      // Firefox keeps only the last three pages whole.
      const paths = ['/chart', '/json', '/static', '/kept', '/page']
      for (const path of paths) {
        await visit(tab, url + path)
        expect((await read()).text, path).toContain('Salary of alice')
      }
      await visit(tab, `${url}/home`)
      await follow(tab, 'button')

      const seen = {}
      for (const path of ['/home', ...paths.toReversed()]) {
        await run('history.back()')
        const { text, restored } = await arriveAt(path)
        seen[path] = /Salary|You are signed out/.exec(text)?.[0] + (restored ? ', restored' : '')
      }
      const out = 'You are signed out'
      expect(seen).toEqual({
        '/home': out,
        '/chart': out,
        '/static': out,
        '/page': out,
        '/json': out,
        '/kept': 'Salary, restored',
      })
    })
  },
)
