import { EventEmitter, once } from 'node:events'
import { localAccounts } from 'integrated-auth'
import { createTestRealm } from 'integrated-auth/testing'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { integratedAuth } from './index.ts'

const realm = createTestRealm()
const ntlm = { verifier: localAccounts({ accounts: [{ name: 'bob', password: 'secret' }] }) }
const secret = 's'.repeat(32)
const from = { address: '192.0.2.1' }

function create(more = {}) {
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
  const roles = { editor: ({ name }) => name === 'alice' }
  const auth = integratedAuth({ kerberos: { keytab: realm.keytab }, session: { secret }, roles, logger, ...more })
  onTestFinished(() => auth.close())
  return { auth, logger }
}

const as = (user: string, init = {}) => new Request('http://app.test/', { headers: realm.as(user), ...init })
const ok = () => new Response('ok')

describe('the adapter for Request and Response', () => {
  it.each([
    [{ channelBinding: 'required' }, /channelBinding\.certificates/],
    [{ channelBinding: {} }, /channelBinding\.certificates/],
    [{ ntlm: { ...ntlm, allowV1: true } }, /allowV1 needs to know the connection/],
    [{ proxy: true }, /needs the socket/],
    [{ route: () => false }, /no option "route"/],
  ])('refuses at start-up what it cannot do (%#)', (options, message) => {
    expect(() => create(options)).toThrow(message)
    expect(() => create({ channelBinding: { mode: 'off' } })).not.toThrow()
  })

  it.each([{ role: 'editor' }, { auth: { role: 'edtor' } }, { auth: 'false' }, { address: { port: 1 } }, null])(
    'lets nobody in with the settings %j',
    async (settings) => {
      const response = await create().auth.handle(as('alice'), ok, settings)
      expect([response.status, Object.keys(await response.json())]).toEqual([500, ['statusCode', 'error', 'requestId']])
    },
  )

  it('warns once of a missing address, and binds no session to it', async () => {
    const { auth, logger } = create()
    await auth.handle(as('alice'), ok, from)
    expect(logger.warn).not.toHaveBeenCalled()
    for (const user of ['alice', 'bob']) expect((await auth.handle(as(user), ok)).status).toBe(200)
    expect(logger.warn).toHaveBeenCalledOnce()
    const bound = create({ session: { secret, bindToAddress: true } }).auth
    expect((await bound.handle(as('alice'), ok)).status).toBe(500)
    expect((await bound.handle(as('alice'), ok, from)).status).toBe(200)
  })

  it('gives a browser one challenge, and other clients all', async () => {
    const { auth } = create({ ntlm })
    const challenge = async (agent: string) => {
      const request = new Request('http://app.test/', { headers: { 'user-agent': agent } })
      return (await auth.handle(request, ok, from)).headers.get('www-authenticate')
    }
    expect([await challenge('Mozilla/5.0'), await challenge('curl/8')]).toEqual(['Negotiate', 'Negotiate, NTLM'])
  })

  it("keeps one user's cookie out of a response that the handler gives to all", async () => {
    const { auth } = create()
    const shared = new Response(null, { status: 204, statusText: 'Done', headers: { 'set-cookie': 'theme=dark' } })
    for (const user of ['alice', 'bob']) {
      const { status, statusText, headers } = await auth.handle(as(user), () => shared, from)
      expect([status, statusText, headers.getSetCookie().length]).toEqual([204, 'Done', 2])
    }
    expect(shared.headers.getSetCookie()).toEqual(['theme=dark'])
  })

  it('leaves what a handler throws to the framework, with the cookie if it is a response', async () => {
    const { auth } = create()
    const thrown = (value) => auth.handle(as('alice'), () => Promise.reject(value), from).catch((caught) => caught)
    const error = new Error('failed')
    expect(await thrown(error)).toBe(error)
    const { status, headers } = await thrown(Response.redirect('http://app.test/next'))
    expect([status, headers.has('location'), headers.has('set-cookie')]).toEqual([302, true, true])
    expect((await auth.handle(as('alice'), () => Response.error(), from)).type).toBe('error')
  })

  it.each([
    ['alice', 200],
    ['bob', 403],
  ])('asks a role of %s in a second pass, and takes the request for a replay only later', async (user, status) => {
    const { auth } = create()
    const request = as(user)
    const inner = () => auth.handle(request, ok, { ...from, auth: { role: 'editor' } })
    const response = await auth.handle(request, inner, from)
    expect([response.status, response.headers.getSetCookie().length]).toEqual([status, 1])
    expect((await inner()).status).toBe(401)
  })

  it.each([
    ['alice', 200],
    ['bob', 403],
  ])('asks a role of %s when middleware has replaced the Request', async (user, status) => {
    const { auth } = create()
    const request = as(user, { method: 'POST', body: 'text' })
    const inner = async () => {
      const copy = new Request(request, { body: await request.text() })
      return auth.handle(copy, ok, { ...from, auth: { role: 'editor' } })
    }
    const response = await auth.handle(request, inner, from)
    expect([response.status, response.headers.getSetCookie().length]).toEqual([status, 1])
  })

  it('takes a copy for a replay unless it comes from the running handler, with the same method and address', async () => {
    const { auth } = create()
    const request = as('alice')
    const status = async (init = {}, settings = from) =>
      (await auth.handle(new Request(request, init), ok, settings)).status
    const gate = new EventEmitter()
    let [inside, afterwards] = []
    const handler = async () => {
      inside = [await status(), await status({ method: 'DELETE' }), await status({}, { address: '192.0.2.2' })]
      inside.push(await status({ headers: {} }))
      afterwards = once(gate, 'over').then(() => status())
      gate.emit('running')
      await once(gate, 'finish')
      return ok()
    }
    // Another sign-in is under way throughout.
    const other = auth.handle(as('bob'), () => once(gate, 'end').then(ok), from)
    const first = auth.handle(request, handler, from)
    await once(gate, 'running')
    expect([inside, await status()]).toEqual([[200, 401, 401, 401], 401])
    gate.emit('finish')
    expect((await first).status).toBe(200)
    gate.emit('over')
    expect(await afterwards).toBe(401)
    gate.emit('end')
    await other
  })

  it.each(['ticket', 'cookie'])('gives the signal of a replaced Request that came with a %s', async (kind) => {
    const { auth } = create()
    const cookie = (await auth.handle(as('alice'), ok, from)).headers.getSetCookie()[0].split(';')[0]
    const request = as('alice', kind === 'cookie' ? { headers: { cookie } } : {})
    let signal
    const handler = () => {
      expect(() => auth.signal(as('bob'))).toThrow('needs a request that integrated-auth has let in')
      signal = auth.signal(new Request(request))
      return new Response(new ReadableStream())
    }
    await auth.handle(request, handler, from)
    expect(signal.aborted).toBe(false)
    await auth.revokeUser('alice')
    expect(signal.aborted).toBe(true)
  })

  it('lets a handler ask for one role after another', async () => {
    const { auth } = create()
    const request = as('alice')
    const inner = () => auth.handle(request, ok, { ...from, auth: { role: 'editor' } })
    expect((await auth.handle(request, () => inner().then(inner), from)).status).toBe(200)
  })

  it.each([false, true])(
    'fires a signal that is asked for after an inner pass with the setting %s',
    async (setting) => {
      const { auth } = create()
      const request = as('alice')
      let signal
      const handler = async () => {
        await auth.handle(request, () => new Response(null), { ...from, auth: setting })
        signal = auth.signal(request)
        return new Response(new ReadableStream())
      }
      await auth.handle(request, handler, from)
      await auth.revokeUser('alice')
      expect(signal.aborted).toBe(true)
    },
  )

  /** Not every server tidies or checks the URL that it builds of the Host header and the target. */
  const at = (url: string, user = 'bob') => Object.defineProperty(as(user), 'url', { value: url })

  it.each(['/public/..%2fplans', '/public/..%5Cplans?a', '/public/../plans'])(
    'does not let %s by on the setting of where it begins',
    async (path) => {
      const { auth } = create()
      const status = async (user, setting, target = path) =>
        (await auth.handle(at(`http://app.test${target}`, user), ok, { ...from, auth: setting })).status
      for (const fixed of [false, undefined]) expect(await status('bob', fixed)).toBe(400)
      expect(await status('bob', false, '/public/a..b?from=../x')).toBe(200)
      const byUrl = (url) => !url.startsWith('/public/') && { role: 'editor' }
      expect([await status('bob', byUrl), await status('alice', byUrl)]).toEqual([403, 200])
      expect(await status('bob', byUrl, '/public/a')).toBe(200)
    },
  )

  it.each(['/auth/session', 'http://a b/auth/session', 'http://[/auth/session?a#b'])(
    'serves the URL %s',
    async (url) => {
      const response = await create().auth.handle(at(url), ok, from)
      expect((await response.json()).identity.name).toBe('bob')
    },
  )

  it.each([
    [null, true],
    ['a page', false],
  ])('takes an answer to a WebSocket key with the body %j for a socket that stays open: %s', async (body, fires) => {
    const { auth } = create()
    const request = as('alice')
    request.headers.set('sec-websocket-key', 'a')
    let signal
    const handler = () => {
      signal = auth.signal(request)
      return new Response(body)
    }
    await (await auth.handle(request, handler, from)).text()
    await new Promise(setImmediate)
    await auth.revokeUser('alice')
    expect(signal.aborted).toBe(fires)
  })

  it.each([
    ['is still open', true, () => {}],
    ['was read to its end', false, ({ response, source }) => Promise.all([source.close(), response.text()])],
    ['was cancelled', false, ({ response, cancelled }) => Promise.all([response.body.cancel(), cancelled])],
    ['lost its client', false, ({ client }) => client.abort()],
  ])('fires the signal of a stream that %s: %s', async (_, fires, act) => {
    const { auth } = create()
    const client = new AbortController()
    const request = as('alice', { signal: client.signal })
    let [signal, source, cancel] = []
    const cancelled = new Promise((resolve) => {
      cancel = resolve
    })
    const handler = () => {
      signal = auth.signal(request)
      return new Response(new ReadableStream({ start: (controller) => (source = controller), cancel }))
    }
    await act({ response: await auth.handle(request, handler, from), source, client, cancelled })
    await new Promise(setImmediate)
    await auth.revokeUser('alice')
    expect(signal.aborted).toBe(fires)
  })
})
