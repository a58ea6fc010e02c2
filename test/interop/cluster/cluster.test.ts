import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import {
  decodeNegTokenResp,
  encodeMechTypes,
  encodeNegTokenInit,
  encodeNegTokenResp,
  Oid,
} from '@integrated-auth/protocols/spnego'
import { createTestRealm } from 'integrated-auth/testing'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { alice, bob, SECRET } from '../../support/app.ts'
import { curl } from '../../support/curl.ts'
import { type Daemon, startDaemon } from '../../support/daemon.ts'
import { header, type Send, send, tokenOf } from '../../support/http.ts'
import { startNginx } from '../../support/nginx.ts'
import { answer, ntlmSignIn, TYPE1 } from '../../support/ntlm.ts'
import { freePort } from '../../support/ports.ts'
import { has } from '../../support/programs.ts'
import { type Redis, startRedis } from '../../support/redis.ts'

describe.skipIf(!has('redis-server', 'nginx', 'curl'))('two processes on Redis behind round-robin nginx', () => {
  const realm = createTestRealm({ realm: 'CORP.TEST' })
  let redis: Redis
  let nodes: Daemon[]
  let nginx: Awaited<ReturnType<typeof startNginx>>
  const through: Send = (path, options) => send(nginx.url + path, options)
  const onEach = (headers: Record<string, string>) =>
    Promise.all(nodes.map(({ url }) => send(`${url}/me`, { headers })))
  const statuses = async (cookie: string) => (await onEach({ cookie })).map(({ status }) => status)
  const signIn = async () => (await through('/me', { headers: realm.as('alice') })).cookie

  async function startNode() {
    const port = await freePort()
    const settings = {
      port,
      redisUrl: redis.url,
      keytab: realm.keytab.toString('base64'),
      secret: SECRET,
      accounts: [alice, bob],
    }
    const args = ['--import', 'tsx', fileURLToPath(new URL('./node.ts', import.meta.url))]
    return startDaemon(port, process.execPath, args, { NODE_SETTINGS: JSON.stringify(settings) })
  }

  beforeAll(async () => {
    redis = await startRedis()
    nodes = await Promise.all([startNode(), startNode()])
    nginx = await startNginx(
      (port) => `
        upstream app { ${nodes.map((node) => `server 127.0.0.1:${node.port};`).join(' ')} keepalive 8; }
        server {
          listen 127.0.0.1:${port};
          large_client_header_buffers 4 80k;
          location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header X-Forwarded-For $remote_addr; }
        }`,
    )
  })
  afterAll(() => Promise.all([nginx.dispose(), ...nodes.map((node) => node.stop()), redis.dispose()]))

  it("completes curl's NTLM with its legs on different nodes", async () => {
    const { responses, body } = await curl(['--ntlm', '-u', `alice:${alice.password}`, `${nginx.url}/me`])
    expect(JSON.parse(body).identity.principal).toBe('alice@CORP.TEST')
    expect(new Set(responses.map(({ headers }) => headers.get('x-node'))).size).toBe(2)
  })

  it('completes three legs of SPNEGO across the nodes', async () => {
    const mechTypes = [Oid.negoEx, Oid.ntlm]
    const leg = (token: Buffer) => through('/me', { headers: { authorization: header('Negotiate', token) } })
    const first = await leg(encodeNegTokenInit({ mechTypes }))
    const second = await leg(encodeNegTokenResp({ responseToken: TYPE1 }))
    expect(second.headers['x-node']).not.toBe(first.headers['x-node'])
    const { type3, security } = answer(decodeNegTokenResp(tokenOf(second)).responseToken!, alice)
    const mechListMic = security.getMechListMic(encodeMechTypes(mechTypes))
    expect((await leg(encodeNegTokenResp({ responseToken: type3, mechListMic }))).status).toBe(200)
  })

  it('lets a token in on one node only, also when both get it at once', async () => {
    const type2 = tokenOf(await through('/me', { headers: { authorization: header('NTLM', TYPE1) } }))
    for (const authorization of [realm.authorization('alice'), header('NTLM', answer(type2, alice).type3)]) {
      expect((await onEach({ authorization })).map(({ status }) => status).sort()).toEqual([200, 401])
    }
  })

  it('counts failed guesses across the nodes', async () => {
    const results = []
    for (let guess = 0; guess < 6; guess++) {
      const node: Send = (path, options) => send(nodes[guess % 2]!.url + path, options)
      results.push((await ntlmSignIn(node, { ...bob, password: 'wrong' })).status)
    }
    expect(results).toEqual([401, 401, 401, 401, 401, 429])
  })

  it('shares groups that overflow the cookie', async () => {
    const groupSids = Array.from({ length: 1000 }, (_, n) => `S-1-5-21-1-2-3-${2000 + n * 20_000}`)
    const { cookie } = await through('/me', { headers: realm.as({ name: 'many', groupSids }) })
    expect(cookie).toContain('.~')
    expect((await onEach({ cookie })).map(({ json }) => json.identity.groupSids.length)).toEqual([1001, 1001])
  })

  it('holds a logout on both nodes within a second, and after a restart', async () => {
    const [cookie, control] = [await signIn(), await signIn()]
    expect(await statuses(cookie)).toEqual([200, 200])
    await through('/auth/session', { method: 'DELETE', headers: { cookie } })
    await sleep(1000)
    expect(await statuses(cookie)).toEqual([401, 401])
    await nodes[0]!.stop()
    await nodes[0]!.start()
    expect([await statuses(cookie), await statuses(control)]).toEqual([
      [401, 401],
      [200, 200],
    ])
  })

  it('makes no Redis call for a request with a cookie', async () => {
    const cookie = await signIn()
    const commands: string[] = []
    await (await redis.connect()).monitor((line) => void commands.push(line))
    const startedAt = Date.now()
    for (let round = 0; round < 100; round++) expect(await statuses(cookie)).toEqual([200, 200])
    await expect.poll(() => commands.length, { timeout: 10_000 }).toBeGreaterThan(0)
    // All that is left is each node's poll for logouts, a script that runs four times a second.
    const sent = commands.filter((line) => !/^\S+ \[\d+ lua\]/.test(line))
    expect(sent.filter((line) => !line.includes(':revocations'))).toEqual([])
    expect(sent.length).toBeLessThanOrEqual(2 * ((Date.now() - startedAt) / 250 + 2))
  })

  it('answers new sign-ins with 503 while Redis is down, keeps sessions, and recovers unaided', async () => {
    const [cookie, leaving] = [await signIn(), await signIn()]
    await redis.stop()
    for (const authorization of [realm.authorization('alice'), header('NTLM', TYPE1)]) {
      const reply = await through('/me', { headers: { authorization } })
      expect([reply.status, reply.headers['retry-after']]).toEqual([503, '5'])
    }
    expect(await statuses(cookie)).toEqual([200, 200])
    const logout = await send(`${nodes[0]!.url}/auth/session`, { method: 'DELETE', headers: { cookie: leaving } })
    expect([logout.status, logout.cookie, await statuses(leaving)]).toEqual([
      503,
      'integrated-auth-state=out',
      [401, 200],
    ])

    await redis.start()
    await expect.poll(() => statuses(leaving), { timeout: 30_000 }).toEqual([401, 401])
    expect((await ntlmSignIn(through, alice)).status).toBe(200)
  })
})
