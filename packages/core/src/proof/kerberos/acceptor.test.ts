import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Oid } from '@integrated-auth/protocols/der'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  type ApReq,
  decodeApReq,
  decodeKerberosToken,
  encodeApReq,
  encodeKerberosToken,
} from '@integrated-auth/protocols/kerberos'
import { randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { parseKeytab, writeKeytab } from '@integrated-auth/protocols/keytab'
import { splitPac } from '@integrated-auth/protocols/pac'
import { decodeNegTokenInit } from '@integrated-auth/protocols/spnego'
import { createForgingRealm, type Forgery } from '@integrated-auth/testing'
import fc from 'fast-check'
import { describe, expect, it, onTestFinished } from 'vitest'
import { hasVectors, vector } from '../../../../../test/support/vectors.ts'
import { memoryStore } from '../../store/index.ts'
import { acceptorFor, refusal, verdict } from './fixtures/acceptor.ts'
import { corpus } from './fixtures/corpus.ts'

const NOW = Date.UTC(2030, 0, 1)
const ALICE = 'alice@EXAMPLE.TEST'
const clock = () => NOW
const realm = createForgingRealm({ clock })
const { keytab } = realm
const token = (forgery: Forgery = {}) => realm.token('alice', { wrapping: 'bare', ...forgery })
const renamed = (components: string[], bytes = keytab) =>
  writeKeytab(parseKeytab(bytes).map((entry) => ({ ...entry, components })))
const merged = (...keytabs: Buffer[]) => writeKeytab(keytabs.flatMap(parseKeytab))
const forService = (components: string[], name = 'EXAMPLE.TEST'): Forgery => ({
  request: (r) => ({ ...r, ticket: { ...r.ticket, service: { nameType: 2, components, realm: name } } }),
})

describe('verdicts', () => {
  it.each(corpus)('$title: $expected', async ({ user, forgery, options, expected }) => {
    const acceptor = await acceptorFor({ keytab, ...options }, clock)
    const attempt = acceptor.accept(realm.token(user ?? 'alice', { wrapping: 'bare', ...forgery(NOW) }))
    expect(await verdict(attempt)).toBe(expected)
    if (expected.startsWith('ERR_'))
      expect((await refusal(attempt)).status).toBe(expected === 'ERR_TOKEN_MALFORMED' ? 400 : 401)
  })

  it('gives the account from the PAC, and the end of the ticket', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    const groupSids = ['S-1-5-21-1-2-3-1105', 'S-1-5-21-7-8-9-1200']
    const user = { name: 'alice', displayName: 'Alice E', sid: 'S-1-5-21-1-2-3-1103', upn: 'a@mail.test', groupSids }
    const result = await acceptor.accept(realm.token(user, { wrapping: 'bare', expiresAt: NOW + 5000 }))
    expect(result.account).toEqual({
      ...user,
      kind: 'person',
      realm: 'EXAMPLE.TEST',
      domain: 'EXAMPLE',
      groupSids: ['S-1-5-21-1-2-3-513', ...groupSids],
    })
    expect(result.expiresAt).toBe(NOW + 5000)
  })

  it("gives a mapped principal the groups of its account without that account's name or domain", async () => {
    const acceptor = await acceptorFor({ keytab, realms: ['MIT.TEST'] }, clock)
    const ticket = { client: { nameType: 1, components: ['bob'], realm: 'MIT.TEST' } }
    const user = { name: 'robert', sid: 'S-1-5-21-1-2-3-1104', upn: 'robert@example.test' }
    expect((await acceptor.accept(realm.token(user, { wrapping: 'bare', ticket }))).account).toStrictEqual({
      ...user,
      kind: 'person',
      name: 'bob',
      realm: 'MIT.TEST',
      groupSids: ['S-1-5-21-1-2-3-513'],
    })
  })

  it('takes nothing from a PAC that the client put in its authenticator', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    let genuine = Buffer.alloc(0)
    token({
      signedPac: (pac) => {
        genuine = Buffer.from(pac)
        return pac
      },
    })
    const { account } = await acceptor.accept(
      token({ pac: false, authenticator: { authorizationData: [{ type: 128, value: genuine }] } }),
    )
    expect(account).toStrictEqual({ name: 'alice', realm: 'EXAMPLE.TEST' })
  })

  it('refuses a second PAC even when the first is genuine', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    let genuine = Buffer.alloc(0)
    token({
      signedPac: (pac) => {
        genuine = Buffer.from(pac)
        return pac
      },
    })
    const ticket = { authorizationData: [{ type: 128, value: genuine }] }
    expect(await verdict(acceptor.accept(token({ ticket, pac: false })))).toBe(ALICE)
    expect(await verdict(acceptor.accept(token({ ticket })))).toBe('ERR_KRB_PAC_INVALID')
  })

  it('answers only a client that asks, under the OID that it used', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    expect((await acceptor.accept(token({ mutual: false }))).responseToken).toBeUndefined()
    const { responseToken } = await acceptor.accept(token({ oid: 'microsoft' }))
    expect(decodeKerberosToken(responseToken!)).toMatchObject({ kind: 'AP-REP', mechanism: Oid.kerberosMicrosoft })
    const stripped = await acceptor.accept(token({ request: (r) => ({ ...r, options: 0 }) }))
    expect(stripped.responseToken).toBeDefined()
    expect((await refusal(acceptor.accept(responseToken!))).message).toContain('AP-REP in place of a ticket')
  })

  it('shows the channel binding of genuine tokens only, and lets the check refuse', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    const seen: unknown[] = []
    const checks = { channelBinding: (sent?: Buffer) => void seen.push(sent) }
    const channelBinding = Buffer.alloc(16, 7)
    await acceptor.accept(token({ channelBinding }), checks)
    await acceptor.accept(token(), checks)
    await refusal(acceptor.accept(token({ channelBinding, serviceKey: randomKey(18) }), checks))
    expect(seen).toEqual([channelBinding, undefined])
    const refuse = () => {
      throw new Error('Another channel')
    }
    await expect(acceptor.accept(token(), { channelBinding: refuse })).rejects.toThrow('Another channel')
  })

  it('allows exactly 5 minutes of skew, and says how large the offset is', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    const at = (offset: number) => acceptor.accept(token({ authenticator: { time: NOW + offset * 1000 } }))
    expect([await verdict(at(300)), await verdict(at(-300))]).toEqual([ALICE, ALICE])
    expect(await refusal(at(301))).toMatchObject({
      message: expect.stringContaining('301 s ahead of'),
      details: { offsetSeconds: 301 },
    })
    expect((await refusal(at(-301))).message).toContain('301 s behind')
  })
})

describe('replays', () => {
  it('lets one of twenty simultaneous copies in', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    const copy = token()
    const verdicts = await Promise.all(Array.from({ length: 20 }, () => verdict(acceptor.accept(copy))))
    expect(verdicts.sort()).toEqual([...Array(19).fill('ERR_KRB_REPLAY'), ALICE])
  })

  it.each<[string, (r: ApReq) => ApReq, string?]>([
    ['the OID', (r) => r, Oid.kerberosMicrosoft],
    ['the options', (r) => ({ ...r, options: 1 })],
    ['the service name', forService(['http', 'LocalHost'], 'example.test').request!],
    ['the key version', (r) => ({ ...r, ticket: { ...r.ticket, encrypted: { ...r.ticket.encrypted, kvno: 9 } } })],
    ["the authenticator's key version", (r) => ({ ...r, authenticator: { ...r.authenticator, kvno: 9 } })],
  ])('is not dodged by editing %s', async (_, edit, mechanism = Oid.kerberos) => {
    const original = token()
    const message = encodeApReq(edit(decodeApReq(decodeKerberosToken(original).message)))
    const edited = encodeKerberosToken({ mechanism, kind: 'AP-REQ', message })
    expect(edited).not.toEqual(original)
    const acceptor = await acceptorFor({ keytab }, clock)
    expect(await verdict(acceptor.accept(edited))).toBe(ALICE)
    expect(await verdict(acceptor.accept(original))).toBe('ERR_KRB_REPLAY')
  })

  it('remembers a token from a fast clock until it is too old, across acceptors that share a store', async () => {
    let now = NOW
    const store = memoryStore()
    const first = await acceptorFor({ keytab }, () => now, store)
    const second = await acceptorFor({ keytab }, () => now, store)
    const copy = token({ authenticator: { time: NOW + 300_000 } })
    expect(await verdict(first.accept(copy))).toBe(ALICE)
    now += 600_000
    expect(await verdict(second.accept(copy))).toBe('ERR_KRB_REPLAY')
    now += 1
    expect(await verdict(second.accept(copy))).toBe('ERR_KRB_CLOCK_SKEW')
  })

  it('tells apart two tokens of the same microsecond', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    for (const _ of [1, 2])
      expect(await verdict(acceptor.accept(token({ authenticator: { microseconds: 1 } })))).toBe(ALICE)
  })

  it('refuses when the store is full, and spends no room on bad tokens', async () => {
    const acceptor = await acceptorFor({ keytab }, clock, memoryStore({ maxReplays: 1 }))
    await refusal(acceptor.accept(token({ authenticator: { checksum: undefined } })))
    expect(await verdict(acceptor.accept(token()))).toBe(ALICE)
    expect(await verdict(acceptor.accept(token()))).toBe('ERR_STORE_FULL')
  })
})

describe('service principals', () => {
  const other = createForgingRealm({ clock, host: 'other' })
  const otherToken = (forgery?: Forgery) => other.token('alice', { wrapping: 'bare', ...forgery })

  it('accepts every HTTP name of the keytab by default, and no other service', async () => {
    const both = await acceptorFor({ keytab: merged(keytab, other.keytab) }, clock)
    expect([await verdict(both.accept(token())), await verdict(both.accept(otherToken()))]).toEqual([ALICE, ALICE])
    const one = await acceptorFor({ keytab: merged(keytab, renamed(['cifs', 'other'], other.keytab)) }, clock)
    expect(await verdict(one.accept(otherToken(forService(['cifs', 'other']))))).toBe('ERR_KRB_UNKNOWN_SPN')
  })

  it.each(['HTTP@localhost', 'HTTP/localhost@EXAMPLE.TEST', ' http/LOCALHOST '])('narrows them to %j', async (name) => {
    const acceptor = await acceptorFor({ keytab: merged(keytab, other.keytab), servicePrincipals: [name] }, clock)
    expect(await verdict(acceptor.accept(token()))).toBe(ALICE)
    expect((await refusal(acceptor.accept(otherToken()))).remedy).toContain('kerberos.servicePrincipals')
    expect(await verdict(acceptor.accept(otherToken(forService(['HTTP', 'localhost']))))).toBe('ERR_KRB_DECRYPT_FAILED')
  })

  it("lets an account's keys stand for its HTTP names", async () => {
    const acceptor = await acceptorFor({ keytab: renamed(['WEB1$']) }, clock)
    const names = [
      forService(['HTTP', 'any']),
      forService(['WEB1$']),
      forService(['cifs', 'any']),
      forService(['HTTP', 'any'], 'OTHER.TEST'),
    ]
    const verdicts = await Promise.all(names.map((forgery) => verdict(acceptor.accept(token(forgery)))))
    expect(verdicts).toEqual([ALICE, ALICE, 'ERR_KRB_UNKNOWN_SPN', 'ERR_KRB_UNKNOWN_SPN'])
    const narrowed = await acceptorFor({ keytab: renamed(['WEB1$']), servicePrincipals: ['HTTP@localhost'] }, clock)
    expect(await verdict(narrowed.accept(token()))).toBe(ALICE)
    expect(await verdict(narrowed.accept(token(names[0])))).toBe('ERR_KRB_UNKNOWN_SPN')
  })

  it("lets one realm's key vouch for another realm's users only when that realm is listed", async () => {
    const partner = createForgingRealm({ clock, realm: 'PARTNER.TEST' })
    const both = merged(keytab, partner.keytab)
    const ticket = { client: { nameType: 1, components: ['alice'], realm: 'EXAMPLE.TEST' } }
    const crossed = partner.token('alice', { wrapping: 'bare', ticket })
    const acceptor = await acceptorFor({ keytab: both }, clock)
    expect(await verdict(acceptor.accept(token()))).toBe(ALICE)
    expect(await verdict(acceptor.accept(partner.token('bob', { wrapping: 'bare' })))).toBe('bob@PARTNER.TEST')
    expect(await verdict(acceptor.accept(crossed))).toBe('ERR_KRB_FOREIGN_REALM')
    const listed = await acceptorFor({ keytab: both, realms: ['EXAMPLE.TEST', 'PARTNER.TEST'] }, clock)
    expect(await verdict(listed.accept(crossed))).toBe(ALICE)
  })

  it('keeps a hostile service name short and on one line', async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    const error = await refusal(acceptor.accept(token(forService(['HTTP', 'x\r\n'.repeat(600)]))))
    expect(error.message + error.remedy).toMatch(/^[^\r\n]{100,1200}$/)
  })

  it('finds the right version among more keys than it tries', async () => {
    const entry = parseKeytab(keytab).find(({ enctype }) => enctype === 18)!
    const newer = Array.from({ length: 20 }, (_, n) => ({ ...entry, kvno: 10 + n, key: randomKey(18).bytes }))
    const acceptor = await acceptorFor({ keytab: writeKeytab([...newer, entry]) }, clock)
    expect(await verdict(acceptor.accept(token()))).toBe(ALICE)
  })

  it('takes a replaced keytab with the first ticket that needs it', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'acceptor-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const path = join(folder, 'http.keytab')
    writeFileSync(path, keytab)
    const acceptor = await acceptorFor({ keytab: path }, clock)
    expect(await verdict(acceptor.accept(otherToken()))).toBe('ERR_KRB_UNKNOWN_SPN')
    writeFileSync(`${path}.new`, other.keytab)
    renameSync(`${path}.new`, path)
    expect(await verdict(acceptor.accept(otherToken()))).toBe(ALICE)
  })
})

describe('options', () => {
  const rc4Only = writeKeytab(parseKeytab(keytab).filter(({ enctype }) => enctype === 23))

  it.each<[object, string]>([
    [{ realm: 'A' }, 'has no option "realm"'],
    [{ engine: 'native' }, 'builtin, gssapi'],
    [{ allowRc4: 'false' }, 'true or false'],
    [{ realms: [] }, 'nobody could sign in'],
    [{ realms: 'A.TEST' }, 'must be a list'],
    [{ realms: ['A.TEST,B.TEST'] }, 'an item of its own'],
    [{ servicePrincipals: ['https://localhost'] }, 'Write HTTP/'],
    [{ servicePrincipals: ['HTTP@typo'] }, 'holds only HTTP/localhost@EXAMPLE.TEST'],
    [{ servicePrincipals: ['HTTP/localhost@OTHER.TEST'] }, 'holds only'],
    [{ keytab: renamed(['host', 'a']) }, 'but host/a@EXAMPLE.TEST'],
    [{ keytab: merged(renamed(['alice']), renamed(['WEB1$'])) }, 'single account'],
    [{ keytab: rc4Only }, 'only RC4'],
    [{ engine: 'gssapi', delegation: true }, "needs engine: 'builtin'"],
    [{ engine: 'gssapi' }, 'path of a binary keytab'],
  ])('refuses case %# at once', async (options, message) => {
    expect(await refusal(acceptorFor({ keytab, ...options }))).toMatchObject({
      code: 'ERR_CONFIG',
      message: expect.stringContaining(message),
    })
  })

  it('starts with RC4 keys alone when they are allowed', async () => {
    const acceptor = await acceptorFor({ keytab: rc4Only, allowRc4: true }, clock)
    expect(await verdict(acceptor.accept(token({ enctype: 23 })))).toBe(ALICE)
  })
})

describe.skipIf(!hasVectors)('a ticket from Active Directory', () => {
  it.each(['aes256-kerberos-data', 'aes256-spnego-data'])('gives the stated values from %s', async (file) => {
    const service = { components: ['HTTP', 'server.test.domain.com'], realm: 'DOMAIN.COM', nameType: 1, timestamp: 0 }
    const keys = writeKeytab([{ ...service, kvno: 5, enctype: 18, key: vector('aes256-key-data') }])
    const sent = file.includes('spnego') ? decodeNegTokenInit(vector(file)).mechToken! : vector(file)
    const acceptor = await acceptorFor({ keytab: keys }, () => Date.parse('2009-01-09T17:29:12Z'))
    const { account, expiresAt } = await acceptor.accept(sent)
    const sid = (rid: number) => `S-1-5-21-4028881986-3284141023-698984075-${rid}`
    const rids = [514, 1104, 513, 516, 515, 520, 512, 521, 518, 519, 498, 572, 571, 1001, 1000, 517, 1103, 553]
    expect(account).toMatchObject({
      name: 'user.test',
      realm: 'DOMAIN.COM',
      domain: 'DOMAIN',
      displayName: 'User Test',
      sid: sid(1106),
    })
    expect(account.groupSids?.toSorted()).toEqual(rids.map(sid).sort())
    expect(expiresAt).toBe(Date.parse('2009-01-10T03:29:12Z'))
    expect(await verdict((await acceptorFor({ keytab: keys })).accept(sent))).toBe('ERR_KRB_TICKET_EXPIRED')
  })
})

describe('damaged input', () => {
  const damage = fc
    .record({
      edits: fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
      cut: fc.option(fc.nat(), { freq: 2 }),
    })
    .map(({ edits, cut }) => (bytes: Buffer) => {
      const copy = Buffer.from(bytes)
      for (const [at, value] of edits) copy[at % copy.length] = value
      return cut !== null && cut % 4 === 0 ? copy.subarray(0, cut % copy.length) : copy
    })
  type Damage = (bytes: Buffer) => Buffer

  it.each<[string, (change: Damage) => Buffer]>([
    [
      'ticket',
      (change) => token({ pac: false, plaintext: (part, bytes) => (part === 'ticket' ? change(bytes) : bytes) }),
    ],
    ['authenticator', (change) => token({ plaintext: (part, bytes) => (part === 'ticket' ? bytes : change(bytes)) })],
    ['PAC', (change) => token({ signedPac: change })],
    ...[0, 1, 2].map((index): [string, (change: Damage) => Buffer] => [
      `signed PAC buffer ${index}`,
      (change) =>
        token({ pac: (all) => all.map((old, at) => (at === index ? { ...old, data: change(old.data) } : old)) }),
    ]),
    ['token', (change) => change(token())],
  ])('a damaged %s is let in or gets 400 or 401', async (_, make) => {
    const acceptor = await acceptorFor({ keytab, delegation: true }, clock)
    let refused = 0
    await fc.assert(
      fc.asyncProperty(damage, async (change) => {
        await acceptor.accept(make(change)).catch((error) => {
          refused++
          expect(error).toBeInstanceOf(AuthError)
          expect([400, 401]).toContain(error.status)
        })
      }),
      { numRuns: 400 },
    )
    expect(refused).toBeGreaterThan(40)
  })

  it("refuses a change to any byte of a PAC but the KDC's signature", async () => {
    const acceptor = await acceptorFor({ keytab }, clock)
    let length = 0
    let kdcSignature = 0
    token({
      signedPac(pac) {
        length = pac.length
        kdcSignature = splitPac(pac).get(7)!.byteOffset - pac.byteOffset + 4
        return pac
      },
    })
    const passed: number[] = []
    for (let at = 0; at < length; at++) {
      const signedPac = (pac: Buffer) => pac.fill(pac[at]! ^ 0x10, at, at + 1)
      if ((await verdict(acceptor.accept(token({ signedPac })))) !== 'ERR_KRB_PAC_INVALID') passed.push(at)
    }
    expect(passed).toEqual(Array.from({ length: 12 }, (_, n) => kdcSignature + n))
  })
})
