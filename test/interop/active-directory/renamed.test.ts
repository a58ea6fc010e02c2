// What the upstream of a gateway is told while an account changes in Samba, and its computer keeps an old ticket.
import { activeDirectory, redisStore } from 'integrated-auth'
import { describe, expect, it, onTestFinished } from 'vitest'
import { domain, hasDomain, kinit, modify, sambaTool } from '../../domain/index.ts'
import { gatewayTo, startUpstream } from '../../gateway/fixtures.ts'
import { curl } from '../../support/curl.ts'
import { has } from '../../support/programs.ts'
import { startRedis } from '../../support/redis.ts'
import { PATIENCE, provisioned, write } from './fixtures.ts'

const password = 'A-test-password-1'
const NEGOTIATE = ['--negotiate', '-u', ':']

describe.skipIf(!hasDomain || !has('curl', 'redis-server'))('the gateway against Samba', { timeout: 180_000 }, () => {
  async function start(options: object, credentials?: string) {
    const upstream = await startUpstream(({ headers }, response) =>
      response.end(`${headers['x-remote-user']} ${headers['x-remote-groups'] ?? ''}`.trim()),
    )
    const gateway = await gatewayTo(upstream.url, {
      domain: activeDirectory({ credentials: credentials ?? (await write(provisioned())), timeout: 30_000 }),
      kerberos: undefined,
      roles: {},
      session: {},
      ...options,
    })
    const visit = (args: string[], env?) => curl([...args, `http://${domain.appHost}:${gateway.port}/`], env)
    const seen = ({ status, body }) => (status === 200 ? body : status)
    return {
      auth: gateway.auth,
      signIn: async (env) => (await visit(NEGOTIATE, env)).headers.getSetCookie()[0].split(';')[0],
      byTicket: (env) => visit(NEGOTIATE, env).then(seen),
      byCookie: (cookie: string) => visit(['-H', `Cookie: ${cookie}`]).then(seen),
    }
  }

  async function addUser(name: string, ...more: string[]) {
    await sambaTool('user', 'create', name, password, ...more)
    return kinit({ name, password })
  }

  const rename = (from: string, to: string, upn = `${to}@corp.test`) =>
    sambaTool('user', 'rename', from, `--samaccountname=${to}`, `--upn=${upn}`, `--force-new-cn=${to}`)

  it("sends the directory's name after a rename, and the old name only for the person who has it now", async () => {
    const { signIn, byTicket, byCookie } = await start({ session: { recheck: 1000 } })
    const cached = await addUser('pat')
    const cookie = await signIn(cached)
    expect(await byCookie(cookie)).toBe('pat@CORP.TEST')
    await rename('pat', 'kim')
    const newcomer = await addUser('pat')
    await expect.poll(() => byCookie(cookie), PATIENCE).toBe(401)
    expect([await byTicket(cached), await byTicket(newcomer)]).toEqual(['kim@CORP.TEST', 'pat@CORP.TEST'])
  })

  it('ends the sessions and tickets of a renamed account by any of its new names, before a recheck', async () => {
    const { auth, signIn, byTicket, byCookie } = await start({ session: { recheck: false } })
    const [cached, bobs] = [await addUser('robin'), await signIn(await kinit('bob'))]
    const names = ['sasha', 'CORP\\SASHA', 'sasha@CORP', 's.lee@corp.test']
    const apps = [{ auth, signIn, byCookie }]
    while (apps.length < names.length) apps.push(await start({ session: { recheck: false } }))
    const cookies = await Promise.all(apps.map((app) => app.signIn(cached)))
    await rename('robin', 'sasha', 's.lee@corp.test')
    for (const [n, app] of apps.entries()) {
      expect(await app.byCookie(cookies[n])).toBe('robin@CORP.TEST')
      await app.auth.revokeUser(names[n])
      expect(await app.byCookie(cookies[n]), names[n]).toBe(401)
    }
    expect(await byTicket(cached)).toBe('sasha@CORP.TEST')
    await auth.revokeUser('sasha', { tickets: true })
    expect([await byTicket(cached), await byCookie(bobs)]).toEqual([401, 'bob@CORP.TEST'])
  })

  it('takes a role away when the attribute that gave it changes', async () => {
    const { signIn, byTicket, byCookie } = await start({
      directory: { attributes: ['department'] },
      roles: { hr: (user) => user.attributes?.department === 'HR' },
      session: { recheck: 1000 },
    })
    const cached = await addUser('clerk', '--department=HR')
    const cookie = await signIn(cached)
    expect(await byCookie(cookie)).toBe('clerk@CORP.TEST hr')
    await modify(`dn: CN=clerk,CN=Users,${domain.baseDn}\nchangetype: modify\nreplace: department\ndepartment: Sales\n`)
    await expect.poll(() => byCookie(cookie), PATIENCE).toBe(401)
    expect(await byTicket(cached)).toBe('clerk@CORP.TEST')
  })

  it('keeps apart two apps on one credentials file that have a Redis prefix each, or differ in NTLM', async () => {
    const [redis, credentials] = [await startRedis(), await write(provisioned())]
    onTestFinished(() => redis.dispose())
    const app = async (prefix: string, more = {}) =>
      start({ store: redisStore(await redis.connect(), { prefix, timeout: 30_000 }), ...more }, credentials)
    const cookie = await (await app('wiki')).signIn(await kinit('bob'))
    const noNtlm = { domain: activeDirectory({ credentials, ntlm: false, timeout: 30_000 }) }
    const others = [await app('wiki'), await app('shop'), await app('wiki', noNtlm)]
    expect(await Promise.all(others.map(({ byCookie }) => byCookie(cookie)))).toEqual(['bob@CORP.TEST', 401, 401])
  })
})
