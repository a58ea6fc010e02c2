import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { startUntouchedDomain } from '../../domain/untouched.ts'
import { startUpstream } from '../../gateway/fixtures.ts'
import { runCommand } from '../../support/command.ts'
import { COMMAND, startGatewayWithMounts } from '../../support/gateway-process.ts'
import { form } from '../../support/http.ts'
import { ntlmSignIn } from '../../support/ntlm.ts'
import { alice, canRun, newFolder, PATIENCE, provisioned, write } from './fixtures.ts'

it.skipIf(!canRun)(
  'a credentials file that is mounted by itself gets a warning, and is named as the cause after a rotate on the host',
  { timeout: 240_000 },
  async () => {
    const place = await startUntouchedDomain()
    onTestFinished(() => place.dispose())
    const onHost = await write(provisioned({ dnsServers: place.dnsServers }))
    const inside = join(newFolder(), 'my domain.json')
    writeFileSync(inside, '')
    const folder = newFolder()
    const { url } = await startUpstream()
    const [byFile, byFolder] = await Promise.all([
      startGatewayWithMounts({ [inside]: onHost }, ['--upstream', url, '--credentials', inside]),
      startGatewayWithMounts({ [folder]: dirname(onHost) }, [
        '--upstream',
        url,
        '--credentials',
        `${folder}/domain.json`,
      ]),
    ])
    const signIn = async ({ send }) =>
      (await send('/auth/login', form({ username: alice.name, password: alice.password }))).status
    /** Runs the command beside the first gateway, and gives what it wrote. */
    const command = (...args: string[]) =>
      new Promise<string>((resolve) => {
        const line = ['--target', `${byFile.pid}`, '--mount', '--wd', ...COMMAND, ...args, '--credentials', inside]
        execFile('nsenter', line, (_, stdout, stderr) => resolve(stdout + stderr))
      })
    const doctor = async () => JSON.parse(await command('doctor', '--json')).checks
    const saying = (text: string) => expect.stringContaining(text)
    const willFail = saying('mounted as a single file, so a `rotate` on the host will not reach it')
    const replaced = saying('mounted as a single file, and has been replaced on the host')

    const signedIn = await signIn(byFile)
    expect(signedIn).toBeLessThan(400)
    expect(byFile.log).toContainEqual(expect.objectContaining({ level: 'warn', msg: willFail }))
    const [before, rotatedInside] = await Promise.all([doctor(), command('rotate')])
    expect(before).toContainEqual(expect.objectContaining({ name: 'mount', status: 'warn', detail: willFail }))
    expect(rotatedInside).toContain('is mounted as a single file, so it cannot be replaced')

    // This changes the password twice, and Netlogon takes the one before the current.
    expect(await runCommand(['rotate', '--leaked', '--credentials', onHost])).toMatchObject({ status: 0 })
    await expect.poll(() => byFile.log, PATIENCE).toContainEqual(expect.objectContaining({ msg: replaced }))
    expect([await signIn(byFile), await signIn(byFolder)]).toEqual([503, signedIn])
    const logged = (code: string) =>
      expect.poll(() => byFile.log, PATIENCE).toContainEqual(expect.objectContaining({ code, remedy: replaced }))
    await logged('ERR_KDC_UNPROVEN')
    expect(JSON.stringify(byFolder.log)).not.toContain('mounted')

    const [after, restarted] = await Promise.all([
      doctor(),
      command('gateway', '--upstream', url, '--emit', 'remote-user', '--listen', '127.0.0.1:0'),
    ])
    expect(after).toContainEqual(expect.objectContaining({ name: 'mount', status: 'fail', detail: replaced }))
    expect(after.find(({ name }) => name === 'password').fix.advice).toContain('Mount the folder')
    expect(restarted).toMatch(/cannot sign in as WEB1\$.*replaced on the host/s)

    await place.dc.stop()
    await place.dc.start()
    await expect
      .poll(async () => (await ntlmSignIn(byFile.send, alice)) && byFile.log, PATIENCE)
      .toContainEqual(expect.objectContaining({ code: 'ERR_NETLOGON_COMPUTER_PASSWORD', remedy: replaced }))
  },
)
