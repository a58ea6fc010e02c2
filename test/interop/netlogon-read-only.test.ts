import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { Locator } from '../../packages/domain/src/discovery/index.ts'
import { type Controller, domain, hasDomain } from '../domain/index.ts'
import { READ_ONLY_TIMEOUT, startReadOnlyDc } from '../domain/read-only.ts'
import { runCommand } from '../support/command.ts'
import { has } from '../support/programs.ts'
import { answer, outcome, verifier, warningsOf } from './netlogon/logon.ts'

const { alice, bob } = domain.users

describe.skipIf(!hasDomain || !has('dnsmasq'))(
  'netlogon() with a read-only controller that is cut from its hub',
  () => {
    let rodc: Controller
    beforeAll(async () => {
      rodc = await startReadOnlyDc()
    }, READ_ONLY_TIMEOUT)
    afterAll(() => rodc?.dispose())

    test('alone, it serves the users whose passwords it holds, and gives 503 for the others', async () => {
      const alone = verifier({ servers: [rodc.host] })
      expect(await outcome(alone, answer(bob))).toBe('bob')
      await expect(alone.verify(answer(alice))).rejects.toMatchObject({ status: 503 })
      expect(await outcome(alone, answer(bob))).toBe('bob')
    })

    test.each([
      ['a right password', answer(alice), 'alice'],
      ['a UPN', answer({ ...alice, name: 'alice@corp.test' }, { typedDomain: '' }), 'alice'],
      ['a wrong password', answer({ ...alice, password: 'wrong' }), 'ERR_BAD_CREDENTIALS'],
    ])('the next controller judges %s that it cannot', async (_, response, expected) => {
      const paired = verifier({ servers: [rodc.host, domain.dc] })
      const warnings = await warningsOf(paired)
      expect(await outcome(paired, response)).toBe(expected)
      expect(warnings).toMatchObject([{ server: rodc.host }])
    })

    test('a computer whose password it lacks is told of the replication policy, and a writable one serves it', async () => {
      const web2 = { computer: 'WEB2', password: domain.api.computerPassword }
      const response = answer(bob, { computer: 'WEB2' })
      await expect(verifier({ ...web2, servers: [rodc.host] }).verify(response)).rejects.toMatchObject({
        code: 'ERR_NETLOGON_COMPUTER_PASSWORD',
        message: expect.stringContaining('read-only'),
        remedy: expect.stringContaining('Allowed RODC Password Replication Group'),
      })
      expect(await outcome(verifier({ ...web2, servers: [rodc.host, domain.dc] }), response)).toBe('bob')
      await expect(verifier({ password: 'wrong' }).verify(answer(bob))).rejects.toMatchObject({
        remedy: expect.not.stringContaining('RODC'),
      })
    })

    test('doctor names the policy too, and does not have the password reset', async () => {
      const args = [
        '--realm',
        domain.realm,
        '--server',
        rodc.host,
        '--computer',
        'WEB2',
        '--url',
        'http://127.0.0.1:9/',
      ]
      const env = { INTEGRATED_AUTH_COMPUTER_PASSWORD: domain.api.computerPassword }
      const { json } = await runCommand(['doctor', '--json', '--timeout', '30000', ...args], { env })
      expect(json.checks.find(({ name }) => name === 'Netlogon').fix.samba).toBe(
        "samba-tool group addmembers 'Allowed RODC Password Replication Group' 'WEB2$'",
      )
    })

    test('changes to the directory go to a writable one', async () => {
      const locator = new Locator({ realm: domain.realm, servers: [rodc.host, domain.dc], timeout: 30_000 })
      onTestFinished(() => locator.close())
      expect(await locator.describe(rodc.host, 30_000)).toMatchObject({ computer: 'RODC1', writable: false })
      expect(await locator.controller({ writable: true })).toMatchObject({ server: domain.dc })
    })
  },
)
