import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { channelBindingHash } from '@integrated-auth/protocols/gss'
import {
  createFetch,
  createNtlmType2,
  decodeNtlmMessage,
  readNtlmTargetInfo,
  tlsServerEndPoint,
} from 'integrated-auth/client'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { has } from '../../../../test/support/programs.ts'
import { selfSigned } from '../../../../test/support/self-signed.ts'

// These servers follow a script and verify nothing: they show what goes over the wire. test/interop has real ones.
const alice = { username: 'CORP\\alice', password: 'sécret' }

function client(options = {}) {
  const fetch = createFetch({ ...alice, ...options })
  onTestFinished(() => fetch.close())
  return fetch
}

async function serve(handler, tls?) {
  const seen = []
  const server = (tls ? https : http).createServer(tls ?? {}, async (request, response) => {
    const body = await buffer(request).catch(() => undefined)
    const { authorization = '' } = request.headers
    const message = authorization.startsWith('NTLM') ? decodeNtlmMessage(authorization) : undefined
    seen.push({ ...request.headers, method: request.method, body, message, socket: request.socket })
    handler(request, response, message)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const host = `127.0.0.1:${server.address().port}`
  return { seen, server, host, url: `${tls ? 'https' : 'http'}://${host}/` }
}

const asks = (challenge) => (request, response) =>
  response.writeHead(request.headers.authorization ? 200 : 401, { 'www-authenticate': challenge }).end()

const ntlm =
  (then = (_, response) => response.end('ok')) =>
  (request, response, message) => {
    if (message?.type === 3 || request.headers.cookie?.includes('session=1')) return then(request, response)
    const challenge = message ? `NTLM ${createNtlmType2().toString('base64')}` : ['Negotiate', 'NTLM', 'Basic']
    response.writeHead(401, { 'www-authenticate': challenge }).end('Sign in')
  }

it('is a standard fetch', async () => {
  const cookies = ['a=1; Expires=Wed, 01 Jan 2098 00:00:00 GMT', 'b=2']
  const text = 'x'.repeat(3_000_000)
  const { url } = await serve(
    ntlm((request, response) => {
      if (request.url === '/') return response.writeHead(302, { location: '/next?q=1' }).end()
      if (request.url === '/plain') return response.end(text)
      response.writeHead(201, 'Made', { 'content-encoding': 'gzip', 'set-cookie': cookies }).end(gzipSync(text))
    }),
  )
  const response = await client()(new URL(url))
  expect(response).toBeInstanceOf(Response)
  expect(response).toMatchObject({ status: 201, statusText: 'Made', redirected: true, url: `${url}next?q=1` })
  expect(response.headers.getSetCookie()).toEqual(cookies)
  expect((await response.text()) === text).toBe(true)
  expect((await (await client()(`${url}plain`)).text()) === text).toBe(true)
  expect((await client()(url, { redirect: 'manual' })).status).toBe(302)
})

it('holds one connection for the legs of each request', async () => {
  const { url, seen } = await serve(ntlm())
  const fetch = client()
  await Promise.all(
    ['HEAD', 'GET', 'DELETE'].map((method) => fetch(url, { method, body: method === 'DELETE' ? 'x' : null })),
  )
  for (const method of ['HEAD', 'GET', 'DELETE']) {
    const legs = seen.filter((leg) => leg.method === method)
    expect(legs.map((leg) => leg.message?.type)).toEqual([undefined, 1, 3])
    expect(new Set(legs.map((leg) => leg.socket)).size).toBe(1)
  }
})

it('resends text, bytes, forms and the body of a Request', async () => {
  const { url, seen } = await serve(ntlm())
  const form = new FormData()
  form.set('file', new Blob(['payload']))
  const fetch = client()
  for (const body of ['payload', Buffer.from('payload'), form]) await fetch(url, { method: 'POST', body })
  await fetch(new Request(url, { method: 'PUT', body: 'payload' }))
  expect(seen.map(({ body }) => body.includes('payload'))).toEqual(Array(4).fill([true, false, true]).flat())
})

it.each(['server', 'proxy'])('gets a large body past a %s that closes after challenging one', async (peer) => {
  const [status, asks, answer] =
    peer === 'server' ? [401, 'www-authenticate', 'authorization'] : [407, 'proxy-authenticate', 'proxy-authorization']
  const challenged = new WeakSet()
  const { url, seen } = await serve(({ headers, socket }, response) => {
    const type = headers[answer] && decodeNtlmMessage(headers[answer]).type
    if (type === 3 && challenged.has(socket)) return response.end('ok')
    if (type === 1) challenged.add(socket)
    if (headers['content-length'] !== '0') response.setHeader('connection', 'close')
    response.writeHead(status, { [asks]: type === 1 ? `NTLM ${createNtlmType2().toString('base64')}` : 'NTLM' }).end()
  })
  const response = await client(peer === 'proxy' ? { proxy: url } : {})(url, {
    method: 'POST',
    body: Buffer.alloc(3e6),
  })
  expect([response.status, ...seen.map(({ body }) => body.length)]).toEqual([200, 3e6, 0, 3e6])
})

it('sends the body after all when the empty leg is not challenged', async () => {
  const { url, seen } = await serve(asks('NTLM'))
  expect((await client()(url, { method: 'POST', body: 'payload' })).status).toBe(200)
  expect(seen.map(({ body }) => String(body))).toEqual(['payload', '', 'payload'])
})

it("keeps a parallel call's session off the empty leg, and its own balancer cookie on", async () => {
  const carriedOut = []
  const { url, seen } = await serve((request, response, message) => {
    if (!message) response.setHeader('set-cookie', `node=${request.url.slice(1)}`)
    ntlm(() => {
      carriedOut.push(request.headers['content-length'])
      response.setHeader('set-cookie', 'session=1').end()
    })(request, response, message)
  })
  const fetch = client()
  await Promise.all(['a', 'b', 'c'].map((name) => fetch(url + name, { method: 'POST', body: name })))
  expect(carriedOut).toEqual(['1', '1', '1'])
  for (const { cookie, body } of seen.filter(({ message }) => message?.type === 3)) expect(cookie).toBe(`node=${body}`)
})

describe('a password that may be stale', () => {
  /** `refuses` judges each Type 3 or Basic header, and `tries` counts them. */
  async function start(refuses, scheme = 'NTLM') {
    const server = { tries: 0 }
    const { url } = await serve((request, response, message) => {
      if (message?.type === 1) return ntlm()(request, response, message)
      const tried = request.headers.authorization !== undefined
      if (tried) server.tries++
      response.writeHead(!tried || refuses(request) ? 401 : 200, { 'www-authenticate': scheme }).end('text')
    })
    const fetch = client({ basic: 'allow-http' })
    const get = (path = '') => fetch(url + path).then(async (reply) => `${reply.status} ${await reply.text()}`)
    const burst = (path = () => '') => Promise.all(Array.from({ length: 20 }, (_, n) => get(path(n))))
    return Object.assign(server, { get, burst })
  }

  it.each(['NTLM', 'Basic'])('is tried once by 20 parallel calls (%s)', async (scheme) => {
    const [stale, right] = [await start(() => true, scheme), await start(() => false, scheme)]
    expect([await stale.burst(String), stale.tries]).toEqual([Array(20).fill('401 text'), 1])
    expect(await right.burst(String)).toEqual(Array(20).fill('200 text'))
  })

  it('is tried once when it changes after a sign-in', async () => {
    let changed = false
    const server = await start(() => changed)
    await server.get()
    changed = true
    expect([await server.burst(), server.tries]).toEqual([Array(20).fill('401 text'), 2])
  })

  it('rests for 30 seconds after two refusals in a row', async () => {
    let refusing = true
    const server = await start(() => refusing)
    for (let n = 0; n < 6; n++) await server.get(n)
    refusing = false
    expect([await server.get(), server.tries]).toEqual(['401 text', 2])
    const now = performance.now.bind(performance)
    const later = vi.spyOn(performance, 'now').mockImplementation(() => now() + 31_000)
    onTestFinished(() => later.mockRestore())
    expect(await server.get()).toBe('200 text')
  })

  it('still opens other paths when one is forbidden with a 401', async () => {
    const server = await start(({ url }) => url === '/admin')
    for (let n = 0; n < 3; n++) expect(await server.get('admin')).toBe('401 text')
    expect(await server.get('open')).toBe('200 text')
    expect(await server.burst((n) => (n === 0 ? 'admin' : n))).toEqual(['401 text', ...Array(19).fill('200 text')])
  })

  it('does not hold other calls behind a long poll', async () => {
    const polls = []
    const { url } = await serve(
      ntlm((request, response) => (request.url === '/poll' ? polls.push(response) : response.end())),
    )
    const fetch = client()
    await fetch(url)
    const polling = fetch(`${url}poll`)
    await vi.waitFor(() => expect(polls).toHaveLength(1), 20_000)
    expect((await fetch(url)).status).toBe(200)
    polls[0].end()
    await polling
  })
})

it('signs in once, and only then can send a stream', async () => {
  const { url, seen } = await serve(ntlm((_, response) => response.setHeader('set-cookie', 'session=1').end()))
  const fetch = client()
  const upload = (headers) =>
    fetch(url, { method: 'POST', headers, body: Readable.from([Buffer.from('data')]), duplex: 'half' })
  for (const headers of [{}, { 'content-length': '4' }]) {
    await expect(upload(headers)).rejects.toMatchObject({ code: 'ERR_CLIENT_BODY_NOT_RESENDABLE' })
  }
  await fetch(url)
  seen.length = 0
  expect((await upload({ cookie: 'own=2' })).status).toBe(200)
  expect(seen).toMatchObject([{ body: Buffer.from('data'), cookie: 'own=2; session=1', message: undefined }])
  expect((await fetch(url, { credentials: 'omit' })).status).toBe(401)
})

it('sends no token, cookie or password to another origin on a redirect', async () => {
  const other = await serve(ntlm())
  const home = await serve(
    ntlm((_, response) => response.writeHead(307, { location: other.url, 'set-cookie': 'session=1' }).end()),
  )
  const fetch = client({ basic: 'allow-http' })
  expect((await fetch(home.url)).status).toBe(401)
  expect((await fetch(home.url, { headers: { authorization: 'Bearer x', cookie: 'own=2' } })).status).toBe(401)
  expect(other.seen.map(({ authorization, cookie }) => authorization ?? cookie)).toEqual([undefined, undefined])
  expect((await fetch(other.url)).status).toBe(200)
  expect(other.seen.at(-1).cookie).toBeUndefined()
})

it('sends no token or cookie when a redirect comes back from another origin', async () => {
  const other = await serve((_, response) => response.writeHead(307, { location: `${home.url}delete` }).end())
  const home = await serve(
    ntlm(({ url }, response) => {
      const location = { '/away': other.url, '/stay': '/delete' }[url]
      response.writeHead(location ? 307 : 200, { 'set-cookie': 'session=1', ...(location && { location }) }).end()
    }),
  )
  const fetch = client()
  expect((await fetch(`${home.url}away`, { method: 'POST', body: 'x' })).status).toBe(401)
  const { authorization, cookie, socket } = home.seen.at(-1)
  expect([authorization, cookie, socket === home.seen[0].socket]).toEqual([undefined, undefined, false])
  expect((await fetch(`${home.url}stay`, { method: 'POST', body: 'x' })).status).toBe(200)
})

it('tries a refused password once, and does not fall back to Basic', async () => {
  const { url, seen } = await serve(ntlm((request, response) => ntlm()(request, response, undefined)))
  const response = await client({ basic: 'allow-http' })(url)
  expect([response.status, await response.text(), seen.length]).toEqual([401, 'Sign in', 3])
})

it('stops when a server keeps sending challenges', async () => {
  const { url, seen } = await serve((request, response) => ntlm()(request, response, { type: 1 }))
  expect([(await client()(url)).status, seen.length]).toEqual([401, 3])
})

it.each(['handshake', 'body'])('aborts during the %s, and closes the socket', async (when) => {
  const controller = new AbortController()
  const { url, seen } = await serve(ntlm((_, response) => (when === 'body' ? response.write('x') : controller.abort())))
  const reading = client()(url, { signal: controller.signal }).then((response) => {
    const text = response.text()
    controller.abort()
    return text
  })
  await expect(reading).rejects.toMatchObject({ name: 'AbortError' })
  await vi.waitFor(() => expect(seen[2].socket.destroyed).toBe(true), 20_000)
})

it('reuses its socket, and leaves none after close()', async () => {
  const { url, seen } = await serve(ntlm())
  const fetch = client()
  for (let i = 0; i < 3; i++) await (await fetch(url)).text()
  expect(new Set(seen.map(({ socket }) => socket)).size).toBe(1)
  await fetch.close()
  await vi.waitFor(() => expect(seen[0].socket.destroyed).toBe(true), 3000)
  await expect(fetch(url)).rejects.toThrow(/closed/)
})

it('names the workstation and the service, with the port on request', async () => {
  const { url, host, seen } = await serve(ntlm())
  for (const [options, name] of [
    [{}, 'HTTP/127.0.0.1'],
    [{ spnPort: true }, `HTTP/${host}`],
    [{ spn: ({ port }) => `HTTP@app:${port}` }, `HTTP/app:${new URL(url).port}`],
  ]) {
    await client({ ...options, workstation: 'PC1' })(url)
    expect([readNtlmTargetInfo(seen.at(-1).message).targetName, seen.at(-1).message.workstation]).toEqual([name, 'PC1'])
  }
})

it('uses Basic only on request, and over HTTP only when told to', async () => {
  const { url, seen } = await serve(asks('Basic realm="NTLM, Negotiate"'))
  expect((await client()(url)).status).toBe(401)
  await expect(client({ basic: true })(url)).rejects.toMatchObject({ code: 'ERR_CLIENT_INSECURE_BASIC' })
  expect((await client({ basic: 'allow-http' })(url)).status).toBe(200)
  expect(seen.flatMap((leg) => leg.authorization ?? [])).toEqual([
    `Basic ${Buffer.from('CORP\\alice:sécret').toString('base64')}`,
  ])
})

it("refuses a caller's dispatcher, which it would otherwise ignore", async () => {
  const { url, seen } = await serve(ntlm())
  const fetch = client()
  await expect(fetch(url, { dispatcher: { dispatch() {} } })).rejects.toMatchObject({ code: 'ERR_CONFIG' })
  expect(seen).toEqual([])
  expect((await fetch(url, { dispatcher: undefined })).status).toBe(200)
})

describe.skipIf(!has('openssl'))('over HTTPS', () => {
  it('checks the certificate, binds NTLM to it, and allows Basic', async () => {
    const certificate = selfSigned()
    const tls = { ca: certificate.cert }
    const { url, seen } = await serve(ntlm(), certificate)
    await expect(client()(url)).rejects.toMatchObject({ cause: { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' } })
    await client({ tls })(url)
    expect(readNtlmTargetInfo(seen[2].message).channelBindings).toEqual(
      channelBindingHash(tlsServerEndPoint(certificate.der)),
    )
    expect((await client({ tls, basic: true })((await serve(asks('Basic'), certificate)).url)).status).toBe(200)
  })

  it.each([false, true])(
    'sends a bound token on a new socket only to the same certificate (changed: %s)',
    async (changed) => {
      const [first, second] = [selfSigned(), selfSigned()]
      const { url, server, seen } = await serve((request, response, message) => {
        if (message?.type === 1) response.setHeader('connection', 'close')
        if (message?.type === 1 && changed) server.setSecureContext(second)
        ntlm()(request, response, message)
      }, first)
      const outcome = await client({ tls: { rejectUnauthorized: false } })(url).then(
        ({ status }) => status,
        ({ code }) => code,
      )
      expect([outcome, seen.length]).toEqual(changed ? ['ERR_CLIENT_CERTIFICATE_CHANGED', 2] : [200, 3])
    },
  )
})

it.each([
  [{ proxy: 'proxy:3128' }, /must look like/],
  [{ proxy: 'http://alice:secret@proxy' }, /Move the credentials/],
  [{ proxy: { url: 'http://proxy', user: 'a' } }, /no option "user"/],
  [{ basic: true }, /needs a username/],
  [{ ...alice, basic: 'true' }, /basic must be/],
  [{ spn: 'app' }, /such as HTTP/],
  [{ spn: 'HTTP/app', spnPort: true }, /port in spn/],
])('refuses bad options (%#)', (options, message) => {
  expect(() => createFetch(options)).toThrow(message)
})

it.each([true, null, 'ca.pem'])('refuses %j as the TLS options', (tls) => {
  expect(() => client({ tls })).toThrow('tls must be an object')
  expect(() => client({ tls: {} })).not.toThrow()
})
