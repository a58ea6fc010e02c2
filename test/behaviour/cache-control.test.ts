import { once } from 'node:events'
import { createServer } from 'node:http'
import { startGateway } from '@integrated-auth/gateway'
import express5 from 'express'
import express4 from 'express4'
import Fastify from 'fastify'
import { integratedAuth as middleware } from 'integrated-auth/express'
import plugin from 'integrated-auth/fastify'
import { remoteUser } from 'integrated-auth/proxy'
import { createTestRealm } from 'integrated-auth/testing'
import { integratedAuth as webAuth } from 'integrated-auth/web'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { SECRET } from '../support/app.ts'
import { fetchListener } from '../support/fetch-bridge.ts'
import { send } from '../support/http.ts'

const realm = createTestRealm()
const logger = { debug() {}, info() {}, warn() {}, error() {} }
const options = { kerberos: { keytab: realm.keytab }, session: { secret: SECRET }, logger }

/** Each handler answers with the status and headers that the request asks for. */
const asked = (text) => JSON.parse(text ?? '[200, {}]')
const answerOnNode = (request, response) => response.writeHead(...asked(request.headers['x-answer'])).end()
const policyOf = (url: string) => (url.endsWith('/shared') ? { sharedCache: true } : true)

async function listen(listener, close) {
  const server = createServer(listener)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => close(server.close()) }
}

function onExpress(express) {
  const auth = middleware({ ...options, route: ({ url }) => policyOf(url) })
  const app = express().use(auth, (request, response) => {
    const [status, headers] = asked(request.headers['x-answer'])
    response.status(status).set(headers).end()
  })
  return listen(app, auth.close)
}

const servers = {
  async fastify() {
    const app = Fastify()
    await app.register(plugin, options)
    for (const url of ['/', '/shared']) {
      app.get(url, { config: { auth: policyOf(url) } }, (request, reply) => {
        const [status, headers] = asked(request.headers['x-answer'])
        return reply.code(status).headers(headers).send()
      })
    }
    return { url: await app.listen({ host: '127.0.0.1', port: 0 }), close: () => app.close() }
  },
  'express 4': () => onExpress(express4),
  'express 5': () => onExpress(express5),
  'node:http'() {
    const auth = middleware({ ...options, route: ({ url }) => policyOf(url) })
    return listen((request, response) => auth(request, response, () => answerOnNode(request, response)), auth.close)
  },
  web() {
    const auth = webAuth(options)
    const listener = fetchListener((request, address) => {
      const [status, headers] = asked(request.headers.get('x-answer'))
      return auth.handle(request, () => new Response(null, { status, headers }), {
        address,
        auth: policyOf(request.url),
      })
    })
    return listen(listener, auth.close)
  },
  async gateway() {
    const upstream = await listen(answerOnNode, () => {})
    const address = { host: '127.0.0.1', port: 0 }
    const gateway = await startGateway({ ...options, upstream: upstream.url, emit: remoteUser(), listen: address })
    return { url: gateway.url, close: () => gateway.stop().then(upstream.close) }
  },
}

const NO_STORE = 'private, no-store'
const FUTURE = 'Fri, 01 Jan 2100 00:00:00 GMT'
const PAST = 'Thu, 01 Jan 1970 00:00:00 GMT'
const ASSET_TYPES = [
  'text/css',
  'text/javascript',
  'application/javascript',
  'IMAGE/png',
  'font/woff2',
  'application/wasm',
]

const caching = (value, type = 'application/json') => ({ 'cache-control': value, 'content-type': type })

/** What the handler sends, and the Cache-Control that the client gets. */
const RESPONSES = [
  [200, {}, NO_STORE],
  [404, {}, NO_STORE],
  [200, { 'content-type': 'image/png' }, NO_STORE],
  [200, caching('no-store'), NO_STORE],
  [200, caching('public'), NO_STORE],
  [200, caching('public', 'image/png'), NO_STORE],
  [200, caching('private="set-cookie, etag"'), NO_STORE],
  [200, caching('s-maxage=600'), NO_STORE],
  [200, caching('no-cache'), `${NO_STORE}, no-cache`],
  [200, caching('public, max-age=0'), `${NO_STORE}, max-age=0`],
  [200, caching('max-age=00', 'text/html'), `${NO_STORE}, max-age=00`],
  [200, { 'cache-control': 'no-cache' }, `${NO_STORE}, no-cache`],
  [200, caching('max-age=60'), 'private, max-age=60'],
  [200, caching('Public,Max-Age="060",immutable'), 'private, Max-Age="060", immutable'],
  [200, caching('no-cache="a, b", max-age=5'), 'private, no-cache="a, b", max-age=5'],
  [200, { expires: FUTURE }, 'private'],
  [200, { expires: PAST }, NO_STORE],
  [200, { expires: '0' }, NO_STORE],
  [200, { expires: FUTURE, ...caching('max-age=0') }, `${NO_STORE}, max-age=0`],
  // A 304 renews a stored response, which may be from before no-store was the default.
  [304, {}, NO_STORE],
  [304, caching('no-cache'), `${NO_STORE}, no-cache`],
  [304, { 'cache-control': 'max-age=60' }, 'private, max-age=60'],
]

describe.each(Object.keys(servers))('Cache-Control of a guarded response on %s', (name) => {
  let server
  let cookie
  beforeAll(async () => {
    server = await servers[name]()
    cookie = (await send(server.url, { headers: realm.as('alice') })).cookie
  })
  afterAll(() => server.close())

  async function get(status, headers, request = {}, path = '/') {
    const answer = JSON.stringify([status, headers])
    const reply = await send(server.url + path, { headers: { cookie, 'x-answer': answer, ...request } })
    expect(reply.status).toBe(status)
    return [reply.headers['cache-control'], reply.headers.vary]
  }

  it.each(RESPONSES)('turns %i %j into "%s", with or without a new cookie', async (status, headers, expected) => {
    expect(await get(status, headers)).toEqual([expected, undefined])
    expect(await get(status, headers, { cookie: undefined, ...realm.as('alice') })).toEqual([expected, undefined])
  })

  it.each([...ASSET_TYPES.map((type) => [200, type]), [304, undefined]])(
    'lets the browser revalidate an asset (%i %s), unless it is opened as a page',
    async (status, type) => {
      const headers = { 'cache-control': 'public, max-age=0', 'content-type': type }
      expect(await get(status, headers, { accept: '*/*' })).toEqual(['private, max-age=0', 'Accept'])
      expect(await get(status, headers, { accept: 'text/html,*/*' })).toEqual([`${NO_STORE}, max-age=0`, undefined])
    },
  )

  it("adds to an asset's own Vary", async () => {
    const headers = { ...caching('no-cache', 'text/css'), vary: 'Accept-Encoding' }
    expect(await get(200, headers)).toEqual(['private, no-cache', 'Accept-Encoding, Accept'])
  })

  if (name === 'gateway') return
  it.each([
    [{}, undefined, 'private'],
    [caching('public, no-cache'), 'public, no-cache', 'private, no-cache'],
  ])('leaves %j alone under sharedCache, and adds only "private" with a cookie', async (headers, plain, withCookie) => {
    expect(await get(200, headers, {}, '/shared')).toEqual([plain, undefined])
    expect(await get(200, headers, { cookie: undefined, ...realm.as('bob') }, '/shared')).toEqual([
      withCookie,
      undefined,
    ])
  })
})
