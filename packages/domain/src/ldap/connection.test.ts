import { AuthError } from '@integrated-auth/protocols/errors'
import { BusyError, Client } from 'ldapts'
import { afterEach, expect, it, onTestFinished, vi } from 'vitest'
import { DomainConnection } from '../connection/index.ts'
import { Deadline } from '../failover/index.ts'
import { LdapConnection } from './connection.ts'
import { ldapSettings, readLdapTls } from './settings.ts'

// Samba cannot be made to give these answers, so the socket is never dialled and ldapts gives them.
vi.mock('node:net', async (original) => {
  const net = await original<typeof import('node:net')>()
  return { ...net, connect: () => new net.Socket() }
})
afterEach(() => void vi.restoreAllMocks())

function open() {
  const settings = ldapSettings(new DomainConnection({ realm: 'CORP.TEST' }), readLdapTls('test', {}))
  const connection = new LdapConnection('127.0.0.1', settings, () => {})
  onTestFinished(() => connection.close())
  return connection
}

const query = { base: 'DC=corp', scope: 'base', attributes: ['member'] } as const
const tooLong = { code: 'ERR_LDAP_FAILED', message: expect.stringContaining('more results') }

it('reads 20,000 entries, and refuses more rather than cut them short', async () => {
  const search = (count: number) => {
    vi.spyOn(Client.prototype, 'search').mockResolvedValue({ searchEntries: Array(count).fill({ dn: 'CN=a' }) })
    return open().search(query)
  }
  expect((await search(20_000)).length).toBe(20_000)
  await expect(search(20_001).then(({ length }) => length)).rejects.toMatchObject(tooLong)
})

it('follows 100 further ranges of an attribute, and refuses more', async () => {
  const search = (further: number) => {
    let sent = 0
    vi.spyOn(Client.prototype, 'search').mockImplementation(async () => {
      const n = sent++
      return { searchEntries: [{ dn: 'CN=a', [`member;range=${n}-${n === further ? '*' : n}`]: `CN=${n}` }] }
    })
    return open().search(query)
  }
  expect((await search(100))[0].texts('member')).toHaveLength(101)
  await expect(search(101)).rejects.toMatchObject(tooLong)
})

it.each([
  ['a result code', new BusyError(), 'ERR_LDAP_FAILED', false],
  ['a refusal of the user', new AuthError('ERR_BAD_CREDENTIALS', 'wrong'), 'ERR_BAD_CREDENTIALS', false],
  ['silence', new Deadline(1).error('dc'), 'ERR_DC_UNAVAILABLE', true],
  ['a broken socket', new Error('ECONNRESET'), 'ERR_DC_UNAVAILABLE', true],
])('closes only when the connection is at fault: %s', async (_, cause, code, closed) => {
  const connection = open()
  await expect(connection.within(new Deadline(60_000), () => Promise.reject(cause))).rejects.toMatchObject({ code })
  expect(connection.closed).toBe(closed)
})

it('keeps a search from ldapts once closed, which would reconnect in the clear', async () => {
  const search = vi.spyOn(Client.prototype, 'search').mockResolvedValue({ searchEntries: [] })
  const connection = open()
  expect(await connection.search(query)).toEqual([])
  connection.close()
  await expect(connection.search(query)).rejects.toThrow('the connection was closed')
  expect(search).toHaveBeenCalledOnce()
})
