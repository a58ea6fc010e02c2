import Fastify from 'fastify'
import integratedAuth from 'integrated-auth/fastify'
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { domain, hasDomain, sambaTool } from '../../domain/index.ts'
import { curl } from '../../support/curl.ts'
import { addDnsRecord, aliceEnv, create, doctor, fresh, password, useHealthyApp } from './fixtures.ts'
import { command, read } from './joining.ts'

describe.skipIf(!hasDomain)('a service that users reach by more than one name', () => {
  useHealthyApp()

  const account = 'NAMES$'
  const own = 'HTTP/names.corp.test'
  /** As adcli and msktutil write it: the keys of the account, and of one of its names. */
  let keytab: string

  async function serve(servicePrincipals?: string[]) {
    const log: string[] = []
    const app = Fastify({ logger: { stream: { write: (line) => log.push(line) } } })
    onTestFinished(() => app.close())
    await app.register(integratedAuth, {
      kerberos: { keytab, servicePrincipals },
      session: { secret: password.repeat(2) },
    })
    app.get('/', async () => 'in')
    await app.listen({ host: '127.0.0.1', port: 0 })
    const at = (host: string) => `http://${host}:${app.server.address().port}/`
    const status = async (host: string) => {
      const direct = ['--connect-to', '::127.0.0.1:']
      return (await curl(['--negotiate', '-u', ':', ...direct, at(host)], aliceEnv)).status
    }
    const examine = (host: string, more = {}) =>
      doctor({ keytab, url: at(host), computer: undefined, 'service-principal': servicePrincipals, ...more })
    return { log, status, examine }
  }

  beforeAll(async () => {
    const [out, urls] = [fresh(), [own, 'HTTP/second-name.corp.test']]
    await Promise.all([
      addDnsRecord('names', 'A', '127.0.0.1'),
      addDnsRecord('second-name', 'A', '127.0.0.1'),
      addDnsRecord('nickname', 'CNAME', 'names.corp.test'),
    ])
    await command('join', { realm: domain.realm, computer: account, url: urls, out, server: domain.dc })
    keytab = (await create(['--computer', account, '--spn', own, '--server', domain.dc], read(out).current.password))
      .out
  })

  it.each([['names'], ['nickname.corp.test']])(
    'warns that %s has no SPN, and the remedy lets curl in',
    async (host) => {
      const spn = `HTTP/${host}`
      const before = await serve()
      expect(await before.status(host)).toBe(401)
      const missing = (await before.examine(host)).check('other name')
      expect(missing).toMatchObject({ status: 'warn', fix: { samba: `samba-tool spn add ${spn} 'NAMES$'` } })
      expect(missing.fix.advice).toContain('kerberos.servicePrincipals')

      await sambaTool('spn', 'add', spn, account)
      expect((await before.examine(host)).check('other name')).toMatchObject({
        status: 'warn',
        code: 'ERR_KRB_UNKNOWN_SPN',
      })
      const after = await serve([own, spn])
      expect([await after.status(host), (await after.examine(host)).check('other name').status]).toEqual([200, 'ok'])
    },
  )

  it('names servicePrincipals for another name of the account, in the log and in doctor', async () => {
    const host = 'second-name.corp.test'
    const before = await serve()
    expect(await before.status(host)).toBe(401)
    expect(before.log.join()).toMatch(/ERR_KRB_UNKNOWN_SPN.*is a name of NAMES\$.*kerberos.servicePrincipals/)
    expect((await before.examine(host)).check('SPN in keytab').fix.advice).toContain('kerberos.servicePrincipals')
    const after = await serve([own, `HTTP/${host}`])
    expect([await after.status(host), (await after.examine(host)).failed]).toEqual([200, []])
  })

  it("does not name it for another account's name", async () => {
    const { examine } = await serve()
    expect((await examine(domain.appHost)).check('SPN in keytab').fix.advice).toBe('Make a keytab with that SPN.')
  })
})
