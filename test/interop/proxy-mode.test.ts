import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { netlogon } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { domain, hasDomain, kinit } from '../domain/index.ts'
import { curl } from '../support/curl.ts'
import { docBlock, importSource } from '../support/doc-blocks.ts'
import { has } from '../support/programs.ts'

const NEGOTIATE = ['--proxy-negotiate', '--proxy-user', ':']
const ntlm = (password) => ['--proxy-ntlm', '--proxy-user', `CORP\\bob:${password}`]

describe.skipIf(!hasDomain || !has('curl'))('the forward proxy of docs/proxies.md', () => {
  const events = []
  const seen = []
  let site
  let proxy
  let target
  let alice

  beforeAll(async () => {
    site = createServer(async (request, response) => {
      seen.push({ ...request.headers, url: request.url, body: await text(request) })
      response.end('the site')
    })
    await once(site.listen(0, '127.0.0.1'), 'listening')
    target = `127.0.0.1:${site.address().port}`
    const { name, realm, computer, computerPassword: password, dc, keytab } = domain
    const { createProxy } = await importSource(docBlock('proxies.md', 'createProxy'))
    const options = {
      kerberos: { keytab },
      ntlm: { verifier: netlogon({ domain: name, realm, computer, password, servers: [dc], timeout: 30_000 }) },
      onEvent: (event) => events.push(event),
      logger: { debug() {}, info() {}, warn() {}, error() {} },
    }
    proxy = createProxy(options, new Set([target]))
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    alice = await kinit('alice')
  })

  afterAll(() => {
    for (const server of [proxy, site]) server.close().closeAllConnections()
  })

  describe.each([
    ['plain', []],
    ['tunnelled', ['--proxytunnel']],
  ])('%s', (way, tunnel) => {
    const through = (args, url = `http://${target}/auth/session`) => {
      events.length = seen.length = 0
      return curl(['--proxy', `http://${domain.appHost}:${proxy.address().port}`, ...tunnel, ...args, url], alice)
    }
    /** curl itself fails when a tunnel is refused, and names the status. */
    const statusOf = (asking) =>
      asking.then(
        ({ status }) => status,
        ({ stderr }) => Number(/(?:response|code) (\d{3})/.exec(stderr)?.[1]),
      )

    it.each([
      ['kerberos', 'alice@CORP.TEST', NEGOTIATE],
      ['ntlm', 'bob@CORP.TEST', ntlm('Passw0rd-bob')],
    ])('signs in by %s, and leaves the request to the site', async (mechanism, principal, credentials) => {
      const own = ['-H', 'Authorization: Bearer site', '-H', 'Origin: http://other.test', '-d', 'a=1']
      const { body, responses } = await through([...credentials, ...own])
      expect(body).toBe('the site')
      expect(events).toMatchObject([{ type: 'sign-in', mechanism, principal }])
      expect(seen).toMatchObject([{ url: '/auth/session', authorization: 'Bearer site', body: 'a=1' }])
      expect(seen[0]).not.toHaveProperty('proxy-authorization')
      for (const { headers } of responses) expect([...headers.keys()].join()).not.toMatch(/set-cookie|www-auth/)
    })

    it('sends the final token with its 200', async () => {
      const accepted = (await through(NEGOTIATE)).responses.find(({ status }) => status === 200)
      expect(accepted.headers.get('proxy-authenticate')).toMatch(/^Negotiate o/)
    })

    it('challenges with both schemes', async () => {
      const { responses, body } = await through(['--proxy-anyauth', '--proxy-user', ':'])
      expect([responses[0].status, responses[0].headers.get('proxy-authenticate')]).toEqual([407, 'Negotiate, NTLM'])
      expect(body).toBe('the site')
    })

    it.each([
      ['no credentials', []],
      ['a wrong password', ntlm('wrong')],
    ])('answers 407 to %s', async (_, credentials) => {
      expect(await statusOf(through(credentials))).toBe(407)
      expect(seen).toEqual([])
    })

    it('reaches only the listed destinations', async () => {
      expect(await statusOf(through(NEGOTIATE, `http://localhost:${site.address().port}/`))).toBe(403)
    })

    if (way === 'plain') {
      it('proves itself with a final token', async () => {
        expect((await through(NEGOTIATE)).headers.get('proxy-authenticate')).toMatch(/^Negotiate \S{100,}$/)
      })
    }
  })
})
