import { describe, expect, it } from 'vitest'
import { ldapDirectory } from './directory.ts'
import { ldapPassThrough } from './pass-through.ts'

const good = { realm: 'corp.test', username: 'WEB1$', password: 'secret' }
const refusal = (text: string) =>
  expect.objectContaining({ code: 'ERR_CONFIG', message: expect.stringContaining(text) })

describe('the options of ldapDirectory', () => {
  it('takes names, addresses and ports', () => {
    const servers = [' dc1.corp.test ', 'dc2.corp.test.:3269', '127.0.0.1', '::1', '[::1]:636']
    expect(() => ldapDirectory({ ...good, servers, dnsServers: ['127.0.0.1:53', '::1'], cache: false })).not.toThrow()
  })

  it.each([
    [{ realm: undefined }, 'realm is missing'],
    [{ realm: 'DC=corp,DC=test' }, 'DNS name'],
    [{ username: ' ' }, 'username is missing'],
    [{ password: '' }, 'password is missing'],
    [{ password: '\n' }, 'password is missing'],
    [{ password: undefined }, 'password is missing'],
    [{ url: 'ldap://dc1' }, 'no option "url"'],
    [{ servers: [] }, 'servers is empty'],
    [{ servers: 'dc1' }, 'must be a list'],
    [{ servers: ['ldaps://dc1'] }, 'one host name'],
    [{ servers: ['dc1,dc2'] }, 'one host name'],
    [{ servers: ['dc1:70000'] }, 'one host name'],
    [{ dnsServers: ['dns.corp.test'] }, 'IP addresses'],
    [{ startTls: 'false' }, 'true or false'],
    [{ kerberos: 'yes' }, 'true or false'],
    [{ kerberos: true, tls: {} }, 'Remove tls and startTls'],
    [{ kerberos: true, startTls: true }, 'Remove tls and startTls'],
    [{ kerberos: true, servers: ['dc1:636'] }, 'a port for TLS'],
    [{ kerberos: true, username: 'CN=svc,DC=corp,DC=test' }, 'not a DN'],
    [{ timeout: 0 }, 'above zero'],
    [{ tls: false }, 'tls must be an object'],
    [{ tls: { rejectUnauthorized: 0 } }, 'true or false'],
    [{ tls: { ca: '/nonexistent/ca.pem' } }, 'no such file'],
    [{ tls: { ca: Buffer.from('text') } }, 'PEM or DER'],
    [{ tls: { minVersion: 'TLSv9' } }, 'tls is not usable'],
    [{ attributes: ['*'] }, 'must be one name'],
    [{ attributes: ['tokenGroups'] }, 'use groupSids'],
    [{ cache: { size: 1 } }, 'no option "size"'],
  ])('refuses %j', (change, text) => {
    expect(() => ldapDirectory({ ...good, ...change })).toThrow(refusal(text))
  })
})

describe('the options of ldapPassThrough', () => {
  it.each([
    [{ password: 'secret' }, 'no option "password"'],
    [{ maxExchanges: 0 }, 'maxExchanges'],
    [{ exchangeTimeout: '30s' }, 'exchangeTimeout'],
  ])('refuses %j', (change, text) => {
    expect(() => ldapPassThrough({ realm: 'CORP.TEST', ...change })).toThrow(refusal(text))
  })
})
