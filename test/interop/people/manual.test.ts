import { AuthError } from 'integrated-auth'
import { expect, it, onTestFinished, vi } from 'vitest'
import { docBlock, importSource } from '../../support/doc-blocks.ts'

const users = [
  { name: 'alice', manager: 'bob', groups: ['Staff'] },
  { name: 'bob' },
  { name: 'gone', disabled: true, groups: ['Staff'] },
]

/** A sample of the guide, on a test domain. */
const sample = (marker: string) =>
  docBlock('people.md', marker)
    .replace("from 'integrated-auth'", "$&\nimport { testDomain } from 'integrated-auth/testing'")
    .replace(/activeDirectory\(.*\)/, `testDomain(${JSON.stringify({ realm: 'CORP.TEST', users })})`)

it("runs the guide's picker and manager routes", async () => {
  const { app, domain } = await importSource(sample('app.get').replace(/await app.listen.*/, 'export { app, domain }'))
  onTestFinished(() => app.close())
  const get = async (url: string) => (await app.inject({ url, headers: domain.as('alice') })).json()
  expect(await get('/people?text=B')).toMatchObject([{ name: 'bob' }])
  expect([await get('/people'), await get('/people?text=a&text=b')]).toEqual([[], []])
  expect(await get('/manager')).toMatchObject({ manager: { name: 'bob' } })

  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => logged.mockRestore())
  const outage = new AuthError('ERR_DC_UNAVAILABLE', 'dc1.partner.test does not answer')
  vi.spyOn(domain, 'managerOf').mockRejectedValue(outage)
  const { statusCode, body } = await app.inject({ url: '/manager', headers: domain.as('alice') })
  expect([statusCode, body]).toEqual([503, expect.not.stringContaining('dc1')])
  expect(logged).toHaveBeenCalledWith(outage)
  expect((await app.inject({ url: '/manager' })).statusCode).toBe(401)
})

it("runs the guide's script", async () => {
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => printed.mockRestore())
  await importSource(sample('membersOf'))
  expect(printed.mock.calls).toEqual([['alice@CORP.TEST']])
})
