import { randomUUID } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify'
import { AuthError, type Identity } from 'integrated-auth'
import integratedAuth from 'integrated-auth/fastify'
import type { Setup } from '../shared/setup.ts'
import { type Approval, homePage } from './page.ts'

const ASSETS = { 'style.css': 'text/css', 'app.js': 'text/javascript' }
const MAX_APPROVALS = 1000
const objectOf = (properties: object, required: string[]): object => ({ type: 'object', properties, required })
const SEARCH = objectOf({ text: { type: 'string' } }, ['text'])
const REQUEST = objectOf(
  { subject: { type: 'string', pattern: '\\S', maxLength: 200 }, approver: { type: 'string' } },
  ['subject'],
)
const DECISION = objectOf({ status: { enum: ['approved', 'declined'] } }, ['status'])

export async function buildApprovals(setup: Setup): Promise<FastifyInstance> {
  const { domain } = setup.auth
  // A real app keeps these in its database.
  const approvals = new Map<string, Approval>()
  const app = Fastify({
    http: { maxHeaderSize: 80 * 1024 },
    logger: { level: 'warn' },
    trustProxy: setup.trustProxy,
    forceCloseConnections: true,
  })
  await app.register(integratedAuth, { ...setup.auth, accounts: 'people' })
  // The error's own message names a domain controller, which is for the log alone.
  app.setErrorHandler((error, request, reply) => {
    if (!(error instanceof AuthError)) throw error
    request.log.error(error)
    return reply.code(503).send({ message: 'The directory cannot be read just now.' })
  })

  app.get('/', async (request, reply) => {
    const identity = request.identity as Identity
    const page = homePage(identity, await domain.managerOf(identity), [...approvals.values()].reverse())
    return reply
      .type('text/html; charset=utf-8')
      .header('content-security-policy', "default-src 'self'; frame-ancestors 'none'")
      .send(page.text)
  })

  app.get('/manager', async (request) => ({ manager: (await domain.managerOf(request.identity)) ?? null }))

  app.get<{ Querystring: { text: string } }>('/people', { schema: { querystring: SEARCH } }, async (request, reply) => {
    // The picker drops its request at the next key, and the search then ends too.
    const dropped = new AbortController()
    reply.raw.once('close', () => dropped.abort())
    const options = { limit: 8, attributes: ['department'], signal: dropped.signal }
    return domain
      .searchUsers(request.query.text, options)
      .catch((error) => (dropped.signal.aborted ? [] : Promise.reject(error)))
  })

  app.post<{ Body: { subject: string; approver?: string } }>(
    '/approvals',
    { schema: { body: REQUEST } },
    async (request, reply) => {
      const { subject, approver: picked } = request.body
      // The browser sends only a SID. The directory says who that is.
      const [requester, approver] = await Promise.all([
        domain.findUser(request.identity),
        picked ? domain.findUser(picked) : domain.managerOf(request.identity),
      ])
      if (!requester) return refuse(reply, 403, 'The directory does not know you.')
      if (!approver || approver.disabled) return refuse(reply, 400, 'Pick someone to approve this.')
      if (approver.sid === requester.sid) return refuse(reply, 400, 'You cannot approve your own request.')
      if (approvals.size >= MAX_APPROVALS) return refuse(reply, 503, 'The example is full. Restart it.')
      const id = randomUUID()
      approvals.set(id, { id, subject, requester, approver, status: 'waiting' })
      return reply.code(201).send({ id })
    },
  )

  app.post<{ Params: { id: string }; Body: Pick<Approval, 'status'> }>(
    '/approvals/:id',
    { schema: { body: DECISION } },
    async (request, reply) => {
      const approval = approvals.get(request.params.id)
      // Names change and pass to others, so people are compared by SID.
      if (!approval || approval.approver.sid !== request.identity?.sid)
        return refuse(reply, 403, 'This is not yours to decide.')
      if (approval.status !== 'waiting') return refuse(reply, 409, 'This has been decided already.')
      approval.status = request.body.status
      return reply.code(204).send()
    },
  )

  for (const [name, type] of Object.entries(ASSETS)) {
    const content = await readFile(new URL(`public/${name}`, import.meta.url))
    app.get(`/${name}`, { config: { auth: false } }, (_request, reply) => reply.type(type).send(content))
  }
  return app
}

function refuse(reply: FastifyReply, status: number, message: string): FastifyReply {
  return reply.code(status).send({ message })
}
