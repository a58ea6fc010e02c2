import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import Fastify from 'fastify'
import { activeDirectory } from 'integrated-auth'
import integratedAuth from 'integrated-auth/fastify'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { startDns } from '../../domain/dns.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { startSilentDns } from '../../domain/silent.ts'
import { runCommand } from '../../support/command.ts'
import { has } from '../../support/programs.ts'
import { addDnsRecord } from './fixtures.ts'
import { command, dc, joinAs, newFile, read, useUntouchedDomain } from './joining.ts'

vi.mock('kerberos', () => {
  throw new Error('Not installed')
})

describe.skipIf(!hasDomain || !has('dnsmasq'))(
  'doctor --credentials, with no certificate, ticket or native code',
  () => {
    useUntouchedDomain()

    const app = Fastify()
    let out: string
    const at = (host: string) => `http://${host}:${app.server.address().port}/`

    async function doctor(options = {}) {
      const { checks } = await command('doctor', { credentials: out, user: undefined, server: undefined, ...options })
      const having = (wanted) => checks.filter(({ status }) => status === wanted).map(({ name }) => name)
      const check = (wanted) => checks.find(({ name }) => name === wanted)
      return { check, failed: having('fail'), warned: having('warn'), skipped: having('skip'), passed: having('ok') }
    }

    function changed(change): string {
      const path = newFile()
      writeFileSync(path, JSON.stringify({ ...read(out), ...change(read(out)) }), { mode: 0o600 })
      return path
    }

    beforeAll(async () => {
      vi.stubEnv('KRB5CCNAME', newFile())
      await addDnsRecord('*.apps', 'A', '127.0.0.1')
      ;({ out } = await joinAs('seen'))
      await app.register(integratedAuth, { domain: activeDirectory({ credentials: out }) })
      app.get('/', async (request) => request.identity)
      await app.listen({ host: '127.0.0.1', port: 0 })
    })

    afterAll(async () => {
      vi.unstubAllEnvs()
      await app.close()
    })

    it('needs nothing else', async () => {
      const { passed, ...rest } = await doctor()
      expect(rest).toMatchObject({ failed: [], warned: [], skipped: ['DC discovery', 'sign-in'] })
      expect(passed.join()).toBe(
        'credentials,host name,DC ports,clock,password,LDAP bind,SPN in directory,ciphers,ticket,Netlogon',
      )
    })

    it('warns of a silent first name server, and names it', async () => {
      const silent = await startSilentDns()
      const dns = await startDns([{ host: dc.host, address: dc.address }])
      onTestFinished(() => dns.stop())
      const credentials = changed(() => ({ servers: undefined, dnsServers: [silent, dns.address] }))
      const { failed, warned, check } = await doctor({ credentials })
      expect([failed, warned]).toEqual([[], ['name server']])
      expect(check('name server').detail).toContain(silent)
    })

    it('blames DNS, not the services, for a controller with no address', async () => {
      const dns = await startDns([{ host: 'no-address.corp.test' }])
      onTestFinished(() => dns.stop())
      const { check } = await doctor({
        credentials: changed(() => ({ servers: undefined, dnsServers: [dns.address] })),
      })
      expect(check('DC ports')).toMatchObject({
        status: 'fail',
        detail: 'DNS gave no address for no-address.corp.test: there is no such name (ENOTFOUND)',
        fix: { advice: expect.stringContaining('DNS servers'), samba: 'samba_dnsupdate --all-names' },
      })
    })

    it('says that the name servers do not answer, and prints once a command that every system shares', async () => {
      const silent = await startSilentDns()
      const credentials = changed(() => ({ servers: undefined, dnsServers: [silent] }))
      const { stdout } = await runCommand(['doctor', '--credentials', credentials])
      expect(stdout).toMatch(
        /^fail +DC discovery +The name servers do not answer.*\n +The name servers .*\n +nslookup corp.test /m,
      )
      expect(stdout).not.toMatch(/Check the realm|Windows:/)
    })

    it('signs in to the app as the account itself, or as a user by both mechanisms', async () => {
      const url = at('seen.apps.corp.test')
      expect(await doctor({ url })).toMatchObject({ failed: [], passed: expect.arrayContaining(['Kerberos sign-in']) })
      expect(await doctor({ url, user: 'alice' })).toMatchObject({ failed: [], warned: [], skipped: ['DC discovery'] })
    })

    it('says that an app for people may be refusing its computer account', async () => {
      const forPeople = Fastify()
      onTestFinished(() => forPeople.close())
      await forPeople.register(integratedAuth, { domain: activeDirectory({ credentials: out }), accounts: 'people' })
      forPeople.get('/', async () => 'ok')
      await forPeople.listen({ host: '127.0.0.1', port: 0 })
      const url = `http://seen.apps.corp.test:${forPeople.server.address().port}/`
      expect((await doctor({ url })).check('Kerberos sign-in').detail).toMatch(/account SEEN\$.*403.*'people'.*--user/)
      expect((await doctor({ url, user: 'alice' })).check('Kerberos sign-in').detail).toContain('answers 200')
    })

    it('takes the file from standard input', async () => {
      const { status } = await runCommand(['doctor', '--credentials', '-', '--no-ntlm'], { input: readFileSync(out) })
      expect(status).toBe(0)
    })

    it("names a URL that was not joined, and one of another account's", async () => {
      const missing = (await doctor({ url: at('unjoined.apps.corp.test') })).check('SPN in directory')
      expect(missing).toMatchObject({ status: 'fail', fix: { advice: expect.stringContaining('join again') } })
      const foreign = (await doctor({ url: at(domain.appHost) })).check('SPN in directory')
      expect(foreign).toMatchObject({ status: 'fail', detail: expect.stringContaining('WEB1$, not to SEEN$') })
    })

    it('warns of a name that DNS lacks, of an account with no name, and of a file that all may read', async () => {
      const credentials = (await joinAs('nodns', { url: 'https://nodns.corp.test' })).out
      chmodSync(credentials, 0o644)
      expect(await doctor({ credentials })).toMatchObject({ failed: [], warned: ['credentials', 'host name'] })
      const bare = (await joinAs('noname', { url: undefined })).out
      expect(await doctor({ credentials: bare })).toMatchObject({ failed: [], warned: ['SPN in directory'] })
    })

    it('works in the middle of a change of password, and names a file that is out of date', async () => {
      const old = ({ current }) => ({ current: { ...current, password: 'An old one' } })
      const midway = await doctor({ credentials: changed((file) => ({ ...old(file), next: file.current })) })
      expect([midway.failed, midway.check('password').detail]).toEqual([
        [],
        expect.stringContaining('the next password'),
      ])
      const { failed, check } = await doctor({ credentials: changed(old) })
      expect([failed, check('password').fix.samba]).toEqual([['password'], expect.stringContaining('--take-over SEEN')])
    })

    it('names an account whose AES was turned off, which join turns on again', async () => {
      const { out: credentials, dn } = await joinAs('weak')
      const attribute = 'msDS-SupportedEncryptionTypes'
      await dc.modify(`dn: ${dn}\nchangetype: modify\nreplace: ${attribute}\n${attribute}: 4\n`)
      expect((await doctor({ credentials })).failed).toContain('ciphers')
      await command('join', { out: credentials, user: undefined })
      expect((await doctor({ credentials })).failed).toEqual([])
    })
  },
)
