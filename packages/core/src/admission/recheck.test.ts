import { randomUUID } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import fc from 'fast-check'
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest'
import { AccountPolicy } from './account-policy.ts'
import { AccountChanges } from './changes.ts'
import { packEntry, unpackEntry } from './packed-entry.ts'
import { UserTable } from './user-table.ts'

const WITHIN = 300_000
const DOMAIN = 'S-1-5-21-3623811015-3361044348-1030300820'
const GROUPS = [`${DOMAIN}-513`, `${DOMAIN}-1105`]

const logger = () => ({ debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() })
const account = (n: number) => ({ name: `user${n}`, realm: 'CORP.TEST', sid: `${DOMAIN}-${2000 + n}` })
const after = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds))
const tally = (outcomes: string[]) =>
  Object.fromEntries([...new Set(outcomes)].map((one) => [one, outcomes.filter((other) => other === one).length]))

/** A policy over a directory that serves one call at a time, and in which every hundredth user is disabled. */
function start({ takes = 10, batches = true, whenDirectoryDown = 'allow', recheck = true } = {}) {
  const entry = ({ name, sid }) => ({ name, sid, groupSids: GROUPS, disabled: /00$/.test(sid), ...state.extra })
  const state = { takes, extra: {}, calls: [] as string[], running: 0, peak: 0 }
  let last: Promise<unknown> = Promise.resolve()
  async function serve(call: string, result) {
    state.calls.push(call)
    state.peak = Math.max(state.peak, ++state.running)
    last = last.then(() => after(state.takes))
    await last
    state.running--
    return result()
  }
  const directory = {
    realm: 'CORP.TEST',
    lookup: (one) => serve(one.name, () => entry(one)),
    lookupMany: batches ? (many) => serve('many', () => many.map(entry)) : undefined,
    sidOf: async () => undefined,
  }
  const log = logger()
  const revoked = { userRevokedAt: () => -1, ticketsRevokedAt: () => -1 }
  const settings = recheck ? { within: WITHIN, whenDirectoryDown } : undefined
  const policy = new AccountPolicy({ directory }, { clock: () => Date.now(), log }, revoked, settings)
  policy.recheck?.start()
  onTestFinished(() => policy.recheck?.close())
  const session = (n: number) => ({
    identity: { ...account(n), groupSids: GROUPS, authenticatedAt: Date.now() - 2 * WITHIN },
    idleExpiresAt: Date.now() + 10 * WITHIN,
    checkedEntryVersion: 0,
    token: randomUUID(),
  })
  const visit = async (one) => policy.recheck.checkRequest(one, Date.now())
  const outcome = (work: Promise<AuthError | undefined>) =>
    work.then(
      (refusal) => refusal?.code ?? 'in',
      (error) => error.code,
    )
  const signIn = (n: number) =>
    policy.authorizeAccount({ mechanism: 'ntlm', account: { ...account(n), groupSids: GROUPS } }, log).then(() => {})
  async function atOnce(count: number, work: (n: number) => Promise<unknown>, milliseconds = 11_000) {
    const outcomes: string[] = []
    for (let n = 0; n < count; n++) void outcome(work(n)).then((result) => outcomes.push(result))
    await vi.advanceTimersByTimeAsync(milliseconds)
    return tally(outcomes)
  }
  return Object.assign(state, {
    policy,
    directory,
    log,
    session,
    visit,
    signIn,
    atOnce,
    comeBack: (count: number, milliseconds?: number) => atOnce(count, (n) => visit(session(n)), milliseconds),
  })
}

describe('a crowd', () => {
  let eventLoop: ReturnType<typeof vi.spyOn>
  beforeEach(() => {
    vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] })
    vi.spyOn(performance, 'now').mockImplementation(() => Date.now())
    eventLoop = vi.spyOn(performance, 'eventLoopUtilization').mockImplementation(() => ({ idle: Date.now() }))
  })
  afterEach(() => {
    vi.useRealTimers()
    vi.restoreAllMocks()
  })

  it('that returns to a fresh process is checked in batches, even if each takes over two seconds', async () => {
    const quick = start()
    expect(await quick.comeBack(2000)).toEqual({ in: 1980, ERR_ACCOUNT_DISABLED: 20 })
    expect(quick.calls).toHaveLength(14)

    const slow = start()
    const many = slow.directory.lookupMany
    slow.directory.lookupMany = (accounts) => after(4500).then(() => many(accounts))
    expect(await slow.comeBack(500)).toEqual({ in: 399, ERR_ACCOUNT_DISABLED: 5, ERR_OVERLOADED: 96 })
    expect(slow.log.error).not.toHaveBeenCalled()
  })

  it.each([
    ['cookies', {}, (held) => held.comeBack(200)],
    ['sign-ins', {}, (held) => held.atOnce(200, held.signIn, 25_000)],
    ['sign-ins with no recheck', { recheck: false }, (held) => held.atOnce(200, held.signIn, 25_000)],
  ])('is checked or told to retry by a directory that cannot keep up: %s', async (_, options, arrive) => {
    const held = start({ batches: false, takes: 150, ...options })
    const { in: admitted, ERR_ACCOUNT_DISABLED: refused = 0, ERR_OVERLOADED: postponed } = await arrive(held)
    expect(admitted + refused + postponed).toBe(200)
    expect(admitted + refused).toBeLessThanOrEqual(held.calls.length)
    expect([admitted > 50, held.peak, held.log.error.mock.calls]).toEqual([true, 16, []])
    expect(held.log.warn.mock.calls.map(([{ code }]) => code)).toEqual(['ERR_OVERLOADED'])
  })

  it('of users in many groups is checked in smaller batches', async () => {
    const held = start()
    const groupSids = Array.from({ length: 600 }, (_, n) => `${DOMAIN}-${9000 + n}`)
    held.extra = { groupSids, disabled: false }
    const visit = (session) => held.visit({ ...session, identity: { ...session.identity, groupSids } })
    expect(await held.atOnce(54, (n) => visit(held.session(n)))).toEqual({ in: 54 })
    expect(tally(held.calls).many).toBe(5)
  })

  it('that got in during an outage is checked as soon as the directory answers anyone', async () => {
    const held = start({ batches: false })
    const [disabled, { lookup }] = [held.session(100), held.directory]
    held.directory.lookup = () => Promise.reject(new AuthError('ERR_DC_UNAVAILABLE', 'Down'))
    expect(await held.atOnce(1, () => held.visit(disabled), 2000)).toEqual({ in: 1 })
    held.directory.lookup = lookup
    expect(await held.atOnce(1, () => held.visit(held.session(1)), 6000)).toEqual({ in: 1 })
    expect(await held.atOnce(1, () => held.visit(disabled), 1)).toEqual({ ERR_ACCOUNT_DISABLED: 1 })
  })

  it('lets nobody in on an old failure once the directory is back but too busy', async () => {
    const held = start({ batches: false })
    const session = held.session(100)
    held.directory.lookup = () => Promise.reject(new AuthError('ERR_DC_UNAVAILABLE', 'Down'))
    expect(await held.atOnce(1, () => held.visit(session), 1)).toEqual({ in: 1 })
    held.directory.lookup = () => Promise.reject(new AuthError('ERR_OVERLOADED', 'Busy'))
    await vi.advanceTimersByTimeAsync(35_000)
    expect(await held.atOnce(1, () => held.visit(session), 1)).toEqual({ ERR_OVERLOADED: 1 })
  })

  it.each([
    ['ERR_OVERLOADED', 'ERR_OVERLOADED'],
    ['ERR_DC_UNAVAILABLE', undefined],
  ])('with an open connection, whose lookups all end in %s, gets %s after the time of recheck', async (code, ends) => {
    const held = start({ batches: false })
    const session = held.session(1)
    await held.atOnce(1, () => held.visit(session), 100)
    held.directory.lookup = () => Promise.reject(new AuthError(code, 'No entry'))
    const poll = () => held.policy.recheck.checkSession(session, Date.now() + WITHIN, Date.now())?.code
    await vi.advanceTimersByTimeAsync(WITHIN)
    expect(poll()).toBeUndefined()
    await vi.advanceTimersByTimeAsync(250)
    expect(poll()).toBe(ends)
  })

  it('of 1,000 open streams in 150 groups each is checked in batches only, round after round', async () => {
    const held = start({ takes: 1 })
    const groupSids = Array.from({ length: 150 }, (_, n) => `${DOMAIN}-${90_000 + n}`)
    held.extra = { groupSids, disabled: false }
    const sessions = Array.from({ length: 1000 }, (_, n) => held.session(n))
    for (const { identity } of sessions) identity.groupSids = groupSids
    await held.atOnce(1000, (n) => held.visit(sessions[n]))
    held.calls.length = 0
    // A round gives the event loop a turn after each batch, which fake timers do not.
    for (let second = 0; second < 400; second++) {
      await vi.advanceTimersByTimeAsync(1000)
      await new Promise(setImmediate)
      if (second % 50 !== 0) continue
      expect(sessions.some((one) => held.policy.recheck.checkSession(one, Date.now() + 60_000, Date.now()))).toBe(false)
    }
    expect(Object.keys(tally(held.calls))).toEqual(['many'])
    expect(held.calls.length).toBeLessThan(100)
  })

  it('is told to retry at once when the queue is full', async () => {
    const held = start({ takes: 1000 })
    expect(await held.atOnce(10_020, held.signIn, 1)).toEqual({ ERR_OVERLOADED: 4 })
  })

  it('is looked up one by one when the directory refuses a large search', async () => {
    const held = start({ takes: 1 })
    held.directory.lookupMany = () => Promise.reject(new AuthError('ERR_LDAP_FAILED', 'Too large'))
    expect(await held.comeBack(500)).toEqual({ in: 495, ERR_ACCOUNT_DISABLED: 5 })
  })

  it.each([
    ['allow', 'in'],
    ['refuse', 'ERR_DC_UNAVAILABLE'],
  ])(
    'waits two seconds for a silent directory, and not for one that is down: %s',
    async (whenDirectoryDown, result) => {
      expect(await start({ takes: 1e9, whenDirectoryDown }).comeBack(50, 2001)).toEqual({ [result]: 50 })
      const down = start({ whenDirectoryDown })
      const fail = () => Promise.reject(new AuthError('ERR_DC_UNAVAILABLE', 'Down'))
      Object.assign(down.directory, { lookup: fail, lookupMany: fail })
      expect(await down.comeBack(500, 1)).toEqual({ [result]: 500 })
    },
  )

  it('does not take the directory for silent while the process is too busy to hear it', async () => {
    eventLoop.mockImplementation(() => ({ idle: 0 }))
    expect(await start({ takes: 3000 }).comeBack(1)).toEqual({ ERR_ACCOUNT_DISABLED: 1 })
  })

  it('that is active costs one call for 200 users in a round, and no session is compared again', async () => {
    const held = start()
    const sessions = Array.from({ length: 1000 }, (_, n) => held.session(n))
    await held.atOnce(1000, (n) => held.visit(sessions[n]))
    held.calls.length = 0
    const compared = vi.spyOn(AccountChanges.prototype, 'since')
    await vi.advanceTimersByTimeAsync(WITHIN / 2)
    await vi.waitUntil(() => held.calls.length === 5 && held.running === 0, { timeout: 20_000 })
    expect(await held.atOnce(1000, (n) => held.visit(sessions[n]), 1)).toEqual({ in: 990, ERR_ACCOUNT_DISABLED: 10 })
    expect([tally(held.calls), compared.mock.calls.length]).toEqual([{ many: 5 }, 0])
  })

  it('loses access when the accounts expire, with no new lookup', async () => {
    const held = start()
    held.extra = { disabled: false, expiresAt: Date.now() + 20_000 }
    const session = held.session(0)
    const visit = () => held.atOnce(1, () => held.visit(session))
    expect([await visit(), await visit(), await visit()]).toEqual([{ in: 1 }, { in: 1 }, { ERR_ACCOUNT_EXPIRED: 1 }])
    expect(held.calls).toHaveLength(1)
  })
})

describe('the table of users', () => {
  it('gives back the entry that it was given', () => {
    const sid = fc.oneof(
      fc.tuple(fc.constantFrom(DOMAIN, 'S-1-5-21-1-2-3', 'S-1-5'), fc.nat()).map((parts) => parts.join('-')),
      fc.constantFrom(`${DOMAIN}-007`, `${DOMAIN}-`, `${DOMAIN}-1-2`, '12', ''),
    )
    const text = fc.string({ unit: 'binary' })
    const entry = fc.record(
      { sid, name: text, email: text, disabled: fc.boolean(), expiresAt: fc.nat(), groupSids: fc.array(sid) },
      { requiredKeys: [] },
    )
    const property = fc.property(fc.oneof(entry, fc.constantFrom(null, undefined)), sid, (given, own) => {
      expect(unpackEntry(packEntry(given, own), own)).toEqual(given)
    })
    fc.assert(property, { seed: 20, numRuns: 300 })
  })

  const fill = (table: UserTable, users: number, groups: number) => {
    const groupSids = Array.from({ length: groups }, (_, n) => `${DOMAIN}-${100_000 + n}`)
    for (let n = 0; n < users; n++) {
      const user = table.get(account(n))
      user.activeUntil = n % 10 === 0 ? 1 : 0
      table.setEntry(user, { ...account(n), email: `user${n}@corp.test`, groupSids }, 1)
    }
    return [...table.values()]
  }

  it.each([
    [50_000, 30],
    [10_000, 150],
  ])('holds %i users in %i groups', { timeout: 60_000 }, (users, groups) => {
    expect(fill(new UserTable(logger()), users, groups)).toHaveLength(users)
  })

  it('drops idle users first when it is full, and says so once', () => {
    const log = logger()
    const kept = fill(new UserTable(log, 100_000), 1000, 1)
    expect(kept.length).toBeLessThan(300)
    expect(kept.filter(({ activeUntil }) => activeUntil > 0).length).toBeGreaterThan(80)
    expect(log.warn).toHaveBeenCalledOnce()
  })
})

describe('a session that is not cached, and so is decoded for each request', () => {
  beforeEach(() => void vi.useRealTimers())

  it('is compared once, and vouches neither for another token nor against a newer entry', async () => {
    const state = start({ takes: 0 })
    const { policy, session, visit } = state
    const compared = vi.spyOn(AccountChanges.prototype, 'since').mockClear()
    onTestFinished(() => compared.mockRestore())
    const good = session(1)
    for (let n = 0; n < 3; n++) expect(await visit({ ...good })).toBeUndefined()
    expect(compared).toHaveBeenCalledTimes(1)

    const outdated = { ...session(1), identity: { ...good.identity, groupSids: [...GROUPS, `${DOMAIN}-512`] } }
    expect((await visit(outdated))?.code).toBe('ERR_SESSION_REVOKED')
    state.extra = { disabled: true }
    await after(2)
    await policy.recheck.of(account(1)).recheck.entryForSignIn(account(1), Date.now())
    expect((await visit({ ...good }))?.code).toBe('ERR_ACCOUNT_DISABLED')
  })
})
