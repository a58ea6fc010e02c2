import { execFileSync } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import fc from 'fast-check'
import { afterAll, describe, expect, it } from 'vitest'
import { runCommand } from '../../../../test/support/command.ts'
import { containerOf } from './names.ts'

const root = mkdtempSync(join(tmpdir(), 'join-'))
afterAll(() => rmSync(root, { recursive: true }))

const base = ['--realm', ' corp.test. ', '--computer', 'app1']
const print = (...args: string[]) => runCommand(['join', '--print', '--json', ...base, ...args])

describe('names as people type them', () => {
  it.each(['APP1$', 'CORP\\app1$', ' App1.corp.test ', 'app1$@corp.test'])('takes the computer %j', async (name) => {
    expect((await print('--computer', name)).json).toMatchObject({ account: 'APP1$', realm: 'CORP.TEST' })
  })

  it.each([
    ['HTTPS://App.Corp.Test.:8443/a/b?c#d', ['app.corp.test']],
    [' app.corp.test:8443/x ', ['app.corp.test']],
    ['HTTP/app.corp.test', ['app.corp.test']],
    ['https://bücher.corp.test', ['xn--bcher-kva.corp.test']],
    ['http://app/', ['app.corp.test', 'app']],
    ['localhost:3000', ['localhost']],
  ])('gives the URL %j the names %j, once', async (url, hosts) => {
    expect((await print('--url', url, '--url', url)).json.spns).toEqual(hosts.map((host) => `HTTP/${host}`))
  })

  it.each([
    ['ou=Web, ou = Servers, dc=CORP, dc=test', 'OU=Web,OU=Servers'],
    ['OU=Web\\, old,OU=Servers', 'OU=Web\\, old,OU=Servers'],
    ['Corp.Test/Servers/Web, old', 'OU=Web\\, old,OU=Servers'],
    ['Web', 'OU=Web'],
    ['computers', 'CN=Computers'],
  ])('takes the unit %j', (typed, relative) => {
    expect(containerOf(typed, 'CORP.TEST')).toBe(`${relative},DC=corp,DC=test`)
  })

  it.each([
    ['--computer', 'a-name-of-sixteen', 'up to 15'],
    ['--computer', '12345', 'up to 15'],
    ['--computer', 'my app', 'up to 15'],
    ['--computer', 'bücher', 'up to 15'],
    ['--url', 'https://127.0.0.1/', 'needs a host name'],
    ['--url', 'https://[::1]/', 'needs a host name'],
    ['--url', 'https://*.corp.test/', 'one address'],
    ['--url', 'a.corp.test,b.corp.test', 'one address'],
    ['--url', "https://a';b.corp.test", 'one address'],
    ['--url', 'ftp://app.corp.test/', 'one address'],
    ['--url', 'https://bob:hunter2@app.corp.test/', 'must not hold'],
    ['--user', 'admin%hunter2', 'never taken as an argument'],
    ['--ou', 'OU=Web,DC=other,DC=test', 'is not in CORP.TEST'],
    ['--ou', 'OU=Web,Servers', 'must name'],
    ['--ou', 'OU=Web\nreboot', 'invisible'],
    ['--take-over', 'APP1', 'needs --user'],
  ])('refuses %s %j', async (option, value, message) => {
    const { status, json, stdout } = await print(option, value)
    expect([status, json.error.message]).toEqual([2, expect.stringContaining(message)])
    expect(stdout).not.toContain('hunter2')
  })
})

describe('the request for an administrator', () => {
  it('has one command for PowerShell, in which a name stays text', async () => {
    const { json } = await print('--url', 'https://app/', '--ou', "O'Brien $(x)")
    expect(json.windows).toBe(
      "New-ADComputer -Name APP1 -Server CORP.TEST -DNSHostName app1.corp.test -Path 'OU=O''Brien $(x),DC=corp,DC=test' -ServicePrincipalNames 'HTTP/app.corp.test','HTTP/app' -KerberosEncryptionType AES128,AES256 -Enabled $true -AccountPassword (Read-Host 'Password' -AsSecureString)",
    )
  })

  it('ends with a command that leaves Netlogon out if this one did', async () => {
    expect((await print('--no-ntlm')).json.next).toContain(' --no-ntlm ')
    expect((await print()).json.next).not.toContain('ntlm')
  })

  it('keeps any unit one word for the shell', async () => {
    const unit = fc.string({ unit: fc.constantFrom(...'a \'"`$();&|*\\,#é'), minLength: 1 })
    await fc.assert(
      fc.asyncProperty(unit, async (text) => {
        const { samba } = (await print('--ou', `x${text}x`)).json
        const shown = execFileSync('sh', ['-c', samba.replaceAll('samba-tool', "printf '%s\\n'")], { encoding: 'utf8' })
        const option = `--computerou=${containerOf(`x${text}x`, 'CORP.TEST')}`
        expect(shown).toBe(['computer', 'create', 'APP1', option, 'user', 'setpassword', 'APP1$', ''].join('\n'))
      }),
      { seed: 1, numRuns: 20 },
    )
  })
})

describe('before it asks the domain', () => {
  const stored = readFileSync(new URL('../../../domain/src/credentials/fixtures/credentials-v1.json', import.meta.url))
  const env = { INTEGRATED_AUTH_PASSWORD: 'x' }
  const joinTo = (out: string, ...args: string[]) =>
    runCommand(['join', ...base, '--server', '127.0.0.1', '--out', out, ...args], { env })

  it.each([
    ['missing/domain.json', 'cannot be written (ENOENT)'],
    ['.', 'is a directory'],
  ])('refuses the path %j', async (path, message) => {
    const result = await joinTo(join(mkdtempSync(join(root, 'x')), path), '--user', 'admin')
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) })
  })

  it.each([
    ['{"name":"app"}', 'is not one that `join` wrote'],
    [`${stored}`.replace('APP1$', 'APP2$'), 'holds the password of APP2$ in CORP.TEST, not of APP1$'],
  ])('leaves another file alone (%#)', async (content, message) => {
    const out = join(mkdtempSync(join(root, 'x')), 'domain.json')
    writeFileSync(out, content, { mode: 0o600 })
    expect(await joinTo(out, '--user', 'admin')).toMatchObject({ status: 1, stderr: expect.stringContaining(message) })
    expect([readFileSync(out, 'utf8'), readdirSync(join(out, '..'))]).toEqual([content, ['domain.json']])
  })

  it.each([
    ['text', `${stored}`],
    ['base64', stored.toString('base64')],
  ])("does not repeat the file's %s, given in place of its path", async (_, content) => {
    const withLeftovers = await runCommand(['leave', '--credentials', content, '--user', 'admin'], { env })
    for (const { status, stderr } of [withLeftovers, await joinTo(content, '--user', 'admin')]) {
      expect([status, stderr]).toEqual([1, expect.stringContaining('not its text')])
      expect(stderr).not.toContain(content.slice(-40))
    }
  })

  it('names the three ways to get an account', async () => {
    const { status, stderr } = await joinTo(join(root, 'new.json'))
    expect([status, stderr]).toEqual([2, expect.stringMatching(/--user.*--print.*--computer-password-file/)])
  })
})
