import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { winbind } from './index.ts'

describe('the options of winbind', () => {
  it('spells the target as NetBIOS does', () => {
    expect(winbind({ domain: ' corp ', computer: 'web1$' }).target).toEqual({ domain: 'CORP', computer: 'WEB1' })
  })

  it.each([
    [{}, 'domain is missing'],
    [{ domain: 'corp.test' }, 'must be a NetBIOS name'],
    [{ domain: 'CORP', password: 'x' }, 'no option "password"'],
    [{ domain: 'CORP', concurrency: 0 }, 'above zero'],
  ])('refuses %j', (options, text) => {
    expect(() => winbind(options)).toThrow(text)
  })
})

// The real programs are tested in test/interop. These stand-ins give the answers that the test domain does not.
describe.skipIf(process.platform === 'win32')('winbind with unusual answers', () => {
  const accepted = `echo 'Authenticated: Yes'; echo 'User-Session-Key: ${'AB'.repeat(16)}'`

  const ann = {
    user: 'ann',
    domain: 'CORP',
    workstation: '',
    serverChallenge: Buffer.alloc(8),
    ntResponse: Buffer.alloc(24),
  }

  /** `override` is a branch of the shell's `case` that goes before wbinfo's usual answers. */
  function open(ntlmAuth: string, { found = 'S-1-5-21-1-2-3-1103 SID_USER (1)', override = '', concurrency = 4 } = {}) {
    const folder = mkdtempSync(join(tmpdir(), 'winbind-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const script = (name: string, body: string) => {
      writeFileSync(join(folder, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 })
      return join(folder, name)
    }
    const wbinfo = `case $1 in
      ${override}
      --separator) echo + ;;
      --name-to-sid=*) echo '${found}' ;;
      --sid-to-name=*) echo 'CORP+ann 1' ;;
      --lookup-sids=*) echo 'S-1 -> CORP+Ann 1' ;;
      --domain-info=*) printf 'Name : CORP\\nAlt_Name : corp.test\\nSID : S-1-5-21-1-2-3\\n' ;;
      --user-sids=*) printf 'S-1-5-21-1-2-3-513\\nS-1-5-32-545\\n' ;;
    esac`
    const programs = { ntlmAuth: script('ntlm_auth', ntlmAuth), wbinfo: script('wbinfo', wbinfo) }
    return winbind({ domain: 'CORP', computer: 'WEB1', timeout: 50_000, concurrency, ...programs })
  }

  it('gives a sign-in its whole timeout, however long it waited for its turn', async () => {
    vi.useFakeTimers({ toFake: ['performance'] })
    onTestFinished(() => void vi.useRealTimers())
    const verifier = open(`sleep 0.1; ${accepted}`, { concurrency: 1 })
    const [first, second] = [verifier.verify(ann), verifier.verify(ann)]
    vi.advanceTimersByTime(30_000)
    await first
    await new Promise(setImmediate)
    vi.advanceTimersByTime(30_000)
    expect((await second).account.name).toBe('Ann')
  })

  it('lets a user in, without BUILTIN groups', async () => {
    expect((await open(accepted).verify(ann)).account).toMatchObject({ name: 'Ann', groupSids: ['S-1-5-21-1-2-3-513'] })
  })

  it.each([
    ['Guest', accepted, 'S-1-5-21-1-2-3-501 SID_USER (1)', 'ERR_GUEST_REFUSED'],
    ['a logon with no session key', "echo 'Authenticated: Yes'", undefined, 'ERR_GUEST_REFUSED'],
    ['a name that is a group', accepted, 'S-1-5-21-1-2-3-512 SID_DOM_GROUP (2)', 'ERR_ACCOUNT_UNKNOWN'],
    ['a program that says nothing', 'true', undefined, 'ERR_WINBIND_UNAVAILABLE'],
    ['a program that crashes', `${accepted}; kill -9 $$`, undefined, 'ERR_WINBIND_UNAVAILABLE'],
  ])('refuses %s', async (_, ntlmAuth, found, code) => {
    await expect(open(ntlmAuth, { found }).verify(ann)).rejects.toMatchObject({ code })
  })

  it.each([
    ['no user name', { user: '' }, 'ERR_GUEST_REFUSED'],
    ['an NT response that is too short', { ntResponse: Buffer.alloc(23) }, 'ERR_TOKEN_MALFORMED'],
  ])('refuses %s, though winbindd would accept it', async (_, fields, code) => {
    await expect(open(accepted).verify({ ...ann, ...fields })).rejects.toMatchObject({ code })
  })

  it.each([
    [
      'a domain of the same name and another SID',
      "--domain-info=*) printf 'Name : CORP\\nAlt_Name : corp.test\\nSID : S-1-5-21-7-8-9\\n' ;;",
      'knows no domain S-1-5-21-1-2-3',
    ],
    ['a SID that has no name', "--lookup-sids=*) echo 'S-1 -> <none> 8' ;;", 'unexpected answer'],
  ])('is unavailable when wbinfo reports %s', async (_, override, text) => {
    await expect(open(accepted, { override }).verify(ann)).rejects.toMatchObject({
      code: 'ERR_WINBIND_UNAVAILABLE',
      message: expect.stringContaining(text),
    })
  })

  it('lets nobody in after close()', async () => {
    const verifier = open(accepted)
    await verifier.close()
    await expect(verifier.verify(ann)).rejects.toThrow('has been closed')
  })
})
