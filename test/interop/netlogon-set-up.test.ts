import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync } from 'node:fs'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { DomainConnection } from '@integrated-auth/domain'
import { Opnum } from '@integrated-auth/protocols/netlogon'
import { PduSplitter } from '@integrated-auth/protocols/rpc'
import { build } from 'tsdown'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { type Controller, claimSpare, domain, hasDomain, hasSamba, startSpareDc } from '../domain/index.ts'
import { parameters } from '../domain/settings.mjs'
import { freshAddress } from '../domain/silent.ts'
import { provisionedTemplate } from '../domain/template.mjs'
import { answer, outcome, settings, type Verifier, verifier, warningsOf } from './netlogon/logon.ts'
import { startRelay } from './netlogon/relay.ts'

const PORT = 50135
const REQUEST = 0
const BIND = 11

/**
 * A controller 30 ms away, that keeps one challenge for each computer as Windows does. Samba keeps one for each
 * connection, and uses the computer's only for a NetrServerAuthenticate3 that comes on another.
 */
async function startDistantRelay(
  host: string,
  address: string,
  onAuthenticate: (pdu: Buffer) => void,
): Promise<number> {
  const sockets: Socket[] = []
  const later = (step: () => unknown) => setTimeout(step, 15)
  const server = createServer({ noDelay: true }, (client) => {
    const [first, second] = [0, 1].map(() => connect({ host, port: PORT, noDelay: true })) as [Socket, Socket]
    const splitter = new PduSplitter()
    const toClient = (chunk: Buffer) => later(() => client.write(chunk))
    let bound: Promise<unknown>
    first.on('data', toClient)
    client.on('data', (chunk: Buffer) => {
      for (const pdu of splitter.push(chunk)) {
        if (pdu[2] === BIND && pdu.readUInt16LE(10) === 0) {
          bound = new Promise((resolve) => second.once('data', () => resolve(second.on('data', toClient))))
          second.write(pdu)
        }
        const isAuthenticate = pdu[2] === REQUEST && pdu.readUInt16LE(22) === Opnum.authenticate3
        if (isAuthenticate) onAuthenticate(pdu)
        later(() => (isAuthenticate ? bound.then(() => second.write(pdu)) : first.write(pdu)))
      }
    })
    for (const socket of [client, first, second]) sockets.push(socket.on('error', () => {}))
    first.on('close', () => later(() => client.destroy()))
    client.on('close', () => [first.destroy(), second.destroy()])
  })
  await once(server.listen(0, address), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return (server.address() as AddressInfo).port
}

describe.skipIf(!hasDomain)('setting up the Netlogon channel', () => {
  let spare: Controller
  beforeAll(async () => {
    spare = await startSpareDc({ options: { 'rpc server port:netlogon': `${PORT}` } })
  })
  afterAll(() => spare?.dispose())

  // Verifiers that reach a controller by different ports know as little of each other as hosts do. Nothing answers a
  // ping at an address of the test's own, so the controller does not show itself to be Samba.
  test.each([
    ['take turns in one process', 1, false, false],
    ['take names of their own at Samba, and collide no more', 16, true, false],
    ['collide elsewhere until each has had its turn', 16, false, true],
  ])('16 verifiers that share an account at a distant controller %s', async (_, relays, isSamba, retries) => {
    const tries = { ownName: 0, alias: 0 }
    const count = (pdu: Buffer) => tries[pdu.includes('WEB1~', 0, 'utf16le') ? 'alias' : 'ownName']++
    const address = isSamba ? '127.0.0.1' : freshAddress()
    const ports = await Promise.all(
      Array.from({ length: relays }, () => startDistantRelay(spare.address, address, count)),
    )
    const all = Array.from({ length: 16 }, (_, n) => verifier({ servers: [address], port: ports[n % relays] }))
    const checks = await Promise.all(all.map((one) => one.check()))
    expect(checks.flat().filter(({ ok }) => !ok)).toEqual([])
    expect([tries.ownName > 16, tries.alias > 0]).toEqual([retries, isSamba])
    expect(await Promise.all(all.map((one) => outcome(one)))).toEqual(Array(16).fill('alice'))
  })

  test.skipIf(process.platform !== 'linux')('16 processes of one host take turns, with no collision', async () => {
    let tries = 0
    const address = freshAddress()
    const port = await startDistantRelay(spare.address, address, () => tries++)
    const outDir = mkdtempSync(join(spare.folder, 'bundle-'))
    const entry = fileURLToPath(new URL('./netlogon/process.ts', import.meta.url))
    await build({ entry, outDir, config: false, dts: false, logLevel: 'error', deps: { alwaysBundle: () => true } })
    const options = JSON.stringify({ ...settings, servers: [address], port })
    const children = Array.from({ length: 16 }, () => fork(join(outDir, 'process.mjs'), [options], { execArgv: [] }))
    onTestFinished(() => children.forEach((child) => void child.kill()))
    const answers = () => Promise.all(children.map(async (child) => (await once(child, 'message'))[0]))
    await answers()
    for (const child of children) child.send('start')
    expect(await answers()).toMatchObject(Array(16).fill([{ ok: true }]))
    expect(tries).toBe(16)
  })

  test('a controller that is listed by its address is called by its name', async () => {
    const relay = await startRelay({ host: spare.address, port: PORT })
    const called: string[] = []
    relay.edit = ({ pdu, toServer, opnum }) => {
      if (toServer && opnum === Opnum.requestChallenge) called.push(/\\\\[^\0]+/.exec(pdu.toString('utf16le'))![0])
    }
    expect(await outcome(verifier({ servers: ['127.0.0.1'], port: relay.port }))).toBe('alice')
    expect(called).toEqual(['\\\\DC1'])
  })

  test('a wrong NetBIOS name is answered with the right one', async () => {
    await expect(verifier({ domain: 'CORPORATE' }).verify(answer(domain.users.alice))).rejects.toMatchObject({
      code: 'ERR_NETLOGON_CHANNEL',
      message: expect.stringContaining('is CORP, not CORPORATE'),
      remedy: expect.stringContaining('to CORP,'),
    })
  })

  test('with no NetBIOS name the controller gives it, and a challenge from before that blames no user', async () => {
    const legacy = claimSpare()
    onTestFinished(() => legacy.dispose())
    const renamed = { ...parameters, DOMAIN: 'LEGACY', BULK_USERS: '0', BULK_GROUPS: '0' }
    await legacy.copyFrom(await provisionedTemplate(renamed), {})
    const [early, late] = [1, 2].map(() => verifier({ domain: undefined, servers: [legacy.host] }))
    const respondTo = ({ target }: Verifier) => answer(domain.users.alice, { typedDomain: '', target: target.domain })
    await warningsOf(early)
    const toGuess = respondTo(early)

    await legacy.start()
    expect(await outcome(early, toGuess)).toBe('ERR_DC_UNAVAILABLE')
    const { account } = await early.verify(respondTo(early))
    expect(account).toMatchObject({ name: 'alice', domain: 'LEGACY', realm: 'CORP.TEST' })
    expect(await late.check()).toMatchObject([{ ok: true }])
    expect(late.target.domain).toBe('LEGACY')
  }, 300_000)

  test.each([
    ['its bytes', (file: Buffer) => file],
    ['text', (file: Buffer) => file.toString('utf8')],
  ])('a password file from PowerShell works as %s', async (_, read) => {
    const file = Buffer.from(`\uFEFF${domain.computerPassword}\r\n`, 'utf16le')
    expect(await outcome(verifier({ password: async () => read(file) }))).toBe('alice')
  })

  test('passwords are tried in turn, the last good one first, and a new one at once', async () => {
    const relay = await startRelay({ host: spare.address, port: PORT })
    const [current, next] = [domain.api.computerPassword, 'Next-Passw0rd-1\n']
    let passwords = ['stale']
    const credentials = { username: 'WEB2$', password: () => passwords }
    const connection = new DomainConnection({
      ...settings,
      servers: ['127.0.0.1'],
      credentials,
      netlogon: { port: relay.port },
    })
    onTestFinished(() => connection.close())
    const dc = connection.netlogon()
    const triesToConnect = async () => {
      const before = relay.count(Opnum.authenticate3)
      expect(await dc.check()).toMatchObject([{ ok: true }])
      return relay.count(Opnum.authenticate3) - before
    }
    expect(await dc.check()).toMatchObject([{ code: 'ERR_NETLOGON_COMPUTER_PASSWORD' }])
    passwords = [current, next]
    expect(await triesToConnect()).toBe(1)
    await spare.sambaTool('user', 'setpassword', 'WEB2$', `--newpassword=${next}`)
    expect([await triesToConnect(), await triesToConnect()]).toEqual([2, 1])
  })
})

test.skipIf(!hasSamba('4.22'))(
  'a controller that demands Kerberos for Netlogon is named, and its remedy works',
  async () => {
    const demand = { 'server support krb5 netlogon': 'yes', 'server reject aes schannel': 'yes' }
    const strict = await startSpareDc({ options: { ...demand, 'server reject aes schannel:WEB1$': 'no' } })
    onTestFinished(() => strict.dispose())
    const web2 = { computer: 'WEB2', password: domain.api.computerPassword }
    const response = answer(domain.users.alice, { computer: 'WEB2' })
    await expect(verifier({ ...web2, servers: [strict.host] }).verify(response)).rejects.toMatchObject({
      code: 'ERR_NETLOGON_DOWNGRADE',
      message: expect.stringContaining('demands Kerberos for Netlogon'),
      remedy: expect.stringContaining('`server reject aes schannel:WEB2$ = no`'),
    })
    expect(await outcome(verifier({ ...web2, servers: [strict.host, domain.dc] }), response)).toBe('alice')
    expect(await outcome(verifier({ servers: [strict.host] }))).toBe('alice')
  },
)
