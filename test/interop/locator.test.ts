import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { Locator, type LocatorOptions } from '../../packages/domain/src/discovery/index.ts'
import { type DnsController, startDns } from '../domain/dns.ts'
import { type Controller, domain, hasDomain, startSpareDc } from '../domain/index.ts'
import { startFirewall, startSilentHost } from '../domain/silent.ts'
import { startApp } from '../support/app.ts'
import { has } from '../support/programs.ts'
import { connectTo, named, openDirectory } from './directory/fixtures.ts'
import { outcome, verifier, warningsOf } from './netlogon/logon.ts'

const PORT = 50135
const main = { host: domain.dc, address: domain.dcAddress }

function locate(options: Partial<LocatorOptions> = {}) {
  const locator = new Locator({ realm: domain.realm, timeout: 30_000, ...options })
  onTestFinished(() => locator.close())
  return locator
}

async function dnsOf(controllers: DnsController[], more?: string[]) {
  const dns = await startDns(controllers, more)
  onTestFinished(() => dns.stop())
  return [dns.address]
}

const silentOnes = (count: number) =>
  Promise.all(
    Array.from({ length: count }, async (_, n) => ({ host: `far${n}.corp.test`, address: await startSilentHost() })),
  )

describe.skipIf(!hasDomain || !has('dnsmasq'))('finding domain controllers', () => {
  let spare: Controller
  beforeAll(async () => {
    spare = await startSpareDc({ options: { 'rpc server port:netlogon': `${PORT}` } })
  })
  afterAll(() => spare?.dispose())

  it("learns the names from Samba's DNS server and its answer to a ping", async () => {
    const locator = locate()
    expect(await locator.controller({ writable: true })).toEqual({
      server: domain.dc,
      host: domain.dc,
      computer: 'DC1',
      realm: domain.realm,
      domain: domain.name,
      site: domain.site,
      clientSite: domain.site,
      writable: true,
      paused: false,
      samba: true,
    })
    expect([locator.site, locator.domain]).toEqual([domain.site, domain.name])
  })

  it('names the record that is missing, and a server of another domain is no controller', async () => {
    await expect(locate({ realm: 'OTHER.TEST' }).servers()).rejects.toMatchObject({
      code: 'ERR_DC_NOT_FOUND',
      message: expect.stringContaining('_ldap._tcp.dc._msdcs.other.test'),
    })
    await expect(locate({ realm: 'OTHER.TEST', servers: [domain.dc] }).controller()).rejects.toThrow('No controller')
  })

  it('starts ten apps in ten with roles by name, when 79 of 80 controllers are silent', async () => {
    const dnsServers = await dnsOf([...(await silentOnes(79)), main])
    // No silent server is waited for: one would take half of this, and the test would run out of time.
    const options = { servers: undefined, dnsServers, timeout: 600_000 }
    for (let start = 0; start < 10; start++) {
      const ntlm = verifier(options)
      const directory = openDirectory(options)
      await startApp('fastify', { ntlm: { verifier: ntlm }, directory, roles: { editor: ['CORP\\Engineering'] } })
      expect(await outcome(ntlm)).toBe('alice')
      expect(await ntlm.check()).toMatchObject([{ name: `netlogon ${domain.dc}`, ok: true }])
    }
  })

  it('serves Kerberos, LDAP and Netlogon from one list, and all three leave a controller that one found dead', async () => {
    const connection = connectTo({
      dnsServers: await dnsOf([...(await silentOnes(9)), spare, { ...main, priority: 1 }]),
    })
    const { realm, locator } = connection
    const [ldap, ntlm] = [connection.ldap(), connection.netlogon()]
    onTestFinished(() => spare.start())
    const ldapServer = () => ldap.run(async ({ server }) => server)
    await expect.poll(async () => (await locator.servers())[0], { timeout: 20_000 }).toBe(spare.host)
    expect([await ldapServer(), await outcome(ntlm)]).toEqual([spare.host, 'alice'])

    await spare.stop()
    expect(await outcome(ntlm)).toBe('alice')
    expect((await locator.find(realm, AbortSignal.timeout(30_000)))[0]).toBe(domain.dc)
    expect(await ldapServer()).toBe(domain.dc)
  })

  it('prefers the site that a controller names, or the given one, though DNS lists it for that site alone', async () => {
    const branch = (site: string) => [
      `srv-host=_ldap._tcp.${site}._sites.dc._msdcs.corp.test,${spare.host},389,5,100`,
      `host-record=${spare.host},${spare.address}`,
    ]
    const elsewhere = [{ ...main, site: 'Hub' }]
    const learnt = locate({ dnsServers: await dnsOf(elsewhere, branch(domain.site)) })
    const dnsServers = await dnsOf(elsewhere, branch('Branch'))
    for (const locator of [learnt, locate({ dnsServers, site: 'Branch' })]) {
      await expect.poll(() => locator.servers(), { timeout: 20_000 }).toEqual([spare.host, domain.dc])
    }
    expect(await locate({ dnsServers }).servers()).toEqual([domain.dc])
  })

  it('passes over listed servers that are silent, and says so', async () => {
    const silent = (await silentOnes(5)).map(({ address }) => address)
    const ntlm = verifier({ servers: [...silent, domain.dc], timeout: 600_000 })
    const warnings = await warningsOf(ntlm)
    expect(await outcome(ntlm)).toBe('alice')
    expect(warnings.map(({ server }) => server)).toEqual(silent)
  })

  it('pings by TCP where UDP is dropped', async () => {
    const filtered = await startFirewall(spare.address, [389])
    const locator = locate({ servers: [await startSilentHost(), filtered] })
    expect(await locator.controller()).toMatchObject({ server: filtered, computer: 'DC1' })
  })

  it('works where no ping gets through at all', async () => {
    const filtered = await startFirewall(spare.address, [135, PORT, 636])
    const servers = [filtered, await startSilentHost()]
    const directory = openDirectory({ servers, tls: { ca: domain.caFile, servername: domain.dc } })
    const found = await Promise.all([outcome(verifier({ servers })), directory.lookup(named('alice'))])
    expect(found).toMatchObject(['alice', { displayName: 'Alice Example' }])
  })

  it('keeps a relay on a port of its own in its place', async () => {
    const servers = [`${await startSilentHost()}:1636`, domain.dc]
    expect(await locate({ servers }).servers()).toEqual(servers)
  })
})

describe('finding controllers with a silent DNS server', () => {
  async function silentServer() {
    const socket = createSocket('udp4').bind(0, '127.0.0.1')
    onTestFinished(() => void socket.close())
    await once(socket, 'listening')
    return [`127.0.0.1:${socket.address().port}`]
  }

  it('gives up at its time limit', async () => {
    const finding = locate({ dnsServers: await silentServer(), timeout: 50 }).servers()
    await expect(finding).rejects.toThrow('no answer within 50 ms')
  })

  it('ends on close()', async () => {
    const locator = locate({ dnsServers: await silentServer(), timeout: 3_600_000 })
    const finding = locator.servers()
    locator.close()
    await expect(finding).rejects.toMatchObject({ code: 'ERR_DC_NOT_FOUND' })
  })
})
