import { Resolver } from 'node:dns'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { parseHostPort, parseRealm, readDnsServers } from './index.ts'

const seeded = { seed: 19, numRuns: 500 }
const name = fc
  .array(fc.stringMatching(/^[a-zA-Z0-9_-]{1,12}$/), { minLength: 1, maxLength: 4 })
  .map((l) => l.join('.'))
const port = fc.integer({ min: 1, max: 65_535 })
const pieces = [
  'a',
  'Z',
  'ü',
  'ß',
  '。',
  '1',
  '.',
  ':',
  '::1',
  '[',
  ']',
  '\\',
  ' ',
  '/',
  '%',
  '\u200b',
  '127.0.0.1',
  '53',
]
const anyText = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 }))

it.each([
  ['\\\\DC2', 'dc2', undefined],
  [' DC1.corp.test.:389 ', 'dc1.corp.test', 389],
  ['dc.München.test', 'dc.xn--mnchen-3ya.test', undefined],
  ['::1', '::1', undefined],
  ['[fe80::1%eth0]:88', 'fe80::1%eth0', 88],
])('reads the server %j', (text, host, port) => {
  expect(parseHostPort(text)).toEqual({ host, port })
})

it.each(['', ':88', 'dc:', 'dc :88', 'dc:65536', 'a..b', 'dc1,dc2', 'ldap://dc', '[:::]', 'dc\u200b1'])(
  'refuses the server %j',
  (text) => expect(parseHostPort(text)).toBeUndefined(),
)

it('reads a realm in any letter case, with spaces around it or a last dot, but with no empty label', () => {
  const property = fc.property(name, name, (a, b) => {
    expect(parseRealm(` ${a}.\r\n`)).toBe(a.toUpperCase())
    for (const wrong of [`${a}..${b}`, `.${a}`, `${a} ${b}`, `${a}/${b}`]) expect(parseRealm(wrong)).toBeUndefined()
  })
  fc.assert(property, seeded)
})

it('gives back the host and port that were written, and refuses a port that is too high', () => {
  const property = fc.property(fc.oneof(name, fc.ipV4(), fc.ipV6()), port, (host, port) => {
    const written = host.includes(':') ? `[${host}]` : host
    expect(parseHostPort(host)).toEqual({ host: host.toLowerCase(), port: undefined })
    expect(parseHostPort(`${written}:${port}`)).toEqual({ host: host.toLowerCase(), port })
    expect(parseHostPort(`${written}:${port + 65_535}`)).toBeUndefined()
  })
  fc.assert(property, seeded)
})

it('never throws, and reads its own result unchanged', () => {
  const property = fc.property(anyText, (text) => {
    const [realm, address] = [parseRealm(text), parseHostPort(text)]
    if (realm !== undefined) expect(parseRealm(realm)).toBe(realm)
    if (address !== undefined) expect(parseHostPort(address.host)).toEqual({ host: address.host, port: undefined })
  })
  fc.assert(property, { ...seeded, numRuns: 5000 })
})

it("gives DNS servers that Node's resolver takes, with their port", () => {
  const resolver = new Resolver()
  const property = fc.property(fc.oneof(fc.ipV4(), fc.constant('2001:db8::1')), port, (host, port) => {
    resolver.setServers(readDnsServers('dnsServers', [`[${host}]:${port}`])!)
    expect(parseHostPort(resolver.getServers()[0]!)).toEqual({ host, port: port === 53 ? undefined : port })
  })
  fc.assert(property, seeded)
})
