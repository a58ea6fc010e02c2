import { expect, it } from 'vitest'
import { sameSignIn, sameToken, type TokenFields, TokenSigner, UNBOUND } from './token.ts'

const signer = new TokenSigner([Buffer.alloc(32, 1)], 'name')
const times = { authenticatedAt: 1000, expiresAt: 9000, issuedAt: 1000 }
const fields: TokenFields = { id: 'A'.repeat(20), mechanism: 'kerberos', ...times, addressTag: UNBOUND, profile: 'AA' }
const token = signer.sign(fields)

it('takes no token with any one character changed, added or cut for a verified one', () => {
  expect([sameToken(signer.sign(fields), token), signer.verify(token)?.fields]).toEqual([true, fields])
  for (let at = 0; at < token.length; at++) {
    // The low byte of this letter is the character that it replaces.
    const lookalike = String.fromCharCode(0x100 + token.charCodeAt(at))
    for (const put of ['', '!', lookalike, token[at].repeat(2)]) {
      const changed = token.slice(0, at) + put + token.slice(at + 1)
      expect([sameToken(changed, token), signer.verify(changed)]).toEqual([false, undefined])
    }
  }
})

it('tells a renewal from a new sign-in that kept the session id', () => {
  expect(sameSignIn(fields, { ...fields, issuedAt: 2000 })).toBe(true)
  for (const change of [{ authenticatedAt: 2000 }, { expiresAt: 8000 }, { mechanism: 'ntlm' }, { profile: 'AB' }]) {
    expect(sameSignIn(fields, { ...fields, ...change })).toBe(false)
  }
})
