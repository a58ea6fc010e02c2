import { AuthError } from '@integrated-auth/protocols/errors'
import { expect, it, vi } from 'vitest'
import { DomainConnection } from '../connection/index.ts'
import { Deadline } from '../failover/index.ts'
import { ResultCode } from './exchange.ts'
import { readLdapOptions } from './options.ts'

vi.mock('./domain-info.ts')

it.each([
  ['runs again on a new one when it was dropped', new AuthError('ERR_DC_UNAVAILABLE', 'reset'), true, 'again'],
  ['does not run again after a timeout', new Deadline(1).error('dc'), true, 'ERR_DC_UNAVAILABLE'],
  ['does not run again after a refusal', new AuthError('ERR_LDAP_FAILED', 'busy'), false, 'ERR_LDAP_FAILED'],
])('work on a kept connection %s', async (_, error, closed, outcome) => {
  const options = { realm: 'CORP.TEST', servers: ['dc'], username: 'web', password: 'x' }
  const session = new DomainConnection(readLdapOptions('test', options)).ldap()
  vi.spyOn(session.servers, 'connect').mockImplementation(async () => ({
    closed: false,
    within: (_deadline, work) => work(),
    send: async () => ({ code: ResultCode.SUCCESS }),
  }))
  const run = (work) => session.runOn('dc', new Deadline(60_000), work)
  await run(async () => {})
  const work = vi.fn().mockResolvedValue('again')
  work.mockImplementationOnce(async (connection) => {
    connection.closed = closed
    throw error
  })
  expect(await run(work).catch(({ code }) => code)).toBe(outcome)
})
