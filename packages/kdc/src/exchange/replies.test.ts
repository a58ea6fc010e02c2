import { der } from '@integrated-auth/protocols/der'
import { decodeTicket, encodePrincipal, encodeTicket, PaType, TicketFlag } from '@integrated-auth/protocols/kerberos'
import { randomKey, stringToKey } from '@integrated-auth/protocols/kerberos-crypto'
import { describe, expect, it } from 'vitest'
import { type Draft, hasPreauth, LIFE, PASSWORD } from '../fixtures/forging-kdc.ts'
import { outcome, SPN, startPair } from '../fixtures/pair.ts'

const name = (text: string, realm = 'CORP.TEST') => ({ nameType: 1, components: text.split('/'), realm })
const salt = Buffer.from('salt')

describe.each(['AS', 'TGS'])('the reply to the %s request', (kind) => {
  it.each<[string, (honest: Draft) => Partial<Draft>]>([
    ['^issued', () => ({})],
    ['^issued', () => ({ client: name('ALICE', 'corp.test') })],
    ['another request', ({ nonce }) => ({ nonce: nonce ^ 1 })],
    ['for the service HTTP/evil', () => ({ service: name('HTTP/evil') })],
    ['for the service .*@EVIL', ({ service }) => ({ service: { ...service, realm: 'EVIL.TEST' } })],
    ['names another service', () => ({ ticketService: name('HTTP/evil') })],
    ['for the client bob', () => ({ client: name('bob') })],
    ['for the client alice@EVIL', () => ({ client: name('alice', 'EVIL.TEST') })],
    ['session key is .*unasked', () => ({ key: { type: 23, value: Buffer.alloc(16) } })],
    ['BAD_REPLY.*key', () => ({ key: { type: 18, value: Buffer.alloc(3) } })],
    ['not valid yet', () => ({ flags: TicketFlag.invalid })],
    ['not valid yet', ({ startTime }) => ({ startTime: startTime + LIFE / 2 })],
    ['has ended', ({ startTime }) => ({ endTime: startTime })],
    ['has ended', ({ startTime }) => ({ startTime: startTime - LIFE, endTime: startTime - LIFE / 2 })],
    ['longer than was asked', () => ({ endTime: Date.UTC(2100, 0) })],
    ['BAD_REPLY.*not encrypted with', () => ({ replyKey: randomKey(18) })],
  ])('%#: %s', async (expected, forge) => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft, request) => request.kind === kind && Object.assign(draft, forge(draft))
    expect(await outcome(client.ticket(SPN))).toMatch(new RegExp(expected))
  })
})

describe('a reply', () => {
  it.each([
    [name('account'), /^issued/],
    [name('account', 'EVIL.TEST'), /for the client account@EVIL/],
  ])('may resolve a UPN, but only in the realm that was asked: %j', async (resolved, expected) => {
    const { kdc, client } = await startPair({ credentials: { username: 'a@mail.example', password: PASSWORD } })
    kdc.edit = (draft) => Object.assign(draft, { client: resolved })
    expect(await outcome(client.ticket(SPN))).toMatch(expected)
  })

  it('that promises a checksum of the request must have it', async () => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft) => Object.assign(draft, { flags: TicketFlag.encryptedPreauthReply })
    expect(await outcome(client.ticket(SPN))).toMatch(/BAD_REPLY.*checksum of the request is missing/)
  })

  it.each([
    [false, /^ERR_KDC_NO_CIPHER/],
    [true, /^issued/],
  ])('with an RC4 ticket, under allowRc4: %s', async (allowRc4, expected) => {
    const { kdc, client } = await startPair({ allowRc4 })
    kdc.edit = (draft) => Object.assign(draft, { ticketEnctype: 23 })
    expect(await outcome(client.ticket(SPN))).toMatch(expected)
    expect(kdc.requests.map(({ enctypes }) => enctypes.includes(23))).toEqual(Array(3).fill(allowRc4))
  })

  it.each([
    ['bob', /BAD_REPLY.*for the client alice/],
    // An alias is first looked up with a ticket that is made for our session key.
    ['bob@mail.example', /BAD_REPLY.*does not open with our key/],
  ])('from a KDC that ignores S4U is not taken for %s', async (impersonate, refusal) => {
    const { client } = await startPair()
    expect(await outcome(client.ticket(SPN, { impersonate }))).toMatch(refusal)
  })

  it('that refers us to where we were ends the search', async () => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft) => Object.assign(draft, { service: name('krbtgt/CORP.TEST') })
    expect(await outcome(client.ticket(SPN))).toMatch(/^ERR_KDC_WRONG_REALM.*lead nowhere/)
  })

  it('that tells a wrong time twice is not followed again', async () => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft, { kind }) => kind === 'TGS' && Object.assign(draft, { error: { code: 37 }, authTime: 0 })
    expect(await outcome(client.ticket(SPN))).toMatch(/^ERR_KRB_CLOCK_SKEW/)
    expect(kdc.requests).toHaveLength(4)
    kdc.edit = undefined
    expect((await client.ticket(SPN)).clockOffset).toBe(0)
  })
})

describe('a forged hint', () => {
  it.each([
    [[{ enctype: 23 }], 'ERR_KDC_NO_CIPHER'],
    [[{ enctype: 3 }], 'ERR_KDC_NO_CIPHER'],
    [[], 'ERR_KDC_NO_CIPHER'],
    [[{ enctype: 18, salt, iterations: 4095 }], 'ERR_KDC_BAD_REPLY'],
    [[{ enctype: 20, salt, iterations: 4096 }], 'ERR_KDC_BAD_REPLY'],
    [[{ enctype: 18, salt, iterations: 1_000_001 }], 'ERR_KDC_BAD_REPLY'],
    [[{ enctype: 18, salt, iterations: 0 }], 'ERR_KDC_BAD_REPLY'],
    [Array(33).fill({ enctype: 18 }), 'ERR_KDC_BAD_REPLY'],
  ])('%# gets no preauthentication', async (hints, code) => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft) => Object.assign(draft, { hints })
    expect(await outcome(client.ticket(SPN))).toContain(code)
    expect(kdc.preauthCount()).toBe(0)
  })

  it('cannot put a weaker cipher first, while more iterations are followed', async () => {
    const { kdc, client } = await startPair({ allowRc4: true })
    const hints = [{ enctype: 23 }, { enctype: 17, salt }, { enctype: 18, salt, iterations: 5000 }]
    const replyKey = stringToKey(18, PASSWORD, salt, 5000)
    kdc.edit = (draft, { kind }) => kind === 'AS' && Object.assign(draft, { hints, replyKey })
    expect(await outcome(client.ticket(SPN))).toBe('issued')
    const timestamp = kdc.requests.find(hasPreauth)!.padata.find(({ type }) => type === PaType.encryptedTimestamp)!
    expect(timestamp.value.includes(der.field(0, der.integer(18))!)).toBe(true)
  })

  it('in the reply cannot bring RC4 in', async () => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft, { kind }) => kind === 'AS' && Object.assign(draft, { replyKey: stringToKey(23, PASSWORD, '') })
    expect(await outcome(client.ticket(SPN))).toMatch(/^ERR_KDC_NO_CIPHER/)
  })
})

describe('a refusal', () => {
  /** As Windows sends it: one item, and not a list (MS-KILE 2.2.2). */
  function status(value: number) {
    const bytes = Buffer.alloc(12)
    bytes.writeUInt32LE(value)
    return der.fields(undefined, der.integer(3), der.octetString(bytes))
  }

  it.each([
    [{ code: 8 }, 'ERR_KDC_UNKNOWN_SERVICE'],
    [{ code: 12 }, 'ERR_ACCOUNT_RESTRICTED'],
    [{ code: 14 }, 'ERR_KDC_NO_CIPHER'],
    [{ code: 18, data: status(0xc0000234) }, 'ERR_ACCOUNT_LOCKED'],
    [{ code: 18, data: status(0xc000006f) }, 'ERR_ACCOUNT_RESTRICTED'],
    [{ code: 18, data: Buffer.from('text') }, 'ERR_ACCOUNT_DISABLED'],
    [{ code: 29 }, 'ERR_DC_UNAVAILABLE'],
    [{ code: 68 }, 'ERR_KDC_WRONG_REALM'],
    [{ code: 999 }, 'ERR_KDC_REFUSED'],
  ])('%# has a code and a remedy', async (error, code) => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft) => Object.assign(draft, { error })
    await expect(client.ticket(SPN)).rejects.toMatchObject({ code, remedy: expect.stringMatching(/\w/) })
  })
})

it("presents a read-only controller's ticket as Windows wrote it, with a negative key version", () => {
  const encrypted = der.fields(der.integer(18), der.integer(0x9c40_0001 | 0), der.octetString(salt))
  const issued = der.application(1, der.fields(der.integer(5), ...encodePrincipal(name('krbtgt/CORP.TEST')), encrypted))
  expect(encodeTicket(decodeTicket(issued))).toEqual(issued)
})
