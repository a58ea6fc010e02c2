import { inspect } from 'node:util'
import { expect, test, vi } from 'vitest'
import { readDomainOptions } from '../connection/index.ts'
import { netlogon } from './index.ts'

vi.mock('../discovery/ping.ts', () => ({ ping: async () => ({ state: 'refused' }) }))

const good = { domain: 'CORP', realm: 'CORP.TEST', computer: 'WEB1', password: ' top secret ' }

test('names are taken as people type them', () => {
  expect(netlogon({ ...good, domain: ' corp ', realm: 'corp.test.', computer: 'web1$\r\n' }).target).toEqual({
    domain: 'CORP',
    computer: 'WEB1',
    dnsDomain: 'corp.test',
    dnsComputer: 'web1.corp.test',
  })
  const servers = [' DC1.corp.test. ', '\\\\DC2', '[::1]', '127.0.0.2']
  expect(readDomainOptions('test', { ...good, servers }, { ports: false })).toMatchObject({
    servers: ['dc1.corp.test', 'dc2', '::1', '127.0.0.2'],
  })
})

test('the password stays out of a logged verifier', () => {
  expect(inspect(netlogon(good), { depth: 9, showHidden: true })).not.toContain('secret')
})

test.each<[object, string]>([
  [{ server: 'dc1' }, 'no option "server"'],
  [{ domain: '' }, 'domain is missing'],
  [{ domain: 'corp.test' }, 'NetBIOS name'],
  [{ realm: 'DC=corp,DC=test' }, 'DNS name'],
  [{ computer: 'web1.corp.test' }, 'name alone'],
  [{ computer: 'CORP\\WEB1$' }, 'name alone'],
  [{ computer: 'CORP/WEB1$' }, 'name alone'],
  [{ computer: 'A234567890123456' }, 'up to 15'],
  [{ password: undefined }, 'environment variable'],
  [{ password: '\n' }, 'environment variable'],
  [{ servers: [] }, 'Leave it out'],
  [{ servers: 'dc1' }, 'list of strings'],
  [{ servers: ['dc1,dc2'] }, 'one host name'],
  [{ servers: ['dc1:135'] }, 'no port'],
  [{ servers: ['ldaps://dc1'] }, 'one host name'],
  [{ dnsServers: ['ns1.corp.test'] }, 'IP addresses'],
  [{ port: 65_536 }, 'port must be'],
  [{ timeout: '5000' }, 'timeout must be'],
  [{ maxConnections: 1.5 }, 'maxConnections must be'],
])('%j is refused with "%s"', (changes, message) => {
  expect(() => netlogon({ ...good, ...changes })).toThrow(
    expect.objectContaining({ code: 'ERR_CONFIG', message: expect.stringContaining(message) }),
  )
})

test('a password function that fails is reported as such', async () => {
  const verifier = netlogon({ ...good, servers: ['127.0.0.1'], password: () => Promise.reject(new Error('ENOENT')) })
  expect(await verifier.check()).toMatchObject([
    { ok: false, code: 'ERR_NETLOGON_COMPUTER_PASSWORD', detail: expect.stringContaining('ENOENT') },
  ])
})
