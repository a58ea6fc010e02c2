import { describe, expect, it } from 'vitest'
import { ntlmBindRefusal, simpleBindRefusal } from './bind-refusal.ts'

const result = (code: number, data = '0') => ({ code, message: `LdapErr: data ${data}, v4563`, token: undefined })

describe('the refusal of a bind', () => {
  it.each([
    ['525', 'ERR_ACCOUNT_UNKNOWN'],
    ['530', 'ERR_ACCOUNT_RESTRICTED'],
    ['532', 'ERR_PASSWORD_EXPIRED'],
    ['52E', 'ERR_BAD_CREDENTIALS'],
    ['5330', 'ERR_BAD_CREDENTIALS'],
  ])('reads data %s as %s', (data, code) => {
    expect(simpleBindRefusal('dc1', result(49, data)).code).toBe(code)
  })

  it('does not blame the user when a simple bind fails for another reason', () => {
    expect(simpleBindRefusal('dc1', result(51)).status).toBe(503)
  })

  it('reads a demand for channel binding as a configuration fault', () => {
    expect(ntlmBindRefusal('dc1', result(49, '80090346')).code).toBe('ERR_LDAP_PROTECTION_REQUIRED')
  })

  it('gives every refusal of NTLM one status, and 503 only for a busy or unavailable server', () => {
    const codes = Array.from({ length: 128 }, (_, code) => code)
    expect(codes.filter((code) => ntlmBindRefusal('dc1', result(code)).status !== 401)).toEqual([51, 52])
  })
})
