import { describe, expect, it, vi } from 'vitest'
import { type Draft, hasPreauth, LIFE, PASSWORD } from './fixtures/forging-kdc.ts'
import { forgingKdc, outcome, SPN, startPair } from './fixtures/pair.ts'
import { type IssuedTicket, KdcClient } from './index.ts'
import { TicketCache } from './ticket-cache.ts'

const silence = (draft: Draft) => Object.assign(draft, { raw: Buffer.alloc(0) })
const refuse = (code: number) => (draft: Draft) => Object.assign(draft, { error: { code } })
const patiently = { timeout: 20_000 }

describe('the ticket cache', () => {
  it('replaces a ticket before it ends, and no caller waits for that', async () => {
    const { kdc, client, skip } = await startPair()
    const { endTime } = await client.ticket(SPN)
    skip(0.79 * LIFE)
    await client.ticket(SPN)
    expect(kdc.requests).toHaveLength(3)
    skip(0.02 * LIFE)
    expect((await client.ticket(SPN)).endTime).toBe(endTime)
    await expect.poll(async () => (await client.ticket(SPN)).endTime, patiently).toBeGreaterThan(endTime)
    expect(kdc.requests).toHaveLength(6)
  })

  it('bridges an outage, but not into the last seconds of a ticket', async () => {
    const { kdc, client, skip } = await startPair()
    await client.ticket(SPN)
    kdc.close()
    skip(0.9 * LIFE)
    await client.ticket(SPN)
    expect(await outcome(client.ticket('HTTP/other'))).toMatch(/^ERR_DC_UNAVAILABLE/)
    await new Promise(setImmediate)
    expect(await outcome(client.ticket(SPN))).toBe('issued')
    skip(0.1 * LIFE - 10_000)
    expect(await outcome(client.ticket(SPN))).toMatch(/^ERR_DC_UNAVAILABLE/)
  })

  it('drops a ticket whose replacement is refused', async () => {
    const { kdc, client, skip } = await startPair()
    await client.ticket(SPN)
    kdc.edit = refuse(18)
    skip(0.9 * LIFE)
    await expect.poll(() => outcome(client.ticket(SPN)), patiently).toMatch(/^ERR_ACCOUNT_DISABLED/)
  })

  it("keeps a user's ticket for a quarter of an hour at most", async () => {
    const { kdc, client, skip } = await startPair()
    const bob = { nameType: 1, components: ['bob'], realm: 'CORP.TEST' }
    kdc.edit = (draft, { kind }) => kind === 'TGS' && Object.assign(draft, { client: bob })
    const first = await client.ticket(SPN, { impersonate: 'bob' })
    skip(15 * 60_000)
    expect((await client.ticket(SPN, { impersonate: 'bob' })).startTime).toBeGreaterThan(first.startTime)
  })

  it('asks again after forget(), and logs on again once when the KDC no longer takes its own ticket', async () => {
    const { kdc, client } = await startPair()
    await client.ticket(SPN)
    client.forget(SPN)
    kdc.edit = (draft, { kind }) => kind === 'TGS' && kdc.preauthCount() === 1 && refuse(20)(draft)
    expect([await outcome(client.ticket(SPN)), kdc.preauthCount()]).toEqual(['issued', 2])
    kdc.edit = (draft, { kind }) => kind === 'TGS' && refuse(20)(draft)
    expect([await outcome(client.ticket('HTTP/other')), kdc.preauthCount()]).toEqual([
      expect.stringMatching(/revoked/),
      3,
    ])
  })

  it.each([
    ['number', 2, 1],
    ['size', 100, 12 * 1024 * 1024],
  ])('is bounded in %s', async (_, tickets, size) => {
    const cache = new TicketCache({ tickets, age: Infinity }, () => 0)
    const request = vi.fn(async () => ({ encoded: { length: size }, endTime: LIFE }) as IssuedTicket)
    for (const key of 'abcbc') await cache.get(key, request)
    expect(request).toHaveBeenCalledTimes(3)
    await cache.get('a', request)
    expect(request).toHaveBeenCalledTimes(4)
  })
})

describe('a refused password', () => {
  it('is not sent again until it changes, or reset() allows it', async () => {
    let password = 'wrong'
    const { kdc, client } = await startPair({ credentials: { username: 'alice', password: () => password } })
    kdc.edit = (draft, request) => hasPreauth(request) && password === 'wrong' && refuse(24)(draft)
    for (let round = 0; round < 3; round++) expect(await outcome(client.ticket(SPN))).toMatch(/^ERR_BAD_CREDENTIALS/)
    expect(kdc.preauthCount()).toBe(1)
    client.reset()
    await outcome(client.ticket(SPN))
    expect(kdc.preauthCount()).toBe(2)
    password = PASSWORD
    expect(await outcome(client.ticket(SPN))).toBe('issued')
  })

  it.each([
    ['alice', [3_600_000, 7_200_000]],
    ['WEB1$', [30_000, 30_000]],
  ])('of %s is held back for %j ms, and works once the domain takes it', async (username, waits) => {
    const { kdc, client, skip } = await startPair({ credentials: { username, password: PASSWORD } })
    kdc.edit = (draft, request) => hasPreauth(request) && kdc.preauthCount() < 3 && refuse(24)(draft)
    for (const [round, cooldown] of waits.entries()) {
      for (const wait of [cooldown - 1, 1]) {
        expect([await outcome(client.ticket(SPN)), kdc.preauthCount()]).toEqual([
          expect.stringMatching(/^ERR_BAD/),
          round + 1,
        ])
        skip(wait)
      }
    }
    expect(await outcome(client.ticket(SPN))).toBe('issued')
  })

  it('gives way to the next one, which comes first from then on', async () => {
    const { kdc, client } = await startPair({ credentials: { username: 'alice', password: () => ['next', PASSWORD] } })
    kdc.edit = (draft, request) => hasPreauth(request) && kdc.preauthCount() === 1 && refuse(24)(draft)
    await client.initialTicket(SPN)
    await client.initialTicket(SPN)
    expect(kdc.preauthCount()).toBe(3)
  })
})

describe('several servers', () => {
  it.each([
    ['is silent', silence],
    ['is not serving', refuse(29)],
    ['speaks another protocol', (draft: Draft) => Object.assign(draft, { raw: Buffer.from('HTTP/1.1 400') })],
    ['sends too much', (draft: Draft) => Object.assign(draft, { raw: Buffer.alloc(300_000) })],
  ])('the second serves when the first %s, which then comes last', async (_, fault) => {
    const first = await forgingKdc()
    first.edit = fault
    const { client } = await startPair({ servers: [first.server] })
    expect(await outcome(client.ticket(SPN))).toBe('issued')
    expect(first.requests).toHaveLength(1)
  })

  it('only one gets the preauthentication, even if its answer is lost', async () => {
    const first = await forgingKdc()
    const { kdc, client } = await startPair({ servers: [first.server] })
    for (const one of [first, kdc]) {
      one.edit = (draft, request) => hasPreauth(request) && Object.assign(draft, { raw: Buffer.from('garbled') })
    }
    await expect(client.ticket(SPN)).rejects.toMatchObject({ details: { outcomeUnknown: true } })
    expect(first.preauthCount() + kdc.preauthCount()).toBe(1)
  })

  it('the deadline covers a locator that never answers', async () => {
    const { client } = await startPair({ locator: { find: () => new Promise(() => {}) }, timeout: 20 })
    expect(await outcome(client.ticket(SPN))).toMatch(/^ERR_DC_UNAVAILABLE.*no answer within 20 ms/)
  })

  it('close() ends the calls under way, and refuses later ones', async () => {
    const { kdc, client } = await startPair()
    kdc.edit = (draft) => silence(draft) && client.close()
    for (let round = 0; round < 2; round++) expect(await outcome(client.ticket(SPN))).toMatch(/closed/)
  })
})

it.each([
  [{ credentials: { username: 'alice', password: '' } }, 'password is missing'],
  [{ realm: undefined }, 'needs the realm'],
  [{ realm: 'not a realm' }, 'DNS name'],
  [{ servers: [] }, 'servers is empty'],
  [{ servers: ['kdc://dc1'] }, 'one host name or address'],
  [{ dnsServers: ['dns.corp.test'] }, 'IP addresses'],
])('refuses the options %j', (options, message) => {
  const good = { credentials: { username: 'alice', password: PASSWORD }, realm: 'CORP.TEST' }
  expect(() => new KdcClient({ ...good, ...options })).toThrow(message)
})
