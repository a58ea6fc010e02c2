import { createServer } from 'node:http'
import express from 'express'
import { localAccounts } from 'integrated-auth'
import { createTestRealm } from 'integrated-auth/testing'
import supertest from 'supertest'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { integratedAuth, requireRole } from './index.ts'

const realm = createTestRealm()

function create(more = {}) {
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
  const auth = integratedAuth({
    kerberos: { keytab: realm.keytab },
    session: { secret: 's'.repeat(32) },
    logger,
    ...more,
  })
  onTestFinished(() => auth.close())
  return { auth, logger }
}

const ok = (_, response) => void response.send('ok')

describe('the Express middleware', () => {
  it('takes a form that a body parser has read, under the path that it is mounted at', async () => {
    const verifier = localAccounts({ accounts: [{ name: 'alice', password: 'pass word' }] })
    const { auth } = create({ fallback: { verifier, allowHttp: true } })
    const app = express().use(express.urlencoded()).use('/wiki', auth)
    expect((await supertest(app).get('/wiki/page').accept('html')).text).toContain(
      'action="/wiki/auth/login?next=%2Fwiki%2Fpage"',
    )
    const reply = await supertest(app)
      .post('/wiki/auth/login')
      .type('form')
      .send({ username: 'alice', password: 'pass word' })
    expect([reply.status, reply.headers.location]).toEqual([303, '/wiki/'])
  })

  it('has requireRole() challenge a request that an optional route let through', async () => {
    const { auth } = create({ route: () => 'optional', roles: { editor: () => true } })
    const app = express()
      .use(auth)
      .get('/', requireRole(['admin', 'editor']), ok)
    await supertest(app).get('/').expect(401).expect('www-authenticate', 'Negotiate')
    expect((await supertest(app).get('/').set(realm.as('alice'))).text).toBe('ok')
  })

  it('has requireRole() let nobody in when the middleware did not run', async () => {
    const pretend = (request, _, next) => {
      request.identity = { roles: ['editor'] }
      next()
    }
    const reply = await supertest(express().get('/', pretend, requireRole('editor'), ok)).get('/')
    expect([reply.status, reply.text]).toEqual([500, expect.stringContaining('must come after')])
  })

  it.each([
    ['throws', () => JSON.parse('{')],
    ['gives something unclear', () => null],
    ['gives a promise', async () => ({ role: 'editor' })],
  ])('never calls next() when route() %s', async (_, route) => {
    const { auth } = create({ route })
    const server = createServer((request, response) => auth(request, response, () => response.end('ok')))
    expect((await supertest(server).get('/').set(realm.as('alice'))).status).toBe(500)
  })

  it('tells only the log of a misspelt role', async () => {
    const { auth, logger } = create({ roles: { editor: [] }, route: () => ({ role: 'edtor' }) })
    const { status, text } = await supertest(express().use(auth, ok)).get('/')
    expect([status, text]).toEqual([500, expect.not.stringMatching(/edi?tor/)])
    expect(JSON.stringify(logger.error.mock.calls)).toContain('edtor')
  })

  it.each(['json', 'html'])('names no role in the %s answer of a misspelt requireRole()', async (type) => {
    const { auth } = create({ roles: { editor: () => true } })
    const app = express().use(auth, requireRole('edtor'), ok)
    const { status, text } = await supertest(app).get('/').accept(type).set(realm.as('alice'))
    expect([status, text]).toEqual([403, expect.not.stringMatching(/edi?tor/)])
  })

  it('rejects ready, and lets nobody in, when start-up fails', async () => {
    const directory = { lookup: async () => undefined, sidOf: async () => undefined }
    const { auth } = create({ directory, roles: { editor: ['CORP\\Nobody'] } })
    await expect(auth.ready).rejects.toThrow('has no group or user "CORP\\Nobody"')
    expect((await supertest(express().use(auth, ok)).get('/').set(realm.as('alice'))).status).toBe(500)
  })

  it('checks the header limit of a given server at start-up', () => {
    expect(create({ server: createServer() }).logger.warn).toHaveBeenCalledOnce()
    expect(create({ server: createServer({ maxHeaderSize: 80 * 1024 }) }).logger.warn).not.toHaveBeenCalled()
  })
})
