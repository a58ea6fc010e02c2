import { once } from 'node:events'
import { createServer } from 'node:http'
import { PassThrough } from 'node:stream'
import zlib from 'node:zlib'
import Fastify from 'fastify'
import integratedAuth from 'integrated-auth/fastify'
import { createTestRealm } from 'integrated-auth/testing'
import { expect, it, onTestFinished } from 'vitest'
import { send } from './http.ts'

const TEXT = 'A line of the report. '.repeat(200)
const PRIVATE = {
  'persistent-auth': 'true',
  'authentication-info': 'nextnonce="1"',
  'proxy-authenticate': 'NTLM',
  'access-control-allow-origin': '*',
  'clear-site-data': '"cookies"',
  'alt-svc': 'h2=":8443"',
  'x-hop': '1',
}
const ENCODERS = {
  gzip: zlib.gzipSync,
  br: zlib.brotliCompressSync,
  'deflate, GZIP': (text) => zlib.gzipSync(zlib.deflateSync(text)),
  ...(zlib.zstdCompressSync && { zstd: zlib.zstdCompressSync }),
  unknown: Buffer.from,
}

async function listen(options, addRoutes) {
  const app = Fastify({ forceCloseConnections: true })
  onTestFinished(() => app.close())
  await app.register(integratedAuth, options)
  addRoutes(app)
  await app.listen({ host: '::', port: 0 })
  return app.addresses()[0].port
}

/** The tests that the `fetchAs` of a real domain and that of a test domain must both pass. */
export function fetchAsContract(open) {
  async function start() {
    const { host, apiOptions, fetchAs, realm } = open()
    const stream = new PassThrough()
    const port = await listen(apiOptions, (app) => {
      app.get('/report', ({ query: { coding = 'gzip' } }, reply) => {
        const headers = { ...PRIVATE, connection: 'x-hop', 'content-encoding': coding, 'x-report': '7' }
        return reply.headers({ ...headers, 'set-cookie': 'api=secret' }).send(ENCODERS[coding](TEXT))
      })
      app.get('/stream', (_, reply) => reply.send(stream))
      app.all('/redirect', ({ query }, reply) => reply.redirect(query.to, 307))
      app.all('/seen', { config: { auth: false } }, async ({ headers: { authorization, cookie } }) => ({
        authorization,
        cookie,
      }))
      app.all('/me', async ({ identity }) => identity.name.toLowerCase())
    })
    return { api: `http://${host}:${port}`, stream, fetchAs, realm, fetch: fetchAs({ name: 'bob', realm }) }
  }

  it("lets a route return the back end's response, and the browser gets none of its credentials", async () => {
    const { api, fetchAs, realm } = await start()
    const front = createTestRealm({ realm })
    const options = { kerberos: { keytab: front.keytab }, session: { secret: 'f'.repeat(32) } }
    const port = await listen(options, (app) =>
      app.get('/report', ({ identity: { name } }) => fetchAs({ name, realm })(`${api}/report`)),
    )
    const { cookie } = await send(`http://127.0.0.1:${port}/auth/session`, { headers: front.as('bob') })
    const { text, headers } = await send(`http://127.0.0.1:${port}/report`, { headers: { cookie } })
    expect([text, headers['x-report']]).toEqual([TEXT, '7'])
    const withheld = [...Object.keys(PRIVATE), 'set-cookie', 'www-authenticate', 'content-encoding']
    expect(withheld.filter((name) => name in headers)).toEqual([])
  })

  it.each(Object.keys(ENCODERS))('labels a body that was sent as %s by what it now is', async (coding) => {
    const { api, fetch } = await start()
    const response = await fetch(`${api}/report?coding=${coding}`)
    const body = Buffer.from(await response.arrayBuffer())
    const decoded = coding !== 'unknown' && String(body) === TEXT
    const labels = ['content-encoding', 'content-length'].map((name) => response.headers.get(name))
    expect(labels).toEqual(decoded ? [null, null] : [coding, String(body.length)])
    if (coding !== 'zstd') expect(String(body)).toBe(TEXT)
  })

  it('keeps url, redirected, clone() and streaming', async () => {
    const { api, fetch, stream } = await start()
    const response = await fetch(`${api}/redirect?to=/report`)
    for (const one of [response.clone().clone(), response]) {
      expect(one).toBeInstanceOf(Response)
      expect([one.url, one.redirected, one.headers.has('set-cookie')]).toEqual([`${api}/report`, true, false])
      expect(await one.text()).toBe(TEXT)
    }
    stream.write('first')
    const streamed = await fetch(`${api}/stream`)
    expect([streamed.redirected, String(Buffer.from((await streamed.body.getReader().read()).value))]).toEqual([
      false,
      'first',
    ])
  })

  it("keeps each user's cookies, and signs in again after a logout", async () => {
    const { api, fetch, fetchAs, realm } = await start()
    await (await fetch(`${api}/report`)).text()
    const seenAs = async (name, init?) => (await fetchAs({ name, realm })(`${api}/seen`, init)).json()
    expect((await seenAs('bob')).cookie).toContain('api=secret')
    expect((await seenAs('alice')).cookie).toBeUndefined()
    expect(await seenAs('bob', { credentials: 'omit' })).toEqual({})
    expect((await seenAs('bob', { headers: { authorization: 'Bearer own' } })).authorization).toBe('Bearer own')
    expect((await fetch(`${api}/auth/session`, { method: 'DELETE' })).status).toBe(204)
    expect(await (await fetch(`${api}/me`)).text()).toBe('bob')
  })

  it('sends no ticket or cookie once a redirect has left the origin, even if it comes back', async () => {
    const { api, fetch } = await start()
    const other = createServer(({ url }, response) => response.writeHead(307, { location: api + url }).end())
    await once(other.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => other.close().closeAllConnections())
    const post = (to) => fetch(`${api}/redirect?to=${to}`, { method: 'POST', body: 'text' })
    const away = `http://127.0.0.1:${other.address().port}`
    expect(await (await post('/me')).text()).toBe('bob')
    expect(await (await post(`${away}/seen`)).json()).toEqual({})
    const refused = await post(`${away}/me`)
    expect([refused.status, refused.headers.has('www-authenticate')]).toEqual([401, false])
  })
}
