import { mkdirSync, mkdtempSync, renameSync, rmSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs'
import { readFile, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inspect } from 'node:util'
import { writeKeytab } from '@integrated-auth/protocols/keytab'
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { openKeytab } from './index.ts'

vi.mock('node:fs/promises', { spy: true })

const root = mkdtempSync(join(tmpdir(), 'keytab-'))
afterAll(() => rmSync(root, { recursive: true }))

const NEVER = 3_600_000
const key = Buffer.from('8f3a9c61d7e204b5fe19a86c30d47b92e15f08c3a6b94d72f0e8315ac97d6b24', 'hex')
const common = { realm: 'CORP.TEST', components: ['HTTP', 'app.corp.test'], nameType: 1, timestamp: 0 }
const versions = (...kvnos) => writeKeytab(kvnos.map((kvno) => ({ ...common, kvno, enctype: 18, key })))
const des = writeKeytab([{ ...common, kvno: 1, enctype: 3, key: Buffer.alloc(8) }])

function saved(content) {
  const path = join(mkdtempSync(join(root, 'case-')), 'http.keytab')
  writeFileSync(path, content)
  return path
}

function open(source, timing = {}) {
  const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
  const keytab = openKeytab(source, { clock: () => 0, log }, { poll: NEVER, refresh: 0, settle: 0, ...timing })
  onTestFinished(() => keytab.close())
  return { keytab, log, kvnos: () => keytab.keys.map(({ kvno }) => kvno) }
}

function errorOf(source) {
  try {
    open(source)
  } catch (error) {
    return error
  }
  throw new Error('It opened')
}

describe('openKeytab', () => {
  const base64 = versions(2).toString('base64')

  it.each([
    ['bytes', () => new Uint8Array(versions(2))],
    ['a path', () => saved(versions(2))],
    ['a path as KRB5_KTNAME has it', () => ` FILE:${saved(versions(2))}\n`],
    ['wrapped base64', () => `\uFEFF${base64.replace(/.{40}/g, '$&\n')}`],
    ['the bytes of base64', () => Buffer.from(base64)],
    ['a UTF-16 file of base64', () => saved(Buffer.from(`\uFEFF${base64}\r\n`, 'utf16le'))],
    ['bytes with a DES key too', () => Buffer.concat([des, versions(2).subarray(2)])],
  ])('takes %s', async (_, source) => {
    const { keytab } = open(source())
    expect(keytab.keys.map((entry) => [entry.principal, entry.key.bytes])).toEqual([
      ['HTTP/app.corp.test@CORP.TEST', key],
    ])
    expect(await keytab.check()).toMatchObject([{ ok: true, detail: expect.stringContaining('kvno 2 aes256') }])
  })

  it.each([
    ['ERR_CONFIG', 'environment variable', () => undefined],
    ['ERR_CONFIG', 'environment variable', () => ' '],
    [
      'ERR_KEYTAB_UNREADABLE',
      '/run/secrets/My-App/http_keytab does not exist',
      () => '/run/secrets/My-App/http_keytab',
    ],
    ['ERR_KEYTAB_UNREADABLE', 'is a directory', () => root],
    ['ERR_KEYTAB_UNREADABLE', 'is not a regular file', () => '/dev/null'],
    ['ERR_KEYTAB_UNREADABLE', 'larger than the limit', () => saved(Buffer.alloc(2 ** 20 + 1))],
    ['ERR_KEYTAB_INVALID', 'http.keytab is not a keytab', () => saved('[libdefaults]')],
    ['ERR_KEYTAB_INVALID', 'http.keytab is cut short', () => saved(versions(2).subarray(0, -9))],
    ['ERR_KEYTAB_NO_USABLE_KEY', 'only des-cbc-md5', () => des],
    ['ERR_KEYTAB_NO_USABLE_KEY', 'no entries', () => versions()],
  ])('fails with %s: %s', (code, message, source) => {
    expect(errorOf(source())).toMatchObject({ code, message: expect.stringContaining(message) })
  })

  it.each([
    ['without its first character', base64.slice(1)],
    ['cut short', base64.slice(0, -8)],
    ['with a stray character', `${base64.slice(0, 9)}.${base64.slice(9)}`],
    ['behind a name', `KEYTAB=${base64}`],
    ['wrapped, without its first line', base64.replace(/.{40}/g, '$&\n').slice(41)],
    ['encoded twice', Buffer.from(base64).toString('base64')],
    ['in hex', versions(2).toString('hex')],
    ['that is only the key', key.toString('base64')],
    ['read as text', versions(2).toString()],
  ])('repeats nothing of a keytab %s', (_, text) => {
    const error = errorOf(text)
    expect(error.code).toMatch(/^ERR_KEYTAB_/)
    expect(inspect(error, { depth: 9 })).not.toContain(text.slice(-24, -14))
  })
})

describe('a keytab file that changes', () => {
  it.each([
    ['written in place', (path) => writeFileSync(path, versions(3))],
    ['renamed over', (path) => renameSync(saved(versions(3)), path)],
  ])('takes effect unasked when %s', async (_, change) => {
    const path = saved(versions(2))
    const { kvnos, log } = open(path, { poll: 5, settle: 20 })
    change(path)
    await expect.poll(kvnos, { timeout: 20_000 }).toEqual([3])
    expect(log.info.mock.lastCall[0].removed).toEqual([expect.stringContaining('kvno 2')])
  })

  it('follows the folder symlink that Kubernetes swaps', async () => {
    const mount = join(root, 'mount')
    mkdirSync(mount)
    symlinkSync(join(saved(versions(2)), '..'), join(mount, '..data'))
    symlinkSync('..data/http.keytab', join(mount, 'http.keytab'))
    const { kvnos } = open(join(mount, 'http.keytab'), { poll: 5 })
    symlinkSync(join(saved(versions(3)), '..'), join(mount, '..new'))
    renameSync(join(mount, '..new'), join(mount, '..data'))
    await expect.poll(kvnos, { timeout: 20_000 }).toEqual([3])
  })

  it('keeps the last good keys wherever a rewrite of the same file stops', async () => {
    const whole = versions(2, 1)
    const path = saved(whole)
    const { keytab, kvnos } = open(path)
    for (let length = 0; length < whole.length; length++) {
      writeFileSync(path, whole.subarray(0, length))
      expect(await keytab.refresh()).toBe(false)
      expect(kvnos()).toEqual([2, 1])
    }
  })

  it('drops the last entry when a shorter file is renamed over it', async () => {
    const path = saved(versions(2, 1))
    const { keytab, kvnos } = open(path)
    renameSync(saved(versions(2)), path)
    expect(await keytab.refresh()).toBe(true)
    expect(kvnos()).toEqual([2])
  })

  it('drops the last entry when a new file gets the inode of the deleted one', async () => {
    const path = saved(versions(2, 1))
    const { keytab, kvnos } = open(path)
    const { ino, birthtimeNs } = statSync(path, { bigint: true })
    renameSync(saved(versions(2)), path)
    // File systems reuse inodes, but not on demand.
    const reused = Object.assign(statSync(path, { bigint: true }), { ino, birthtimeNs: birthtimeNs + 1n })
    vi.mocked(stat).mockResolvedValueOnce(reused)
    await keytab.refresh()
    expect(kvnos()).toEqual([2])
  })

  it('uses new keys at once, and keeps missing ones until the file has settled', async () => {
    const path = saved(versions(2))
    const { keytab, kvnos } = open(path, { settle: NEVER })
    writeFileSync(path, versions(3))
    await keytab.refresh()
    expect(kvnos()).toEqual([3, 2])
  })

  it.each([
    ['ERR_KEYTAB_UNREADABLE', (path) => rmSync(path)],
    ['ERR_KEYTAB_INVALID', (path) => truncateSync(path, 30)],
    ['ERR_KEYTAB_NO_USABLE_KEY', (path) => writeFileSync(path, des)],
  ])('reports %s once, and recovers', async (code, damage) => {
    const path = saved(versions(2))
    const { keytab, kvnos, log } = open(path)
    damage(path)
    await keytab.refresh()
    await keytab.refresh()
    expect(kvnos()).toEqual([2])
    expect(log.warn.mock.calls.map(([fields]) => fields.code)).toEqual([code])
    expect(await keytab.check()).toMatchObject([{ ok: true, code }])
    writeFileSync(path, versions(3))
    await keytab.refresh()
    expect(kvnos()).toEqual([3])
    expect((await keytab.check())[0].code).toBeUndefined()
  })

  it('reads once for many refreshes, not again before the interval has passed, and not after close()', async () => {
    const path = saved(versions(2))
    const { keytab } = open(path, { refresh: NEVER })
    const reads = () => vi.mocked(readFile).mock.calls.filter(([name]) => name === path).length
    await Promise.all(Array.from({ length: 100 }, () => keytab.refresh()))
    expect(reads()).toBe(1)
    writeFileSync(path, versions(3))
    const waiting = keytab.refresh()
    await new Promise((resolve) => setTimeout(resolve, 50))
    await keytab.close()
    expect(await waiting).toBe(false)
    expect(reads()).toBe(1)
  })
})
