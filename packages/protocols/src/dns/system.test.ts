import fc from 'fast-check'
import { expect, it } from 'vitest'
import { addressesInHosts, namesToTry } from './system.ts'

it('reads a hosts file as people save it', () => {
  const text =
    '\uFEFF10.0.0.1\tDC1.corp.test dc1\r\n# 10.0.0.2 dc1\r\n10.0.0.3 dc10 # dc1\r\n  fd00::1 dc1\r\nno-address dc1'
  expect(addressesInHosts(text, 'dc1')).toEqual(['10.0.0.1', 'fd00::1'])
  expect(addressesInHosts(text, 'dc1.corp.test.')).toEqual(['10.0.0.1'])
  expect(addressesInHosts(text, 'corp.test')).toEqual([])
})

it.each([
  ['', 'wiki', ['wiki']],
  ['domain old.test\nsearch a.test b.test # c.test', 'wiki', ['wiki.a.test', 'wiki.b.test', 'wiki']],
  ['search a.test', 'wiki.apps', ['wiki.apps', 'wiki.apps.a.test']],
  ['search a.test\noptions rotate ndots:5', 'wiki.apps', ['wiki.apps.a.test', 'wiki.apps']],
  ['search a.test\noptions ndots:0', 'wiki', ['wiki', 'wiki.a.test']],
  ['search .', 'wiki', ['wiki']],
  ['search a.test', 'wiki.', ['wiki.']],
])('follows the search list of %j for %s', (text, host, names) => {
  expect(namesToTry(text, host)).toEqual(names)
})

it('finds a well-formed line among any others', () => {
  const holds = fc.property(fc.array(fc.string()), fc.ipV4(), fc.domain(), (lines, address, host) => {
    expect(addressesInHosts([...lines, `${address} ${host}`, ...lines].join('\n'), host)).toContain(address)
    expect(namesToTry(lines.join('\n'), host)).toContain(host)
  })
  fc.assert(holds, { seed: 1 })
})
