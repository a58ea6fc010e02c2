import { Resolver } from 'node:dns/promises'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { DomainConnection } from '../connection/index.ts'
import { LdapServers } from './servers.ts'
import { ldapSettings, readLdapTls } from './settings.ts'

vi.mock('../discovery/ping.ts', () => ({ ping: async () => ({ state: 'refused' }) }))

/** What the health check says when DNS gives these hosts. The probe connects to none of them. */
function checkWith(hosts: string[], options = {}) {
  const records = hosts.map((name, priority) => ({ name, priority, port: 389, weight: 0 }))
  const dns = vi.spyOn(Resolver.prototype, 'resolveSrv').mockResolvedValue(records)
  onTestFinished(() => dns.mockRestore())
  const settings = ldapSettings(new DomainConnection({ realm: 'CORP.TEST' }), readLdapTls('test', options))
  return new LdapServers(settings, async () => {}).check()
}

describe('LDAP servers from DNS', () => {
  it('are only those under the realm', async () => {
    const hosts = ['evil.test', 'evilcorp.test', 'dc1.corp.test.evil.test', 'DC1.corp.test.']
    expect(await checkWith(hosts)).toEqual([{ name: 'ldap dc1.corp.test', ok: true }])
    expect(await checkWith(['evil.test'])).toMatchObject([{ ok: false, code: 'ERR_DC_NOT_FOUND' }])
  })

  it('are none when the record says that the service is not offered', async () => {
    expect(await checkWith(['.', 'dc1.corp.test'])).toEqual([{ name: 'ldap dc1.corp.test', ok: true }])
    expect(await checkWith(['.'])).toMatchObject([
      { code: 'ERR_DC_NOT_FOUND', detail: expect.stringContaining('names no host') },
    ])
  })

  it('may have any name when the certificate must have a given one', async () => {
    expect(await checkWith(['dc1.other.test'], { tls: { servername: 'corp.test' } })).toMatchObject([{ ok: true }])
  })
})
