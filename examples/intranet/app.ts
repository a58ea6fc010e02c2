import { readFile } from 'node:fs/promises'
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify'
import type { Authentication, Identity } from 'integrated-auth'
import integratedAuth from 'integrated-auth/fastify'
import type { Html } from '../shared/html.ts'
import type { Setup } from '../shared/setup.ts'
import { editorsPage, homePage } from './pages.ts'

const ASSETS = { 'style.css': 'text/css', 'countdown.js': 'text/javascript', 'icon.svg': 'image/svg+xml' }

export async function buildIntranet(setup: Setup, logLevel = 'warn'): Promise<FastifyInstance> {
  const app = Fastify({
    http: { maxHeaderSize: 80 * 1024 },
    logger: { level: logLevel },
    trustProxy: setup.trustProxy,
    forceCloseConnections: true,
  })
  await app.register(integratedAuth, setup.auth)

  // Every route needs a signed-in user unless its config says otherwise.
  app.get('/', async (request, reply) => {
    const identity = request.identity as Identity
    const groupNames = await setup.auth.domain.namesOf(identity.groupSids).catch((error: Error) => {
      request.log.warn(`Showing groups as SIDs: ${error.message}`)
      return new Map<string, string>()
    })
    return sendPage(reply, homePage(identity, request.authentication as Authentication, groupNames))
  })

  app.get('/editors', { config: { auth: { role: 'editor' } } }, (request, reply) =>
    sendPage(reply, editorsPage(request.identity as Identity)),
  )

  app.get('/me', async (request) => ({ ...request.identity, via: request.authentication?.via }))

  app.get('/health', { config: { auth: false } }, async (_request, reply) => {
    const { ok } = await app.integratedAuth.health()
    return reply.code(ok ? 200 : 503).send({ ok })
  })

  for (const [name, type] of Object.entries(ASSETS)) {
    const content = await readFile(new URL(`public/${name}`, import.meta.url))
    app.get(`/${name}`, { config: { auth: false } }, (_request, reply) => reply.type(type).send(content))
  }
  return app
}

function sendPage(reply: FastifyReply, page: Html): FastifyReply {
  return reply
    .type('text/html; charset=utf-8')
    .header('cache-control', 'no-store')
    .header('content-security-policy', "default-src 'self'; frame-ancestors 'none'")
    .send(page.text)
}
