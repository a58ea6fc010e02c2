import { spawn } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { KdcClient } from '@integrated-auth/kdc'
import { KerberosContext } from '@integrated-auth/kdc/context'
import { AuthError } from '@integrated-auth/protocols/errors'
import { build } from 'tsdown'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { Locator } from '../../../packages/domain/src/discovery/index.ts'
import { freshAddress } from '../../domain/silent.ts'
import { startUntouchedDomain, type UntouchedDomain } from '../../domain/untouched.ts'
import type { App } from '../../support/app.ts'
import { runCommand } from '../../support/command.ts'
import { header } from '../../support/http.ts'
import { APP, clientOf } from '../kdc/fixtures.ts'
import {
  alice,
  appOn,
  byCurl,
  byForm,
  byNtlm,
  canRun,
  EVERY_WAY,
  logOn,
  newFolder,
  PATIENCE,
  provisioned,
  read,
  waysIn,
  write,
} from './fixtures.ts'

describe.skipIf(!canRun)('rotate', { timeout: 180_000 }, () => {
  let place: UntouchedDomain
  /** Each test leaves it with the account's password. */
  let path: string

  beforeAll(async () => {
    place = await startUntouchedDomain()
    fs.mkdirSync(join(place.dc.folder, 'app'))
    path = await write(provisioned({ dnsServers: place.dnsServers }), join(place.dc.folder, 'app/domain.json'))
  })
  afterAll(() => place?.dispose())

  const attempt = (file: string, ...args: string[]) =>
    runCommand(['rotate', '--credentials', file, '--timeout', '30000', ...args])
  async function rotate(...args: string[]) {
    const result = await attempt(path, ...args)
    expect(result).toMatchObject({ status: 0, stderr: '' })
    expect(result.stdout).not.toContain(read(path).current.password)
    return result
  }
  const logsOn = (password: string) =>
    logOn(place, { name: 'WEB1$', password }).then(
      () => true,
      () => false,
    )
  /** Each call of `fresh` asks the KDC, and `cached` keeps its first ticket. */
  function tickets() {
    const [asking, keeping] = [1, 2].map(() => clientOf(alice, { servers: [place.dc.host] }))
    const present = async (app: App, client) => {
      const authorization = header('Negotiate', new KerberosContext(await client.ticket(APP)).token)
      return (await app.get('/edit', { authorization })).status
    }
    return {
      fresh: (app: App) => present(app, asking).finally(() => asking!.forget(APP)),
      cached: (app: App) => present(app, keeping),
    }
  }

  it('fails no sign-in under load, and keeps tickets from before it working', async () => {
    const app = await appOn({ credentials: path })
    const before = await logOn(place)
    expect(await waysIn(app, before)).toEqual(EVERY_WAY)
    const { fresh, cached } = tickets()
    const ways = [
      () => fresh(app),
      () => cached(app),
      async () => (await byNtlm(app)).status,
      async () => (await app.get('/edit', { cookie: (await byForm(app)).cookie })).status,
    ]
    const statuses = ways.map((): number[] => [])
    let running = true
    const load = ways.map(async (way, at) => {
      while (running) statuses[at]!.push(await way())
    })
    const original = read(path)
    try {
      for (let round = 0; round < 3; round++) {
        await rotate()
        const counts = statuses.map(({ length }) => length)
        await vi.waitUntil(() => statuses.every(({ length }, at) => length > counts[at]! + 2), PATIENCE)
      }
    } finally {
      running = false
      await Promise.all(load)
    }
    expect(statuses.flat().filter((status) => status !== 200)).toEqual([])
    expect(app.logs.filter(({ level }) => level === 'error')).toEqual([])
    expect(await logsOn(original.current.password)).toBe(false)
    expect(read(path).sessionSecret).toBe(original.sessionSecret)

    // Every connection is then made anew, with the new password.
    await place.dc.stop()
    await place.dc.start()
    await expect.poll(() => waysIn(app, before), PATIENCE).toEqual(EVERY_WAY)
    expect(await waysIn(await appOn({ credentials: path }), before)).toEqual(EVERY_WAY)
  })

  it('hands the new key out before it takes effect, to a mounted secret and to a variable', async () => {
    // As Kubernetes mounts one: domain.json -> ..data/domain.json, and ..data is swapped.
    const mount = newFolder()
    const publish = () => {
      const version = fs.mkdtempSync(join(mount, '..v'))
      fs.copyFileSync(path, join(version, 'domain.json'))
      fs.symlinkSync(version, join(mount, '..new'))
      fs.renameSync(join(mount, '..new'), join(mount, '..data'))
    }
    publish()
    fs.symlinkSync('..data/domain.json', join(mount, 'domain.json'))
    const mounted = await appOn({ credentials: join(mount, 'domain.json') })
    const forgotten = await appOn({ credentials: fs.readFileSync(path, 'base64') })

    await rotate('--stage')
    const { current, next } = read(path)
    await rotate('--stage')
    expect([read(path).next, await logsOn(current.password)]).toEqual([next, true])
    const staged = fs.readFileSync(path, 'utf8')
    publish()
    await rotate()
    expect(read(path).current).toEqual(next)

    const logon = await logOn(place)
    expect(await waysIn(mounted, logon)).toEqual(EVERY_WAY)
    expect(await waysIn(await appOn({ credentials: staged }), logon)).toEqual(EVERY_WAY)
    expect((await byCurl(forgotten, logon)).status).toBe(401)
    expect(forgotten.logs.at(-1)).toMatchObject({ remedy: expect.stringContaining('give this server the credentials') })
  })

  it('keeps the last good credentials while the file is broken, missing or of another account', async () => {
    const copy = await write(read(path))
    const app = await appOn({ credentials: copy })
    const { fresh } = tickets()
    const text = fs.readFileSync(path, 'utf8')
    for (const [problem, spoil] of [
      ['is cut short', () => fs.writeFileSync(copy, text.slice(0, text.indexOf('"salt"')))],
      ['is for another account', () => fs.writeFileSync(copy, text.replace('WEB1$', 'WEB2$'))],
      ['does not exist', () => fs.rmSync(copy)],
    ] as const) {
      spoil()
      await vi.waitUntil(() => app.logs.some(({ message }) => message.includes(problem)), PATIENCE)
      expect(await fresh(app)).toBe(200)
    }
    expect(JSON.stringify(app.logs)).not.toContain(read(path).current.password)
  })

  it('stops taking an old key when its time is up, and at once after a leak', async () => {
    const app = await appOn({ credentials: path })
    const [first, second] = [tickets(), tickets()]
    await first.cached(app)
    await rotate('--keep', '2')
    const { previous } = read(path)
    expect((Date.parse(previous[0]!.until) - Date.now()) / 3_600_000).toBeCloseTo(2, 1)
    expect([await first.cached(app), await second.cached(app)]).toEqual([200, 200])
    await write(
      { ...read(path), previous: [{ ...previous[0]!, until: new Date(Date.now() + 2000).toISOString() }] },
      path,
    )
    await expect.poll(() => first.cached(app), PATIENCE).toBe(401)

    await rotate('--stage')
    const leaked = read(path)
    await rotate('--leaked')
    await expect.poll(() => second.cached(app), PATIENCE).toBe(401)
    expect(await first.fresh(app)).toBe(200)
    for (const secret of [leaked.current.password, leaked.next!.password, leaked.sessionSecret]) {
      expect(fs.readFileSync(path, 'utf8')).not.toContain(secret)
    }
    expect(app.logs.map(({ message }) => message)).toContainEqual(expect.stringContaining('new session secret'))
  })

  it('makes all the changes after a leak on one controller, as the others lag behind', async () => {
    const choose = vi.spyOn(Locator.prototype, 'controller')
    onTestFinished(() => choose.mockRestore())
    await rotate('--leaked')
    expect(choose).toHaveBeenCalledOnce()
  })

  it('asks for the same command again while the controller fails to confirm a change', async () => {
    const confirm = vi.spyOn(KdcClient.prototype, 'keyInfo')
    onTestFinished(() => confirm.mockRestore())
    confirm.mockRejectedValue(new AuthError('ERR_DC_UNAVAILABLE', 'No answer'))
    // The second run finds the old password refused, which is no reason to give the file up.
    for (const _ of [1, 2]) expect((await attempt(path, '--leaked')).stderr).toContain('Run the same command again')
    confirm.mockRestore()
    await rotate('--leaked')
    expect(await logsOn(read(path).current.password)).toBe(true)
  })

  it('loses no password when two run at once, on one file or on two copies', async () => {
    const results = await Promise.all([attempt(path), attempt(path)])
    expect(results.map(({ status }) => status)).toContain(0)
    for (const { stderr } of results) expect(stderr).toMatch(/^$|Another command is changing/)
    expect(await logsOn(read(path).current.password)).toBe(true)

    const files = [await write(read(path)), await write(read(path))]
    await Promise.all(files.map((file) => attempt(file)))
    const working = await Promise.all(files.map((file) => logsOn(read(file).current.password)))
    expect(working.toSorted()).toEqual([false, true])
    expect((await attempt(files[working.indexOf(false)]!)).stderr).toContain('changed without this file')
    await write(read(files[working.indexOf(true)]!), path)
  })

  it('changes nothing when no controller answers, or the credentials are not in a file', async () => {
    const before = fs.readFileSync(path, 'utf8')
    const unreached = await runCommand([
      'rotate',
      '--credentials',
      path,
      '--server',
      freshAddress(),
      '--timeout',
      '300',
    ])
    expect(unreached).toMatchObject({ status: 1, stderr: expect.stringContaining('ERR_DC_UNAVAILABLE') })
    expect(await attempt(before)).toMatchObject({ status: 2, stderr: expect.stringContaining('must be a path') })
    expect((await attempt(path, '--stage', '--leaked')).status).toBe(2)
    expect(fs.readFileSync(path, 'utf8')).toBe(before)
  })

  it('loses nothing when it is killed, after whichever step', async () => {
    // Bundled, since it starts a dozen times.
    const outDir = fs.mkdtempSync(fileURLToPath(new URL('../../../node_modules/.rotate-', import.meta.url)))
    onTestFinished(() => fs.rmSync(outDir, { recursive: true }))
    const entry = fileURLToPath(new URL('killed.ts', import.meta.url))
    await build({
      config: false,
      entry,
      outDir,
      dts: false,
      logLevel: 'error',
      treeshake: { moduleSideEffects: false },
    })
    const app = await appOn({ credentials: path })
    const { fresh } = tickets()
    const steps: string[] = []
    for (;;) {
      const kept = tickets()
      await kept.cached(app)
      const args = [join(outDir, 'killed.mjs'), `${steps.length + 1}`, '--credentials', path, '--timeout', '30000']
      const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] })
      const [step, [status]] = await Promise.all([child.stdout.toArray(), once(child, 'exit')])
      if (status !== null) {
        expect(status).toBe(0)
        break
      }
      steps.push(step.join(''))
      expect([steps, await fresh(app), await kept.cached(app)]).toEqual([steps, 200, 200])
      const { next } = read(path)
      await rotate()
      if (next) expect(read(path).current.password).toBe(next.password)
      expect([steps, await logsOn(read(path).current.password), await fresh(app)]).toEqual([steps, true, 200])
      expect(fs.readdirSync(dirname(path))).toEqual(['domain.json'])
    }
    expect(steps.join()).toMatch(/^mkdir,open,writeFile,rename,(port 88,)+port 464,(port 88,)+open,writeFile,rename$/)
  })
})
