import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { HostResolver } from '@integrated-auth/protocols/dns'
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest'
import { startDns } from '../domain/dns.ts'
import { domain } from '../domain/index.ts'
import { freshAddress, startSilentDns, startSilentHost } from '../domain/silent.ts'
import { recordingLogger } from '../gateway/fixtures.ts'
import { startGatewayWithMounts } from '../support/gateway-process.ts'
import { form } from '../support/http.ts'
import { ntlmSignIn } from '../support/ntlm.ts'
import { alice, canRun, newFolder, PATIENCE, provisioned, write } from './active-directory/fixtures.ts'
import { connectTo, named, openDirectory } from './directory/fixtures.ts'
import { outcome, verifier } from './netlogon/logon.ts'

vi.mock('node:dns/promises', async (original) => {
  const dns = await original<typeof import('node:dns/promises')>()
  return { ...dns, lookup: vi.fn(dns.lookup) }
})
beforeEach(() => void vi.mocked(lookup).mockReset())

/** The main controller, under a name that the hosts file lacks. */
const ALIAS = { host: 'only-in-dns.corp.test', address: domain.dcAddress }

const SILENCE = expect.stringMatching(/^The name servers do not answer(?!.*spelling)/)

async function dnsWith(...args: Parameters<typeof startDns>) {
  const dns = await startDns(...args)
  onTestFinished(() => dns.stop())
  return dns
}

function resolverOn(dnsServers: string[]) {
  const log = recordingLogger()
  const resolver = new HostResolver({ dnsServers, log, maxAge: 0, maxWaitMs: 60_000 })
  onTestFinished(() => resolver.close())
  return { resolver, log: log.lines }
}

describe.skipIf(!canRun)('resolving a host name', () => {
  it('passes over a silent name server without a thread, and logs that once', async () => {
    const silent = await startSilentDns()
    const dns = await dnsWith([], ['host-record=four.test,127.0.0.4', 'host-record=six.test,::1'])
    const { resolver, log } = resolverOn([silent, dns.address])
    expect([await resolver.resolve('FOUR.test'), await resolver.resolve('six.test')]).toEqual([['127.0.0.4'], ['::1']])
    expect(log).toMatchObject([
      { msg: 'A DNS server failed', nameServer: silent, remedy: expect.stringContaining('port 53') },
    ])
    expect(lookup).not.toHaveBeenCalled()
  })

  it('takes the hosts file before DNS', async () => {
    const dns = await dnsWith([], [`host-record=${domain.dc},localhost,127.9.9.9`])
    const { resolver } = resolverOn([dns.address])
    for (const host of [domain.dc, 'localhost']) expect(await resolver.resolve(host)).toEqual(['127.0.0.1'])
  })

  it('leaves what DNS does not know to the system, one name at a time and each once', async () => {
    const { resolver } = resolverOn([(await dnsWith([])).address])
    let running = 0
    vi.mocked(lookup).mockImplementation(async () => {
      expect(++running).toBe(1)
      await new Promise((resolve) => setTimeout(resolve, 20))
      running--
      return [{ address: '127.0.0.7', family: 4 }]
    })
    const found = await Promise.all(Array.from({ length: 30 }, (_, n) => resolver.resolve(`nis${n % 5}`)))
    expect(found).toEqual(Array(30).fill(['127.0.0.7']))
    expect(lookup).toHaveBeenCalledTimes(5)
  })

  it('keeps the last good address while DNS fails, and forgets that of a name which was removed', async () => {
    const dns = await dnsWith([], ['host-record=wiki.test,127.0.0.4'])
    const { resolver, log } = resolverOn([dns.address])
    await resolver.resolve('wiki.test')
    await dns.stop()
    expect(await resolver.resolve('wiki.test')).toEqual(['127.0.0.4'])
    expect(log).toMatchObject([{ msg: 'DNS failed. The last good addresses stay in use', host: 'wiki.test' }])
    expect(lookup).not.toHaveBeenCalled()

    await dnsWith([], [], dns.address)
    vi.mocked(lookup).mockRejectedValue(new Error('ENOTFOUND'))
    await expect.poll(() => resolver.resolve('wiki.test').catch(String), PATIENCE).toContain('no such name')
  })
})

describe.skipIf(!canRun)('a controller that is known through DNS alone', () => {
  it.each([
    ['found', undefined],
    ['listed', [ALIAS.host]],
  ])('serves every protocol when it is %s and the first name server is silent', async (_, servers) => {
    const dnsServers = [await startSilentDns(), (await dnsWith([ALIAS])).address]
    const options = { servers, dnsServers }
    expect(await outcome(verifier(options))).toBe('alice')
    expect(
      await connectTo(options)
        .ldap()
        .run(async ({ server }) => server),
    ).toBe(ALIAS.host)
    const overTls = (tls) => openDirectory({ ...options, tls: { ca: domain.caFile, ...tls } }).lookup(named('alice'))
    expect(await overTls({ servername: domain.dc })).toMatchObject({ email: alice.email })
    // The certificate is still checked against the name.
    await expect(overTls({})).rejects.toMatchObject({
      code: 'ERR_LDAP_TLS',
      message: expect.stringContaining(ALIAS.host),
    })
    expect(lookup).not.toHaveBeenCalled()
  })

  it.each(['silent', 'without the name'])('is not blamed when DNS is %s', async (fault) => {
    vi.mocked(lookup).mockRejectedValue(new Error('ENOTFOUND'))
    const dnsServers = [fault === 'silent' ? await startSilentDns() : (await dnsWith([])).address]
    const options = { servers: [ALIAS.host], dnsServers, timeout: 300 }
    const detail = expect.stringContaining(`DNS gave no address for ${ALIAS.host}`)
    const remedy = fault === 'silent' ? SILENCE : expect.stringContaining('Check the spelling')
    const error = { code: 'ERR_DC_UNAVAILABLE', message: detail, remedy }
    await expect(connectTo(options).kdc().ticket(`ldap/${domain.dc}`)).rejects.toMatchObject(error)
    const directory = openDirectory(options)
    await expect(directory.lookup(named('alice'))).rejects.toMatchObject(error)
    expect(await directory.check()).toMatchObject([{ ok: false, detail }])
    const log = recordingLogger()
    await connectTo({ ...options, log })
      .netlogon()
      .start()
    await expect.poll(() => log.lines[0], PATIENCE).toMatchObject({ msg: 'DNS failed', detail })
    expect(JSON.stringify(log.lines)).not.toContain('A domain controller failed')
  })

  it.each([
    ['is silent', async () => [await startSilentDns()]],
    ['is not running', async () => [freshAddress()]],
    ['is silent, and the next lacks the domain', async () => [await startSilentDns(), (await dnsWith([])).address]],
  ])('is not said to be misspelt when the name server %s', async (_, start) => {
    const options = { servers: undefined, dnsServers: await start(), timeout: 1000 }
    const error = { message: expect.not.stringContaining('names no domain controller'), remedy: SILENCE }
    const connection = connectTo(options)
    await Promise.all([
      expect(connection.locator.servers()).rejects.toMatchObject({ code: 'ERR_DC_NOT_FOUND', message: SILENCE }),
      expect(connection.kdc().ticket(`ldap/${domain.dc}`)).rejects.toMatchObject(error),
      expect(openDirectory(options).lookup(named('alice'))).rejects.toMatchObject(error),
    ])
  })
})

it.skipIf(!canRun)(
  "a gateway starts and works when the host's first name server and controller are silent, then with no DNS at all",
  { timeout: 180_000 },
  async () => {
    async function startUpstream(address: string, port = 0) {
      // Each request takes a new connection, and so a lookup.
      const server = createServer((_, response) => response.setHeader('connection', 'close').end(address))
      await once(server.listen(port, address), 'listening')
      onTestFinished(() => void server.close())
      return server.address().port
    }
    const port = await startUpstream('127.0.0.21')
    await startUpstream('127.0.0.22', port)
    const dead = await startSilentDns(await startSilentHost())
    const controllers = [
      { host: 'dead.corp.test', address: dead },
      { host: domain.dc, address: domain.dcAddress },
    ]
    const wikiAt = (address: string) => [`host-record=wiki.apps.test,${address},600`]
    let dns = await dnsWith(controllers, wikiAt('127.0.0.21'))
    const folder = newFolder()
    const [hosts, resolvConf] = [join(folder, 'hosts'), join(folder, 'resolv.conf')]
    writeFileSync(hosts, '127.0.0.1 localhost\n')
    // With this time limit, anything that waits for getaddrinfo fails.
    const settings = ['search corp.test apps.test', 'options timeout:30']
    writeFileSync(resolvConf, [`nameserver ${dead}`, `nameserver ${dns.address}`, ...settings, ''].join('\n'))
    const { send, log } = await startGatewayWithMounts({ '/etc/hosts': hosts, '/etc/resolv.conf': resolvConf }, [
      ...['--upstream', `http://wiki:${port}`, '--credentials', await write(provisioned())],
      ...['--role', 'editor=CORP\\Engineering', '--require-role', 'editor'],
    ])
    const byForm = () => send('/auth/login', form({ username: alice.name, password: alice.password }))
    const upstreamFor = async ({ cookie }) => (await send('/', { headers: { cookie } })).text

    for (let post = 0; post < 30; post++) expect(await upstreamFor(await byForm())).toBe('127.0.0.21')
    expect((await ntlmSignIn(send, alice)).status).toBe(200)
    await expect.poll(async () => (await send('/auth/health')).status, PATIENCE).toBe(200)
    expect(log).toContainEqual(expect.objectContaining({ msg: 'A DNS server failed', nameServer: dead }))

    const session = await byForm()
    await dns.stop()
    dns = await dnsWith(controllers, wikiAt('127.0.0.22'), dns.address)
    await expect.poll(() => upstreamFor(session), PATIENCE).toBe('127.0.0.22')

    await dns.stop()
    const kept = expect.objectContaining({ msg: 'DNS failed. The last good addresses stay in use', host: domain.dc })
    const seen: string[] = []
    await vi.waitFor(async () => {
      seen.push(await upstreamFor(await byForm()))
      expect(log).toContainEqual(kept)
    }, PATIENCE)
    seen.push(await upstreamFor(await byForm()), (await ntlmSignIn(send, alice)).text)
    expect(new Set(seen)).toEqual(new Set(['127.0.0.22']))
    expect(log.filter(({ server }) => server === domain.dc)).toEqual([])
  },
)
