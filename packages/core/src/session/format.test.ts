import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { memoryStore } from '../store/index.ts'
import { openSessions as open } from './fixtures/sessions.ts'
import { decodeProfile, encodeProfile, type ProfileInput } from './profile.ts'
import type { Session, Sessions } from './sessions.ts'

const client = { address: '127.0.0.1' }
const create = (sessions: Sessions, profile: ProfileInput) =>
  sessions.create(profile, {
    snapshot: sessions.snapshot(),
    mechanism: 'ntlm',
    notAfter: undefined,
    client,
  })
const alice = { name: 'alice', realm: 'CORP.TEST', groupSids: [], roles: [] }

const text = fc.string({ unit: 'binary' })
const sid = fc
  .tuple(fc.constantFrom('S-1-5-21-1-2-3', 'S-1-5-21-1-2-30', 'S-1-18', 'S-1-5'), fc.nat(2 ** 32 - 1))
  .map((parts) => parts.join('-'))
const profiles = fc.record(
  {
    name: text,
    realm: text,
    displayName: text,
    upn: text,
    kind: fc.constantFrom('person', 'computer'),
    roles: fc.array(text),
    groupSids: fc.array(sid, { maxLength: 60 }),
  },
  { requiredKeys: ['name', 'realm', 'roles', 'groupSids'] },
)

describe('the profile in a session', () => {
  it('comes back whole', () => {
    const issuances = fc.option(
      fc.record({ list: text, rules: text, attributesHash: fc.option(text, { nil: undefined }) }),
      {
        nil: undefined,
      },
    )
    const property = fc.property(profiles, issuances, (input, issuer) => {
      const { text, profile } = encodeProfile(input, issuer)
      expect(decodeProfile(text)).toEqual({ profile, issuer })
      expect(profile).toMatchObject({ ...input, groupSids: expect.anything() })
      expect(profile.groupSids.toSorted()).toEqual([...new Set(input.groupSids)].sort())
    })
    fc.assert(property)
  })

  it('is reused for the same list of groups only while all else is the same', () => {
    const input = { ...alice, groupSids: Object.freeze(['S-1-5-21-1-2-3-513']), roles: ['reader'] }
    const texts = ['name', 'realm', 'domain', 'sid', 'upn', 'displayName', 'email'].map((key) => ({ [key]: 'other' }))
    const others = [
      { roles: [] },
      { roles: ['admin'] },
      { roles: ['reader', 'admin'] },
      { attributes: { desk: 1 } },
      { kind: 'computer' },
    ]
    for (const change of [...texts, ...others]) {
      expect(encodeProfile(input)).toBe(encodeProfile({ ...input }))
      expect(decodeProfile(encodeProfile({ ...input, ...change }).text)?.profile).toMatchObject(change)
      expect(encodeProfile(input).profile).toEqual({ ...input, principal: 'alice@CORP.TEST', kind: 'person' })
    }
  })

  it('is not read at all when it is cut short', () => {
    const property = fc.property(profiles, fc.nat(), (input, place) => {
      const bytes = Buffer.from(encodeProfile(input).text, 'base64url')
      expect(decodeProfile(bytes.toString('base64url', 0, place % bytes.length))).toBeUndefined()
    })
    fc.assert(property)
  })

  it('refuses a group that it could not give back as it was', () => {
    for (const group of ['Engineering', 'S-1-5-007', 'S-1-5-4294967296']) {
      expect(() => encodeProfile({ ...alice, groupSids: [group] })).toThrow('is not a SID')
    }
  })
})

describe('a session token', () => {
  it('opens in format version 1', async () => {
    const fixture = JSON.parse(readFileSync(new URL('./fixtures/v1.json', import.meta.url), 'utf8'))
    const sessions = await open({ secret: fixture.secret, bindToAddress: true }, fixture.now)
    const session = sessions.check(await sessions.find(fixture.token), { address: fixture.address }, fixture.now)
    expect((session as Session).identity).toEqual({ ...fixture.identity, kind: 'person' })
  })

  it('is found at once, with an identity that no handler can change', async () => {
    const sessions = await open()
    const { token } = await create(sessions, { ...alice, attributes: { desk: [1] } })
    const { identity } = sessions.find(token) as Session
    for (const part of [identity, identity.roles, identity.groupSids, identity.attributes!.desk]) {
      expect(part).toBeTypeOf('object')
      expect(Object.isFrozen(part)).toBe(true)
    }
  })

  it('is invalid after any edit, whether or not the true one is cached', async () => {
    const sessions = await open()
    const { token } = await create(sessions, alice)
    const edits = fc.tuple(fc.nat(token.length), fc.nat(3), fc.string({ unit: 'binary', maxLength: 3 }))
    const property = fc.property(edits, ([at, removed, inserted]) => {
      const edited = token.slice(0, at) + inserted + token.slice(at + removed)
      fc.pre(edited !== token)
      expect(sessions.find(edited)).toBe('ERR_SESSION_INVALID')
    })
    fc.assert(property)
    expect(sessions.find(token)).toMatchObject({ token })
    fc.assert(property)
  })

  it('ends sooner when maxAge is lowered', async () => {
    const { token } = await create(await open({}, 0), alice)
    expect((await open({ maxAge: 1000 }, 1000)).find(token)).toBe('ERR_SESSION_EXPIRED')
    expect((await open({}, 1000)).find(token)).toMatchObject({ token })
  })

  it('leaves a bounded number of revocations however often one user signs out', async () => {
    const store = memoryStore()
    const sessions = await open({}, Date.now(), store)
    const other = await create(sessions, { ...alice, name: 'bob' })
    for (let round = 0; round < 150; round++) {
      const session = await create(sessions, alice)
      expect([await sessions.revoke(session), await sessions.revoke(session)]).toEqual([true, false])
    }
    expect((await store.revocations()).entries).toHaveLength(101)
    expect(sessions.check(other, client, Date.now())).toBe(other)
  })

  it('is revoked by a node whose clock is behind, and not issued there as revoked', async () => {
    const store = memoryStore()
    const now = Date.now()
    const ahead = await open({}, now + 5000, store)
    await ahead.revoker.revokeUser('alice')
    const behind = await open({}, now, store)
    const session = await create(behind, alice)
    expect(behind.check(session, client, now)).toBe(session)
    await behind.revoker.revokeUser('alice')
    expect(behind.check(session, client, now)).toBe('ERR_SESSION_REVOKED')
  })
})
