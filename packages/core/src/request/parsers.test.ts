import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { decodeBasic, decodeToken } from './authorization-header.ts'
import { Cookies } from './cookies.ts'
import { link, localTarget } from './links.ts'
import type { RequestInfo } from './types.ts'

const from = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 })

describe('parsers of the HTTP layer', () => {
  it('keep a redirect on the site, as a browser would resolve it', () => {
    const property = fc.property(
      from('/', '\\', '.', '..', '%2e', '\t', '\n', ' ', '@', ':', '?', '#', 'evil.test', 'ü'),
      (tail) => {
        const target = localTarget(`/${tail}`)
        fc.pre(target !== undefined)
        expect(new URL(target!, 'https://app.test/a/b').origin).toBe('https://app.test')
        expect(target).toMatch(/^[ -~]+$/)
      },
    )
    fc.assert(property, { numRuns: 2000 })
  })

  it('write links that hold no markup', () => {
    const hostile = from('/', '"', "'", '<', '>', '&', ' ', '`', 'a', '?')
    fc.assert(fc.property(hostile, hostile, (path, next) => !/["'<>& ]/.test(link(`/${path}`, next))))
  })

  it('find a cookie by its whole name only', () => {
    const { session } = new Cookies('id')
    const pairs = fc.array(
      fc.tuple(fc.constantFrom('id', 'xid', 'id2', 'ID', '__Host-id', ''), from('a', '=', 'id=', '.')),
      { maxLength: 4 },
    )
    const property = fc.property(pairs, fc.constantFrom(';', '; ', ' ;  '), (cookies, separator) => {
      const cookie = cookies.map((pair) => pair.join('=')).join(separator)
      const expected = cookies.filter(([name]) => name === 'id').map(([, value]) => value)
      expect(session.read({ headers: { cookie }, secure: false } as RequestInfo)).toEqual(expected)
    })
    fc.assert(property)
  })

  it('read base64 with or without its padding', () => {
    const property = fc.property(fc.uint8Array({ minLength: 1 }), (bytes) => {
      const base64 = Buffer.from(bytes).toString('base64')
      for (const text of [base64, base64.replace(/=+$/, '')]) expect(decodeToken(text).equals(bytes)).toBe(true)
    })
    fc.assert(property)
  })

  it('refuse Basic credentials with no colon', () => {
    expect(() => decodeBasic(btoa('alice'))).toThrow('no colon')
    expect(decodeBasic(btoa('alice:'))).toEqual({ username: 'alice', password: '' })
  })

  it.each(['utf8', 'latin1'] as const)('read Basic credentials in %s, with colons in the password', (encoding) => {
    const base64 = Buffer.from('jürgen:a:ß', encoding).toString('base64')
    expect(decodeBasic(base64)).toEqual({ username: 'jürgen', password: 'a:ß' })
  })
})
