import { readFileSync } from 'node:fs'
import { activeDirectory, kdcPasswords, ldapDirectory, ldapPassThrough, netlogon } from 'integrated-auth'
import { createFetch } from 'integrated-auth/client'
import { describe, expect, it } from 'vitest'

const file = new URL('../packages/domain/src/credentials/fixtures/credentials-v1.json', import.meta.url)
const stored = JSON.parse(readFileSync(file, 'utf8'))
const realm = 'CORP.TEST'
const password = 'secret'

/** None of these sends anything before it is used. */
const factories = {
  activeDirectory: (options) => activeDirectory({ realm, account: 'APP1$', password, ...options }),
  'a credentials file': (options) => activeDirectory({ credentials: JSON.stringify({ ...stored, ...options }) }),
  netlogon: (options) => netlogon({ realm, computer: 'APP1', password, ...options }),
  ldapDirectory: (options) => ldapDirectory({ realm, username: 'APP1$', password, ...options }),
  'ldapDirectory by Kerberos': (options) =>
    ldapDirectory({ realm, username: 'APP1$', password, kerberos: true, ...options }),
  ldapPassThrough: (options) => ldapPassThrough({ realm, ...options }),
  kdcPasswords: ({ realm, ...options }) => kdcPasswords(realm ? { servers: { [realm]: ['dc1'] } } : options),
  createFetch: (options) => createFetch({ mechanism: 'kerberos', realm, username: 'alice', password, ...options }),
}

describe.each(Object.entries(factories))('%s', (_, make) => {
  it.each([
    { realm: ' corp.test. ' },
    { realm: 'MÜNCHEN.TEST' },
    { realm: 'MY_CORP' },
    { servers: [' DC1.corp.test. ', '\\\\dc2', 'dc.münchen.test', '127.0.0.1', '::1', '[::1]'] },
    { dnsServers: ['127.0.0.1', '127.0.0.1:5353', '::1', '[::1]:53'] },
    { dnsServers: [] },
  ])('takes %j', (options) => {
    expect(() => make(options)).not.toThrow()
  })

  it.each([
    [{ realm: 'CORP..TEST' }, 'DNS name'],
    [{ realm: 'DC=corp,DC=test' }, 'DNS name'],
    [{ servers: ['dc1:99999'] }, 'host name'],
    [{ servers: ['dc1:0'] }, 'host name'],
    [{ servers: ['ldap://dc1'] }, 'host name'],
    [{ dnsServers: ['127.0.0.1:99999'] }, 'IP addresses'],
    [{ dnsServers: ['127.0.0.1:0'] }, 'IP addresses'],
    [{ dnsServers: ['ns1.corp.test'] }, 'IP addresses'],
  ])('refuses %j', (options, text) => {
    expect(() => make(options)).toThrow(text)
  })
})
