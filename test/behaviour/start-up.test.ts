import { AuthCore } from '@integrated-auth/core'
import { describe, expect, it } from 'vitest'
import { accounts, adapters, SECRET, startApp } from '../support/app.ts'

const naming = (sidOf: () => Promise<string>) => ({
  directory: { lookup: async () => undefined, sidOf },
  roles: { editor: ['CORP\\Group'] },
})

const cases: [string, object, RegExp][] = [
  ['a missing secret', { session: { secret: undefined } }, /session\.secret is missing.*openssl rand/],
  ['a short secret', { session: { secret: `short${' '.repeat(40)}` } }, /5 bytes and needs at least 32/],
  ['a short secret in a list', { session: { secret: [SECRET, 'old'] } }, /session\.secret\[1\]/],
  ['an empty list of secrets', { session: { secret: [] } }, /empty list/],
  ['a timeout as text', { session: { idleTimeout: '20m' } }, /idleTimeout must be a number/],
  ['a lifetime over a year', { session: { maxAge: 4e10 } }, /a year at most/],
  ['a clock that gives no time', { clock: () => undefined }, /epoch milliseconds/],
  ['a cookie name that is none', { session: { cookieName: 'a; Domain=x' } }, /cookieName/],
  ['NTLM without a verifier', { ntlm: {} }, /ntlm\.verifier is missing.*netlogon/],
  ['a verifier that was not called', { ntlm: { verifier: accounts } }, /ntlm\.verifier is missing/],
  ['"false" as text', { ntlm: { verifier: accounts(), allowV1: 'false' } }, /allowV1 must be true or false/],
  ['no mechanism', { ntlm: undefined, kerberos: undefined }, /Nobody could sign in/],
  ['a missing keytab', { kerberos: { keytab: 'no-such.keytab' } }, /no-such\.keytab/],
  ['a file that is no keytab', { kerberos: { keytab: import.meta.filename } }, /not a keytab/],
  ['a misspelt option', { chanelBinding: 'required' }, /no option "chanelBinding"/],
  ['an unknown binding mode', { channelBinding: 'require' }, /off, when-present, required/],
  ['a certificate that is none', { channelBinding: { certificates: [import.meta.filename] } }, /certificates\[0\]/],
  ['a certificate outside a list', { channelBinding: { certificates: 'a.pem' } }, /certificates must be a list/],
  [
    'channel binding with gssapi',
    { channelBinding: 'required', kerberos: { keytab: 'x', engine: 'gssapi' } },
    /gssapi engine cannot/,
  ],
  ['roles as a list', { roles: [] }, /roles must be an object/],
  ['a group name without a directory', { roles: { editor: ['CORP\\Engineering'] } }, /Add directory/],
  ['a group name that lost its backslash', { roles: { editor: ['CORPEngineering'] } }, /backslash twice/],
  ['a BUILTIN group', naming(async () => 'S-1-5-32-544'), /is a BUILTIN group/],
  ['a group that cannot be looked up', naming(() => Promise.reject(new Error('down'))), /cannot be looked up: down/],
  ['Basic with nothing to check it', { ntlm: undefined, fallback: { basic: true } }, /something to check passwords/],
  ['a wildcard origin', { trustedOrigins: ['https://*.corp.test'] }, /no path or wildcard/],
  ['a prefix that is no path', { prefix: '//evil.test' }, /prefix must be a path/],
  ['forward auth with nothing to emit', { forwardAuth: {} }, /forwardAuth\.emit must be a function/],
  ['a store that is none', { store: {} }, /store has no add/],
]

describe.each(adapters)('start-up on %s', (adapter) => {
  it.each(cases)('fails for %s, and says what to change', async (_, options, message) => {
    await expect(startApp(adapter, options)).rejects.toMatchObject({
      name: 'AuthError',
      message: expect.stringMatching(message),
    })
  })
})

describe('proxy mode', () => {
  const create = async (options: object) => new AuthCore({ ntlm: { verifier: accounts() }, ...options }).close()

  it('is the only one that needs no session option', async () => {
    await create({ proxy: true })
    await expect(create({})).rejects.toThrow(/session\.secret is missing.*openssl rand/)
  })

  it('does not go with forward auth', async () => {
    const options = { session: { secret: SECRET }, forwardAuth: { emit: () => ({}) } }
    await create(options)
    await expect(create({ ...options, proxy: true })).rejects.toThrow('drop forwardAuth')
  })
})
