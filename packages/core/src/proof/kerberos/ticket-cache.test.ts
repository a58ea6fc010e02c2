import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type ApReq, NameType, type Ticket } from '@integrated-auth/protocols/kerberos'
import { randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { createForgingRealm, type Forgery } from '@integrated-auth/testing'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { TicketDecryptor } from './decrypt-ticket.ts'
import { acceptorFor, verdict } from './fixtures/acceptor.ts'

const ALICE = 'alice@EXAMPLE.TEST'
const MINUTE = 60_000

/** An acceptor on a keytab file, which has seen one ticket often enough to keep it. */
async function warm() {
  let skipped = 0
  const clock = () => Date.now() + skipped
  const realm = createForgingRealm({ clock })
  const folder = mkdtempSync(join(tmpdir(), 'known-'))
  const keytab = join(folder, 'keytab')
  writeFileSync(keytab, realm.keytab)
  const acceptor = await acceptorFor({ keytab }, clock)
  const decrypt = vi.spyOn(TicketDecryptor.prototype, 'decrypt')
  onTestFinished(() => {
    decrypt.mockRestore()
    rmSync(folder, { recursive: true })
  })
  const sessionKey = randomKey(18)
  let ticket: Ticket | undefined
  const token = (forgery: Forgery = {}, edit = (same: Ticket) => same) => {
    const request = (made: ApReq) => {
      ticket ??= made.ticket
      return { ...made, ticket: edit(ticket) }
    }
    return realm.token('alice', { wrapping: 'bare', sessionKey, expiresAt: clock() + 60 * MINUTE, request, ...forgery })
  }
  const again = (...args: Parameters<typeof token>) => verdict(acceptor.accept(token(...args)))
  for (let time = 0; time < 3; time++) expect(await again()).toBe(ALICE)
  expect(decrypt).toHaveBeenCalledTimes(2)
  return {
    acceptor,
    realm,
    keytab,
    token,
    again,
    open: decrypt,
    clock,
    skip(time: number) {
      skipped += time
    },
  }
}

describe('a ticket that is kept', () => {
  it('ends on time', async () => {
    const { again, skip } = await warm()
    skip(59 * MINUTE)
    expect(await again()).toBe(ALICE)
    skip(MINUTE)
    expect(await again()).toBe('ERR_KRB_TICKET_EXPIRED')
  })

  it('needs a new and timely authenticator from the holder of its key', async () => {
    const { acceptor, token, again, clock } = await warm()
    const once = token()
    expect([await verdict(acceptor.accept(once)), await verdict(acceptor.accept(once))]).toEqual([
      ALICE,
      'ERR_KRB_REPLAY',
    ])
    expect(await again({ sessionKey: randomKey(18) })).toBe('ERR_KRB_BAD_AUTHENTICATOR')
    expect(await again({ authenticator: { time: clock() - 6 * MINUTE } })).toBe('ERR_KRB_CLOCK_SKEW')
    const client = { nameType: NameType.principal, components: ['bob'], realm: 'EXAMPLE.TEST' }
    expect([await again({ authenticator: { client } }), await again()]).toEqual(['ERR_KRB_CLIENT_MISMATCH', ALICE])
  })

  it('stands for no ticket that differs from it', async () => {
    const { again } = await warm()
    const edited = (change: object) => again({}, (same) => ({ ...same, encrypted: { ...same.encrypted, ...change } }))
    const flipped = (same: Ticket) => {
      const cipher = Buffer.from(same.encrypted.cipher)
      cipher[40]! ^= 1
      return { ...same, encrypted: { ...same.encrypted, cipher } }
    }
    expect([await again({}, flipped), await edited({ enctype: 17 })]).toEqual(Array(2).fill('ERR_KRB_DECRYPT_FAILED'))
    const relabelled = (same: Ticket) => ({ ...same, service: { ...same.service, components: ['HTTP', 'other'] } })
    expect([await again({}, relabelled), await again()]).toEqual(['ERR_KRB_UNKNOWN_SPN', ALICE])
  })

  it('goes when its key leaves the keytab', async () => {
    const { again, keytab } = await warm()
    writeFileSync(`${keytab}.new`, createForgingRealm().keytab)
    renameSync(`${keytab}.new`, keytab)
    await expect.poll(again, { timeout: 30_000, interval: 100 }).toBe('ERR_KRB_DECRYPT_FAILED')
  })

  it('gives way to a thousand newer ones', async () => {
    const { acceptor, realm, again, open: decrypt } = await warm()
    for (let user = 0; user < 1000; user++) {
      const sessionKey = randomKey(18)
      let ticket: Ticket | undefined
      const request = (made: ApReq) => {
        ticket ??= made.ticket
        return { ...made, ticket }
      }
      for (const _ of [1, 2])
        await acceptor.accept(realm.token('bob', { wrapping: 'bare', pac: false, sessionKey, request }))
    }
    decrypt.mockClear()
    expect([await again(), decrypt.mock.calls.length]).toEqual([ALICE, 1])
  })
})
