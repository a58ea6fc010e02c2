import { randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { writeKeytab } from '@integrated-auth/protocols/keytab'
import { encodeType1, encodeType3, NtlmFlag } from '@integrated-auth/protocols/ntlm'
import { encodeNegTokenInit, Oid } from '@integrated-auth/protocols/spnego'
import { createForgingRealm } from '@integrated-auth/testing'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { runCommand } from '../../../../test/support/command.ts'
import { hasVectors, vector } from '../../../../test/support/vectors.ts'
import { findTokens } from './pasted.ts'

const realm = createForgingRealm()
const keytab = realm.keytab.toString('base64')
const type1 = encodeType1({ flags: NtlmFlag.UNICODE })
const type3 = (fields) => encodeType3({ flags: NtlmFlag.UNICODE, ntResponse: Buffer.alloc(24, 0xfb), ...fields })
const decode = (input, ...args) => runCommand(['decode', ...args], { input })
const first = async (input, ...args) => (await decode(input, '--json', ...args)).json.tokens[0]

// Three lengths of each, so that the base64 ends with no, one and two padding characters.
describe.each([
  ...['a', 'ab', 'abc'].map((user) => ['NTLM', type3({ user })]),
  ...[200, 201, 202].map((length) => [
    'Negotiate',
    encodeNegTokenInit({ mechTypes: [Oid.ntlm], mechToken: Buffer.alloc(length, 0xfb) }),
  ]),
])('pasted %s token %#', (scheme, token) => {
  const base64 = token.toString('base64')
  const header = `Authorization: ${scheme} ${base64}`
  const wrap = (separator) => header.replace(/.{50}/g, (line) => line + separator)

  it.each([
    ['bare', base64],
    ['as raw bytes', token],
    ['in hex', token.toString('hex').replace(/../g, '$& ')],
    ['in typographic quotes', `\u201c${header}\u201d`],
    ['wrapped', wrap('\r\n    ')],
    ['wrapped in a mail reply', `> ${wrap('\n> ')}`],
    ['wrapped for a shell', wrap('\\\n')],
    ['in a curl command', `curl -H '${header}' https://app.corp.test/`],
    [
      'in a curl trace',
      `* Server auth using ${scheme} with user ''\n> GET / HTTP/1.1\n> ${header}\r\n> User-Agent: curl\n`,
    ],
    ['before a cookie', `${header}\nCookie: id=oQcwBaADCgEA`],
    [
      'in a JSON log',
      JSON.stringify({ authorization: `${scheme} ${base64}` })
        .replaceAll('/', '\\/')
        .replaceAll('+', '\\u002B'),
    ],
    ['URL-encoded', encodeURIComponent(`${scheme} ${base64}`)],
    ['with colours', `\x1b[1mauthorization\x1b[0m: ${scheme.toLowerCase()} \x1b[32m${base64}\x1b[0m`],
    ['in a UTF-16 file', Buffer.from(`\uFEFF${wrap('\r\n')}\r\n`, 'utf16le')],
    ['in a legacy code page', Buffer.from(`Jürgen's header:\n${header}`, 'latin1')],
  ])('is found %s', (_, input) => {
    expect(findTokens(Buffer.from(input)).map(({ bytes }) => bytes)).toEqual([token])
  })

  it('is found twice on two lines', () => {
    for (const line of [base64, `${scheme} ${base64}`]) {
      expect(findTokens(Buffer.from(`${line}\n${line}`)).map(({ bytes }) => bytes)).toEqual([token, token])
    }
  })
})

it.each([
  ['', 'is empty'],
  ['< WWW-Authenticate: Negotiate\r\n', 'has no token'],
  ['Authorization: Basic Ym9iOmh1bnRlcjI=', 'holds Basic authentication'],
  ['YES, or no', 'no Negotiate or NTLM token'],
  [`NTLM ${type1.toString('base64')}\n`.repeat(33), 'more than 32 tokens'],
])('explains input %# that it cannot use', async (input, message) => {
  expect(await decode(input)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) })
})

it('takes a header as unquoted arguments, and points out a fallback to NTLM', async () => {
  const notes = async (scheme) => (await first('', 'Authorization:', scheme, type1.toString('base64'))).notes
  expect(await notes('Negotiate')).toEqual([expect.stringContaining('no Kerberos ticket')])
  expect(await notes('NTLM')).toEqual([])
})

it('hides responses and session keys unless asked', async () => {
  const sessionKey = randomKey(18)
  for (const [token, hidden] of [
    [type3({}), 'fb'.repeat(24)],
    [realm.token('alice', { sessionKey }), sessionKey.bytes.toString('hex')],
  ]) {
    expect((await decode(token, '--keytab', keytab)).stdout).not.toContain(hidden)
    expect((await decode(token, '--keytab', keytab, '--json')).stdout).not.toContain(hidden)
    expect((await decode(token, '--keytab', keytab, '--show-secrets')).stdout).toContain(hidden)
  }
})

it('prints no control character from a token, and loses none in JSON', async () => {
  const user = 'a\x1b[2J\r\nok\x9b\x7f\u202e\u2028\u{e0041}'
  const { stdout } = await decode(type3({ user }))
  expect(stdout).toContain('user: a\\u001b[2J\\u000d\\u000aok\\u009b\\u007f\\u202e\\u2028\\udb40\\udc41\n')
  const asJson = await decode(type3({ user }), '--json')
  expect(asJson.stdout).toMatch(/^[ -~\n]+$/)
  expect(asJson.json.tokens[0].token.user).toBe(user)
})

describe('with a keytab', () => {
  const serviceKey = randomKey(18)
  const relabel = (ticket) => (request) => ({ ...request, ticket: { ...request.ticket, ...ticket(request.ticket) } })
  const otherHost = relabel(({ service }) => ({ service: { ...service, components: ['HTTP', 'other'] } }))
  const nextVersion = relabel(({ encrypted }) => ({ encrypted: { ...encrypted, kvno: 3 } }))

  it.each([
    [[], {}],
    [['ERR_KRB_DECRYPT_FAILED'], { serviceKey }],
    [['ERR_KRB_KVNO_MISMATCH'], { serviceKey, request: nextVersion }],
    [['ERR_KRB_UNKNOWN_SPN'], { serviceKey, request: otherHost }],
    [['ERR_KRB_PAC_INVALID'], { signedPac: (pac) => pac.fill(1, 200, 204) }],
  ])('finds %j', async (codes, forgery) => {
    const { status, json } = await decode(realm.authorization('alice', forgery), '--keytab', keytab, '--json')
    expect([status, json.tokens[0].problems.map(({ code }) => code)]).toEqual([codes.length, codes])
  })

  it.each([
    ['expired at', { expiresAt: 1000 }],
    ['lists no groups', { pac: false }],
    ['under another name only', { request: otherHost }],
    ['without allowRc4', { enctype: 23 }],
  ])('notes: %s', async (note, forgery) => {
    const { notes } = await first(realm.authorization('alice', forgery), '--keytab', keytab)
    expect(notes).toEqual([expect.stringContaining(note)])
  })

  it('reports any damage as a problem with a code', async () => {
    const edit = fc.tuple(fc.nat(), fc.nat(255))
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom('outer', 'ticket', 'authenticator', 'ntlm'),
        edit,
        async (where, [at, value]) => {
          const damage = (bytes) => bytes.fill(value, 20 + (at % (bytes.length - 20)), 21 + (at % (bytes.length - 20)))
          const token = realm.token('alice', { plaintext: (part, bytes) => (part === where ? damage(bytes) : bytes) })
          const sent = where === 'ntlm' ? damage(type3({ user: 'bob' })) : where === 'outer' ? damage(token) : token
          const { json } = await decode(sent.toString('hex'), '--keytab', keytab, '--json')
          expect(json.error).toBeUndefined()
        },
      ),
    )
    const truncated = await first(realm.authorization('alice').slice(0, 400))
    expect(truncated.problems).toMatchObject([{ code: 'ERR_TOKEN_MALFORMED' }])
  })
})

describe.skipIf(!hasVectors)('tokens of other implementations', () => {
  it("shows the user and groups in Active Directory's ticket", async () => {
    const entry = { realm: 'DOMAIN.COM', components: ['HTTP', 'server.test.domain.com'], nameType: 1, timestamp: 0 }
    const keys = writeKeytab([{ ...entry, kvno: 5, enctype: 18, key: vector('aes256-key-data') }])
    const { token } = (await first(vector('aes256-spnego-data'), '--keytab', keys.toString('base64'))).token
    const sid = 'S-1-5-21-4028881986-3284141023-698984075'
    expect(token).toMatchObject({
      ticket: { client: 'user.test@DOMAIN.COM', ends: '2009-01-10T03:29:12Z' },
      authenticator: { time: '2009-01-09T17:29:12Z' },
      pac: { displayName: 'User Test', domain: 'DOMAIN', sid: `${sid}-1106` },
    })
    const rids = [514, 1104, 513, 516, 515, 520, 512, 521, 518, 519, 498, 572, 571, 1001, 1000, 517, 1103, 553]
    expect(token.pac.groupSids.toSorted()).toEqual(rids.map((rid) => `${sid}-${rid}`).toSorted())
  })

  it.each([
    ['ntlm_negotiate', { type: 'NTLM Type 1 (negotiate)' }],
    ['ntlm_challenge', { serverChallenge: 'e4101014cf8a90be' }],
    ['ntlm_authenticate', { user: 'vagrant-domain@DOMAIN.LOCAL', ntResponse: '(252 bytes, hidden)' }],
    ['initial_context_token_neg_token_init', { type: 'SPNEGO NegTokenInit' }],
    ['initial_context_token_neg_token_init2', { type: 'SPNEGO NegTokenInit2' }],
    ['neg_token_resp', { type: 'SPNEGO NegTokenResp' }],
  ])('explains %s', async (name, token) => {
    expect(await first(vector(name).toString('base64'))).toMatchObject({ token, problems: [] })
  })
})
