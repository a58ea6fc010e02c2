import { join } from 'node:path'
import { kdcPasswords, ldapDirectory } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { type Controller, domain, startSpareDc } from '../../domain/index.ts'
import { freshAddress } from '../../domain/silent.ts'
import { startTwoControllers, TWO_CONTROLLERS_TIMEOUT } from '../../domain/two-controllers.ts'
import { startApp } from '../../support/app.ts'
import { runCommand } from '../../support/command.ts'
import { command } from '../cli/joining.ts'
import { environment, named, openDirectory } from '../directory/fixtures.ts'
import { answer, outcome, verifier } from '../netlogon/logon.ts'
import { alice, appOn, byForm, byNtlm, canRun, newFolder, provisioned, read, write } from './fixtures.ts'

const { realm } = domain

async function wrongPasswordsAt(dc: Controller, name: string) {
  const shown = await dc.run(
    'ldbsearch',
    '-H',
    join(dc.folder, 'private/sam.ldb'),
    `(sAMAccountName=${name})`,
    'badPwdCount',
  )
  return Number(/^badPwdCount: (\d+)/m.exec(shown)?.[1] ?? 0)
}

describe.skipIf(!canRun)('two writable controllers, of which one has not replicated', { timeout: 180_000 }, () => {
  let pair: Awaited<ReturnType<typeof startTwoControllers>>
  let fresh: string
  let stale: string
  beforeAll(async () => {
    pair = await startTwoControllers()
    fresh = pair.first.host
    stale = pair.second.host
  }, TWO_CONTROLLERS_TIMEOUT)
  afterAll(() => pair?.dispose())

  async function joinDomain() {
    const out = join(newFolder(), 'domain.json')
    await command('join', { realm, server: fresh, computer: 'NEW1', url: 'https://new.corp.test', out })
    return out
  }

  async function rotateLeaked() {
    const path = await write(provisioned({ servers: [fresh] }))
    const result = await runCommand(['rotate', '--leaked', '--credentials', path, '--timeout', '30000'])
    expect(result).toMatchObject({ status: 0 })
    return path
  }

  it.each([
    ['join', joinDomain],
    ['rotate --leaked', rotateLeaked],
  ])('after %s, every start succeeds, and a refusal by all names replication', async (_, change) => {
    const credentials = await change()
    const { account, current } = read(credentials)
    const works = async (servers: string[]) => {
      const app = await appOn({ credentials, servers })
      expect((await byForm(app)).status).toBe(303)
      expect((await byNtlm(app)).json.identity).toMatchObject({ email: alice.email, roles: ['editor'] })
    }
    await works([stale, fresh])
    await works([fresh, stale])
    await appOn(
      { realm, account, password: current.password, servers: [stale, fresh] },
      { session: { secret: 's'.repeat(32) } },
    )

    const computer = account.slice(0, -1)
    const netlogonAt = (servers: string[]) => verifier({ computer, password: current.password, servers })
    expect(await outcome(netlogonAt([stale, fresh]), answer(alice, { computer }))).toBe('alice')
    const directory = ldapDirectory({
      realm,
      kerberos: true,
      username: account,
      password: current.password,
      servers: [stale, fresh],
      timeout: 30_000,
    })
    onTestFinished(() => directory.close())
    expect(await directory.lookup(named('alice'))).toMatchObject({ email: alice.email })

    const namesReplication = { message: expect.stringContaining('replication') }
    await expect(netlogonAt([stale]).verify(answer(alice, { computer }))).rejects.toMatchObject(namesReplication)
    for (const servers of [[stale], [stale, freshAddress()]]) {
      await expect(appOn({ credentials, servers })).rejects.toMatchObject({
        code: 'ERR_DOMAIN_ACCOUNT',
        ...namesReplication,
      })
    }

    await pair.replicate()
    await works([stale])
  })

  it('names each controller that refused a password that is simply wrong', async () => {
    const options = { realm, account: 'WEB2$', password: 'Wrong-1', servers: [stale, fresh] }
    await expect(appOn(options, { session: { secret: 's'.repeat(32) } })).rejects.toThrow(
      new RegExp(`${stale} refused .* So did ${fresh}.* replication`),
    )
  })

  it('sends a password that a user typed, or one that could lock an account, to one controller only', async () => {
    const servers = [stale, fresh]
    const app = await startApp('node:http', {
      kerberos: { keytab: domain.api.keytab, passwords: kdcPasswords({ servers, timeout: 30_000 }) },
      fallback: { allowHttp: true },
    })
    await pair.first.sambaTool('user', 'setpassword', 'WEB2$', '--newpassword=Only-at-the-first-1')
    await byForm(app, { name: 'WEB2$', password: 'Only-at-the-first-1' })
    expect(app.code()).toBe('ERR_BAD_CREDENTIALS')

    const { name } = domain.users.lockable
    const options = { realm, account: name, password: 'Wrong-1', servers }
    await expect(appOn(options, { session: { secret: 's'.repeat(32) } })).rejects.toThrow('the password is wrong')
    expect([await wrongPasswordsAt(pair.second, name), await wrongPasswordsAt(pair.first, name)]).toEqual([1, 0])
  })

  // The joined controller has no certificate, so a copy of the domain stands in for it.
  it('offers the password of a computer to the next controller in a bind over TLS too', async () => {
    const changed = await startSpareDc()
    onTestFinished(() => changed.dispose())
    const account = { username: 'WEB2$', password: 'Only-at-the-spare-1' }
    await changed.sambaTool('user', 'setpassword', 'WEB2$', `--newpassword=${account.password}`)
    await openDirectory({ ...account, servers: [domain.dc, changed.host] }).start(environment())
    await expect(openDirectory(account).start(environment())).rejects.toThrow('replication')
  })
})
