import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inspect } from 'node:util'
import fc from 'fast-check'
import { afterAll, describe, expect, it } from 'vitest'
import { formatCredentials, type StoredCredentials } from './format.ts'
import { loadCredentials, randomPassword, withCredentialsFile } from './index.ts'

const fixture = new URL('fixtures/credentials-v1.json', import.meta.url)
const text = fs.readFileSync(fixture, 'utf8')
const salt = 'CORP.TESThostapp1.corp.test'
const stored: StoredCredentials = {
  realm: 'CORP.TEST',
  domain: 'CORP',
  account: 'APP1$',
  sid: 'S-1-5-21-1-2-3-1108',
  servicePrincipals: ['HTTP/app.corp.test', 'HTTP/app'],
  servers: ['dc1.corp.test'],
  site: 'Head-Office',
  dnsServers: ['127.0.0.1:5353'],
  sessionSecret: 'fixture-session-secret-0123456789-abcdefghi',
  current: { password: 'Fixture3 current \\n "quoted" pässword', salt, kvno: 3 },
  next: { password: 'Fixture4NextPassword', salt, kvno: 4 },
  previous: [{ password: 'Fixture2PreviousPassword', salt, kvno: 2, until: '2026-01-31T12:00:00.000Z' }],
}
const root = fs.mkdtempSync(join(tmpdir(), 'credentials-'))
afterAll(() => fs.rmSync(root, { recursive: true }))
const newPath = () => join(fs.mkdtempSync(join(root, 'x')), 'domain.json')
const edited = (changes: object) => JSON.stringify({ ...JSON.parse(text), ...changes })
const base64 = (content: string | Buffer) => Buffer.from(content).toString('base64')
const utf16 = (content: string) => Buffer.from(`\uFEFF${content}`, 'utf16le')

function refusalOf(source: string | Buffer) {
  try {
    loadCredentials(source)
  } catch (error) {
    expect(inspect(error, { depth: 9 })).not.toMatch(/Fixture\d|fixture-session/)
    return error as Error & { code: string; remedy: string }
  }
  throw new Error('It was accepted')
}

describe('reading a credentials file', () => {
  it('opens version 1 whole, and writes it the same', () => {
    expect(loadCredentials(fixture).credentials).toEqual(stored)
    expect(JSON.parse(formatCredentials(stored))).toEqual(JSON.parse(text))
  })

  it.each([
    ['a byte-order mark and CRLF', `\uFEFF${text.replaceAll('\n', '\r\n')}`],
    ['UTF-16', utf16(text)],
    ['big-endian UTF-16', utf16(text).swap16()],
    ['spaces and small letters', edited({ realm: ' corp.test. ', domain: 'corp. ', account: ' APP1$' })],
  ])('takes a file with %s, by its path or its bytes', (_, content) => {
    const path = newPath()
    fs.writeFileSync(path, content)
    expect(loadCredentials(` ${path}\n`)).toMatchObject({ credentials: stored, path })
    expect(loadCredentials(Buffer.from(content)).credentials).toEqual(stored)
  })

  it.each([
    ['as it is', text],
    ['on one line', text.replace(/\s*\n\s*/g, ' ')],
    ['in single quotes', `'${text}'`],
    ['in double quotes', ` "${text.trim()}"\r`],
    ['with \\n for its line ends', text.replaceAll('\n', '\\n')],
    ['as a JSON string', JSON.stringify(text.replaceAll('\n', '\r\n'))],
    ['with escaped quotes', text.replace(/["\\]/g, '\\$&')],
    ['in base64 lines', `${base64(text).replace(/.{76}/g, '$&\n')}\n`],
    ['in quoted base64 of UTF-16', `"${base64(utf16(text))}"`],
  ])('takes the text %s', (_, value) => {
    expect(loadCredentials(value)).toEqual({ credentials: stored, path: undefined, exposed: false })
  })

  it('takes UTF-16 that was read as UTF-8, unless that has cost a letter', () => {
    const ascii = text.replace('ä', 'a')
    expect(loadCredentials(utf16(ascii).toString()).credentials).toEqual(loadCredentials(ascii).credentials)
    expect(refusalOf(utf16(text).toString()).message).toContain('"current.password"')
  })

  it('keeps any password as it is', () => {
    fc.assert(
      fc.property(fc.string({ minLength: 1, unit: 'grapheme' }), (password) => {
        fc.pre(!password.includes('\uFFFD'))
        const written = formatCredentials({ ...stored, current: { password, salt, kvno: 1 } })
        for (const value of [written, JSON.stringify(written), base64(written)]) {
          expect(loadCredentials(value).credentials.current.password).toBe(password)
        }
      }),
      { seed: 1 },
    )
  })

  it('refuses a later version, before anything that it does not know', () => {
    expect(refusalOf(edited({ version: 2, keys: [] }))).toMatchObject({
      code: 'ERR_CREDENTIALS_INVALID',
      message: expect.stringContaining('is of version 2, and this release reads version 1'),
      remedy: 'Upgrade integrated-auth.',
    })
  })

  it.each([
    ['is cut short', text.slice(0, -40)],
    ['is cut short', '{'],
    ['is cut short', base64(text).slice(0, 76)],
    ['has lost its quotation marks', text.replaceAll('"', '')],
    ['is not valid JSON in line 19', text.replace('NextPassword",', 'NextPassword"')],
    ['is not valid JSON', text.replace('"Fixture4NextPassword"', 'Fixture4NextPassword')],
    ['is empty', Buffer.alloc(0)],
    ['is neither UTF-8 nor UTF-16', Buffer.from(text, 'latin1')],
    ['is not one that `join` wrote', '{"name":"app","version":"1.0.0"}'],
    ['the unknown field "server"', edited({ server: 'dc1' })],
    ['an unknown field', edited({ Fixture4NextPassword: 1 })],
    ['in "sessionSecret"', edited({ sessionSecret: 'fixture-session' })],
    ['in "next"', edited({ next: 'Fixture4NextPassword' })],
    ['in "current.kvno"', edited({ current: { ...stored.current, kvno: -1 } })],
    ['in "previous[0].until"', edited({ previous: [{ ...stored.current, until: '31/01/2026' }] })],
    ['in "servers"', edited({ servers: ['ldap://dc1'] })],
    ['are not shown', text.slice(-150)],
    ['are not shown', `Fixture4${randomPassword()}`],
    ['are not shown', base64(text).slice(501, 700)],
    ['does not exist', '/no/such/domain.json'],
    ['is a directory', tmpdir()],
    ['check that it is set', ' '],
  ])('says "%s", and shows no secret (%#)', (message, source) => {
    expect(refusalOf(source).message).toContain(message)
  })
})

describe('writing a credentials file', () => {
  const save = (path: string, credentials = stored) => withCredentialsFile(path, (file) => file.save(credentials))
  const beside = (path: string) => fs.readdirSync(join(path, '..'))

  it('makes it private, and later keeps its mode and a link to it', async () => {
    const path = newPath()
    await save(path)
    expect(fs.statSync(path).mode & 0o777).toBe(0o600)
    fs.chmodSync(path, 0o640)
    const link = newPath()
    fs.symlinkSync(path, link)
    await save(link, { ...stored, site: 'Branch' })
    expect(fs.statSync(path).mode & 0o777).toBe(0o640)
    expect(loadCredentials(path).credentials.site).toBe('Branch')
    expect(beside(path)).toEqual(['domain.json'])
  })

  it('writes nothing that it could not read, over another file, or where every user reads', async () => {
    const path = newPath()
    await expect(save(path, { ...stored, sessionSecret: '' })).rejects.toThrow('"sessionSecret"')
    await expect(save(join(path, 'domain.json'))).rejects.toThrow('cannot be written (ENOENT)')
    fs.writeFileSync(path, '{}', { mode: 0o600 })
    await expect(save(path)).rejects.toThrow('is not one that `join` wrote')
    fs.writeFileSync(path, text)
    fs.chmodSync(path, 0o644)
    await expect(save(path)).rejects.toThrow('may be read by every user')
    expect(beside(path)).toEqual(['domain.json'])
  })

  it('loses no change that it reports as made, when many come at once', async () => {
    const path = newPath()
    await save(path, { ...stored, servicePrincipals: [] })
    const names = Array.from({ length: 6 }, (_, index) => `HTTP/host${index}`)
    const results = await Promise.allSettled(
      names.map((name) =>
        withCredentialsFile(path, ({ credentials, save }) =>
          save({ ...stored, servicePrincipals: [...credentials!.servicePrincipals, name] }),
        ),
      ),
    )
    const made = names.filter((_, index) => results[index]!.status === 'fulfilled')
    expect(made).not.toEqual([])
    expect(loadCredentials(path).credentials.servicePrincipals.sort()).toEqual(made)
  })

  it.each([
    ['has died', (name: string) => name.replace(`-${process.pid}-`, `-${spawnSync('true').pid}-`), new Date()],
    ['has stalled on another machine', (name: string) => name.replace(/lock-\w+/, 'lock-other'), new Date(0)],
  ])('takes the lock from a holder that %s, which can then write no more', async (_, disguise, time) => {
    const path = newPath()
    await save(path)
    await withCredentialsFile(path, async (first) => {
      await expect(save(path)).rejects.toThrow('Another command is changing')
      const [name] = beside(path).filter((one) => one.includes('.lock-'))
      const folder = join(path, '..', disguise(name!))
      fs.renameSync(join(path, '..', name!), folder)
      fs.utimesSync(folder, time, time)
      await save(path, { ...stored, site: 'Second' })
      await expect(first.save(stored)).rejects.toThrow('cannot be written')
    })
    expect(loadCredentials(path).credentials.site).toBe('Second')
    expect(beside(path)).toEqual(['domain.json'])
  })
})
