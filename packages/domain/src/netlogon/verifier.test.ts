import { AuthError } from '@integrated-auth/protocols/errors'
import { ntHash } from '@integrated-auth/protocols/ntlm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { DomainConnection } from '../connection/index.ts'
import { netlogon } from './index.ts'
import { openSecureChannel } from './secure-channel.ts'

// Samba cannot be made to give these statuses, so the channel is replaced by one that answers with them.
vi.mock('./secure-channel.ts')
vi.mock('../discovery/ping.ts', () => ({ ping: async () => ({ state: 'refused' }) }))

const WRONG_PASSWORD = 0xc000006a
const NOT_STARTED = 0xc0000192

const alice = {
  user: 'alice',
  domain: '',
  workstation: '',
  serverChallenge: Buffer.alloc(8),
  ntResponse: Buffer.alloc(48),
}

function open(answer: (host: string, stub: Buffer) => number | object, servers = ['first', 'second']) {
  vi.mocked(openSecureChannel)
    .mockReset()
    .mockImplementation(async ({ host }) => {
      const connection = {
        closed: false,
        async call(_opnum: number, stub: Buffer) {
          const reply = answer(host, stub)
          return typeof reply === 'number' ? { status: reply, authoritative: true } : reply
        },
        close() {
          connection.closed = true
          connection.onClose?.()
        },
      }
      return connection
    })
  const verifier = netlogon({ domain: 'CORP', realm: 'CORP.TEST', computer: 'WEB1', password: ' top secret ', servers })
  onTestFinished(() => verifier.close())
  return verifier
}

/** The second controller checks the password, and finds it wrong. */
function outcome(status: number, user: string, servers?: string[]) {
  const verifier = open((host) => (host === 'first' ? status : WRONG_PASSWORD), servers)
  return verifier.verify({ ...alice, user }).catch((error) => error)
}

test.each([
  ['access denied', 0xc0000022],
  ['no memory', 0xc0000017],
  ['too few resources', 0xc000009a],
  ['not started', 0xc0000192],
  ['paused', 0xc00000dc],
  ['directory busy', 0xc00002a5],
  ['directory unavailable', 0xc00002a6],
  ['timed out', 0xc00000b5],
  ['RPC server too busy', 0xc0020018],
  ['not my name', 0xc0000122],
])('a controller that answers "%s" is passed over, and the user is not blamed', async (_, status) => {
  expect.soft((await outcome(status, 'alice')).code).toBe('ERR_BAD_CREDENTIALS')
  expect.soft((await outcome(status, 'alice', ['first'])).status).toBe(503)
  expect.soft((await outcome(status, 'alice@mail.test')).code).toBe('ERR_BAD_CREDENTIALS')
})

test.each(['alice', 'alice@mail.test'])(
  'a controller that fails %s is passed over, and is unhealthy until it serves again',
  async (user) => {
    const asked: string[] = []
    let failing = true
    const verifier = open((host) => {
      asked.push(host)
      return host === 'first' && failing ? NOT_STARTED : WRONG_PASSWORD
    })
    await expect(verifier.verify({ ...alice, user })).rejects.toMatchObject({ code: 'ERR_BAD_CREDENTIALS' })
    expect(await verifier.check()).toMatchObject([{ name: 'netlogon first', ok: false }, { ok: true }])
    asked.length = 0
    await expect(verifier.verify({ ...alice, user })).rejects.toMatchObject({ code: 'ERR_BAD_CREDENTIALS' })
    expect(asked).toEqual(['second'])
    failing = false
    expect(await verifier.check()).toMatchObject([{ ok: true }, { ok: true }])
  },
)

test('a client cannot count a controller as failing by naming a domain that is', async () => {
  const asked: string[] = []
  const verifier = open((host, stub) => {
    asked.push(host)
    return stub.includes('partner', 0, 'utf16le') ? NOT_STARTED : WRONG_PASSWORD
  })
  const failing = verifier.verify({ ...alice, user: 'zoe@partner.test' })
  await expect(failing).rejects.toMatchObject({ code: 'ERR_NETLOGON_TRUST' })
  expect(await verifier.check()).toMatchObject([{ ok: true }, { ok: true }])
  asked.length = 0
  await expect(verifier.verify(alice)).rejects.toMatchObject({ code: 'ERR_BAD_CREDENTIALS' })
  expect(asked).toEqual(['first'])
})

test('two silent trusted domains leave connections for a third and for our own', async () => {
  const silence = new Promise((resolve) =>
    onTestFinished(() => resolve({ status: WRONG_PASSWORD, authoritative: true })),
  )
  let held = 0
  open((_, stub) => {
    if (!stub.includes('SILENT', 0, 'utf16le')) return WRONG_PASSWORD
    held++
    return silence
  })
  const realmOfName = (typed: string) => typed.split('\\')[0]
  const connection = new DomainConnection({ realm: 'CORP.TEST', servers: ['first'], timeout: 600_000, realmOfName })
  onTestFinished(() => connection.close())
  const credentials = { username: 'WEB1$', password: 'secret' }
  const verifier = connection.withAccount({ credentials, netlogon: { domain: 'CORP' } }).netlogon()
  const logOn = (domain: string) => verifier.verify({ ...alice, domain }).catch((error) => error.code)
  for (const n of [1, 1, 1, 2, 2, 2]) void logOn(`SILENT${n}`)
  await expect.poll(() => held, { timeout: 10_000 }).toBe(4)
  expect(await Promise.all(['THIRD', 'CORP'].map(logOn))).toEqual(['ERR_BAD_CREDENTIALS', 'ERR_BAD_CREDENTIALS'])
})

test('a refusal that is not authoritative goes to the next controller, and stands if there is none', async () => {
  const answer = (host: string) => (host === 'first' ? { status: 0xc0000064, authoritative: false } : WRONG_PASSWORD)
  await expect(open(answer).verify(alice)).rejects.toMatchObject({ code: 'ERR_BAD_CREDENTIALS' })
  await expect(open(answer, ['first']).verify(alice)).rejects.toMatchObject({ code: 'ERR_ACCOUNT_UNKNOWN' })
})

test('a refusal of the user is final', async () => {
  expect((await outcome(0xc0000072, 'alice')).code).toBe('ERR_ACCOUNT_DISABLED')
})

test.each([
  ['that the logon cannot be read is final', 0x6f7, 'ERR_NETLOGON_REFUSED'],
  ['of another kind passes the controller over', 0x721, 'ERR_BAD_CREDENTIALS'],
])('an RPC fault %s', async (_, fault, code) => {
  const verifier = open((host) => {
    if (host === 'first') throw new AuthError('ERR_NETLOGON_PROTOCOL', 'fault', { details: { fault } })
    return WRONG_PASSWORD
  })
  await expect(verifier.verify(alice)).rejects.toMatchObject({ code })
})

test('a controller that has just answered is not taken for busy when it fails at length', async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  onTestFinished(() => void vi.useRealTimers())
  const verifier = open((host) => {
    if (host === 'second') return WRONG_PASSWORD
    // Past the first quarter of this server's time, after which an answer shows that it is alive.
    vi.advanceTimersByTime(1000)
    return 0xc0000022
  })
  await expect(verifier.verify(alice)).rejects.toMatchObject({ code: 'ERR_BAD_CREDENTIALS' })
})

test.each([
  ['user', 'a'.repeat(1024), 'a'.repeat(1025)],
  ['domain', 'a'.repeat(255), 'a'.repeat(256)],
  ['workstation', 'a'.repeat(255), 'a'.repeat(256)],
  ['ntResponse', Buffer.alloc(24), Buffer.alloc(23)],
  ['ntResponse', Buffer.alloc(0xffff), Buffer.alloc(0x10000)],
  ['serverChallenge', Buffer.alloc(8), Buffer.alloc(7)],
])('a %s of an impossible length reaches no controller (%#)', async (field, possible, impossible) => {
  const verifier = open(() => WRONG_PASSWORD)
  const verify = (value: unknown) => verifier.verify({ ...alice, [field]: value })
  await expect(verify(impossible)).rejects.toMatchObject({ code: 'ERR_TOKEN_MALFORMED' })
  expect(openSecureChannel).not.toHaveBeenCalled()
  await expect(verify(possible)).rejects.toMatchObject({ code: 'ERR_BAD_CREDENTIALS' })
})

test('a health check opens no channel after close(), even one that had begun', async () => {
  const verifier = open(() => WRONG_PASSWORD, ['first'])
  expect(await verifier.check()).toMatchObject([{ name: 'netlogon first', ok: true }])
  const begun = verifier.check()
  await verifier.close()
  const closed = { ok: false, detail: expect.stringContaining('have been closed') }
  expect(await begun).toMatchObject([{ name: 'netlogon first', ...closed }])
  expect(await verifier.check()).toMatchObject([{ name: 'netlogon', ...closed }])
  expect(openSecureChannel).toHaveBeenCalledOnce()
})

test("the computer's password keeps its spaces", async () => {
  await open(() => 0).check()
  expect(vi.mocked(openSecureChannel).mock.lastCall?.[0].ntHash).toEqual(ntHash(' top secret '))
})
