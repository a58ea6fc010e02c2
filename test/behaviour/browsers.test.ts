import { once } from 'node:events'
import { connect } from 'node:http2'
import { describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { type App, adapters, alice, startApp } from '../support/app.ts'
import { header } from '../support/http.ts'
import { answer, TYPE1 } from '../support/ntlm.ts'
import { selfSigned } from '../support/self-signed.ts'

const tls = selfSigned()
const PORTAL = 'https://portal.corp.test'
const EVIL = 'https://evil.test'

/** The first message, or the status that refused the upgrade. */
function openSocket(app: App, headers: Record<string, string>) {
  const socket = new WebSocket(`${app.url.replace('http', 'ws')}/ws`, { headers })
  return new Promise((resolve, reject) => {
    socket.on('message', (data) => resolve(String(data))).on('error', reject)
    socket.on('unexpected-response', (_, response) => resolve(response.statusCode))
  }).finally(() => socket.terminate())
}

describe.each(adapters)('browser safety on %s', (adapter) => {
  it('refuses unsafe requests from other origins, before any challenge', async () => {
    const app = await startApp(adapter, { trustedOrigins: [' HTTPS://Portal.corp.test:443/ '] })
    const cookie = await app.signIn()
    const status = async (method: string, headers: object, path = '/me') =>
      (await app.send(path, { method, headers: { cookie, ...headers } })).status
    const foreign = [
      { origin: EVIL },
      { origin: 'null' },
      { origin: 'http://127.0.0.1:1' },
      { origin: EVIL, 'x-forwarded-host': 'evil.test' },
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site', origin: 'https://wiki.corp.test' },
    ]
    for (const headers of foreign) {
      expect([await status('POST', headers), await status('DELETE', headers), await status('GET', headers)]).toEqual([
        403, 403, 200,
      ])
    }
    for (const path of ['/optional', '/auth/login', '/auth/logout', '/auth/sso', '/auth/session']) {
      expect([await status('POST', { origin: EVIL }, path), app.code()]).toEqual([403, 'ERR_ORIGIN_REFUSED'])
    }
    const bare = await app.send('/me', { method: 'POST', headers: { origin: EVIL } })
    expect([bare.status, bare.challenges]).toEqual([403, []])
    for (const headers of [
      {},
      { origin: app.url },
      { 'sec-fetch-site': 'same-origin' },
      { 'sec-fetch-site': 'cross-site', origin: PORTAL },
    ]) {
      expect(await status('POST', headers)).toBe(200)
    }
  })

  it('takes a plain-HTTP page of the same host for another origin', async () => {
    const app = await startApp(adapter, {}, { tls })
    const cookie = await app.signIn()
    const status = async (origin: string) =>
      (await app.send('/me', { method: 'POST', headers: { cookie, origin } })).status
    expect([await status(app.url.replace('https', 'http')), await status(app.url)]).toEqual([403, 200])
  })

  it('lets the origin check be switched off', async () => {
    const app = await startApp(adapter, { checkOrigin: false })
    expect(
      (await app.send('/me', { method: 'POST', headers: { cookie: await app.signIn(), origin: EVIL } })).status,
    ).toBe(200)
  })

  it('neither challenges a true preflight nor lets it reach a handler', async () => {
    const app = await startApp(adapter)
    const options = (headers: object) => app.send('/me', { method: 'OPTIONS', headers: { origin: PORTAL, ...headers } })
    const preflight = await options({ 'access-control-request-method': 'PUT' })
    expect([preflight.status, preflight.challenges, app.handled]).toEqual([204, [], []])
    expect(preflight.headers['access-control-allow-origin']).toBeUndefined()
    expect((await options({})).status).toBe(401)
  })

  it('keeps CORS headers on the preflight and on each 401', async () => {
    const app = await startApp(adapter, {}, { corsOrigin: PORTAL })
    const replies = [
      await app.send('/me', { method: 'OPTIONS', headers: { origin: PORTAL, 'access-control-request-method': 'PUT' } }),
      await app.get('/me', { origin: PORTAL }),
      await app.get('/me', { origin: PORTAL, authorization: header('NTLM', TYPE1) }),
      await app.get('/auth/session', { origin: PORTAL }),
      await app.get('/me', { origin: PORTAL, ...app.realm.as('alice') }),
    ]
    expect(replies.map(({ status }) => status)).toEqual([204, 401, 401, 401, 200])
    for (const { headers } of replies) {
      expect(headers).toMatchObject({
        'access-control-allow-origin': PORTAL,
        'access-control-allow-credentials': 'true',
      })
    }
  })

  it('sends the final token and the cookie with the answer to an upgrade', async () => {
    const app = await startApp(adapter)
    const socket = new WebSocket(`${app.url.replace('http', 'ws')}/ws`, { headers: app.realm.as('bob') })
    const [[{ headers }], [message]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'message')])
    socket.terminate()
    expect([String(message), headers['www-authenticate']]).toEqual([
      'bob@CORP.TEST',
      expect.stringMatching(/^Negotiate o/),
    ])
    expect((await app.get('/me', { cookie: headers['set-cookie'][0].split(';')[0] })).json.identity.name).toBe('bob')
  })

  it('takes the cookie on a WebSocket upgrade, and checks its origin', async () => {
    const app = await startApp(adapter, { trustedOrigins: [PORTAL] })
    const cookie = await app.signIn()
    expect(await openSocket(app, { cookie, origin: app.url })).toBe('alice@CORP.TEST')
    expect(await openSocket(app, { cookie, origin: PORTAL })).toBe('alice@CORP.TEST')
    expect(await openSocket(app, app.realm.as('bob'))).toBe('bob@CORP.TEST')
    expect(await openSocket(app, { cookie, origin: EVIL })).toBe(403)
    expect(await openSocket(app, { origin: app.url })).toBe(401)
    for (const sign of [{ 'sec-websocket-key': 'a' }, { upgrade: 'WebSocket' }]) {
      expect((await app.get('/me', { cookie, origin: EVIL, ...sign })).status).toBe(403)
    }
  })
})

// Express cannot run on Node's HTTP/2 server.
describe.each(['fastify', 'node:http'] as const)('HTTP/2 on %s', (adapter) => {
  it('carries Kerberos, NTLM, the form and cookies, with no identity for the connection', async () => {
    const app = await startApp(adapter, {}, { tls, http2: true })
    const session = connect(app.url, { ca: tls.cert })
    onTestFinished(() => session.destroy())
    async function request(headers: object, body?: string) {
      const stream = session.request({ ':path': '/me', ...headers }, { endStream: body === undefined })
      if (body !== undefined) stream.end(body)
      const [response] = await once(stream, 'response')
      const text = Buffer.concat(await stream.toArray()).toString()
      return { ...response, name: text ? JSON.parse(text).identity?.name : undefined }
    }

    const kerberos = await request(app.realm.as('bob'))
    expect([kerberos.name, kerberos['cache-control']]).toEqual(['bob', 'private, no-store'])
    expect(kerberos['www-authenticate']).toMatch(/^Negotiate o/)
    expect((await request({}))[':status']).toBe(401)
    const cookie = ['a=1', kerberos['set-cookie'][0].split(';')[0]]
    expect((await request({ cookie, ':method': 'POST', origin: app.url }, '')).name).toBe('bob')

    const challenge = (await request({ authorization: header('NTLM', TYPE1) }))['www-authenticate']
    const { type3 } = answer(Buffer.from(challenge.slice(5), 'base64'), alice)
    expect((await request({ authorization: header('NTLM', type3) })).name).toBe('alice')
    const typed = new URLSearchParams({ username: 'alice', password: alice.password }).toString()
    expect((await request({ ':path': '/auth/session', ':method': 'POST' }, typed)).name).toBe('alice')
  })
})
