import { encodeType3, NtlmFlag } from '@integrated-auth/protocols/ntlm'
import { encodeNegTokenResp } from '@integrated-auth/protocols/spnego'
import { createForgingRealm } from '@integrated-auth/testing'
import { describe, expect, it } from 'vitest'
import { runCommand } from '../../../../test/support/command.ts'
import { hasVectors, vector } from '../../../../test/support/vectors.ts'
import { DecodeContext } from './context.ts'
import { describeToken } from './token.ts'

const realm = createForgingRealm()
const innermost = (fields) => (fields?.token ? innermost(fields.token) : fields)
const read = (token: Buffer) => {
  const context = new DecodeContext(undefined, false, Date.now())
  return { fields: innermost(describeToken(token, context)), problems: context.problems }
}
const type3 = encodeType3({ flags: NtlmFlag.UNICODE, domain: 'CORP', user: 'bob', ntResponse: Buffer.alloc(200, 1) })
const TICKET = ['service', 'kvno', 'enctype']

describe.each([
  ['a ticket in SPNEGO', realm.token('alice'), TICKET],
  ['a bare ticket', realm.token('alice', { wrapping: 'bare' }), TICKET],
  ...(hasVectors ? [["Active Directory's ticket", vector('aes256-spnego-data'), TICKET] as const] : []),
  ['an NTLM Type 3', type3, ['user', 'domain']],
  ['an NTLM Type 3 in SPNEGO', encodeNegTokenResp({ responseToken: type3 }), ['user', 'domain']],
])('%s, cut at any byte', (_, token, names) => {
  const whole = read(token)

  it('is a problem, shows nothing false, and shows its names once 219 bytes are there', () => {
    expect(whole.problems.map(({ message }) => message).join()).not.toContain('cut')
    for (let length = 4; length < token.length; length++) {
      const { fields, problems } = read(token.subarray(0, length))
      expect(problems).toMatchObject([{ code: 'ERR_TOKEN_MALFORMED' }])
      if (length >= 64) expect(problems[0].message).toContain(`cut short: at least ${token.length - length} of`)
      for (const name of names) {
        expect(whole.fields[name]).toBeDefined()
        if (length >= 219 || fields?.[name] !== undefined) expect(fields[name]).toBe(whole.fields[name])
      }
    }
  })
})

it.each(['', '...', '… 401 12ms', '" [truncated]'])('explains a log line that ends in %j', async (end) => {
  const { service, kvno, enctype } = read(realm.token('alice')).fields
  const { status, stdout } = await runCommand(['decode'], { input: realm.authorization('alice').slice(0, 301) + end })
  expect(status).toBe(1)
  for (const line of [`service: ${service}`, `kvno: ${kvno}`, `enctype: ${enctype}`, 'is cut short']) {
    expect(stdout).toContain(line)
  }
})

it('opens a ticket that is whole, though the authenticator after it is not', async () => {
  const args = ['decode', '--json', '--keytab', realm.keytab.toString('base64')]
  const { json } = await runCommand(args, { input: realm.token('alice').subarray(0, -20) })
  expect(json.tokens[0].token.token.ticket.client).toBe('alice@EXAMPLE.TEST')
  expect(json.tokens[0].problems).toMatchObject([{ message: expect.stringContaining('at least 20 of') }])
})
