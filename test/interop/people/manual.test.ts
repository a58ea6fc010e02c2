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
    .replace("{ activeDirectory } from 'integrated-auth'", "{ testDomain } from 'integrated-auth/testing'")
    .replace(/activeDirectory\(.*\)/, `testDomain(${JSON.stringify({ realm: 'CORP.TEST', users })})`)

it("runs the guide's picker and manager routes", async () => {
  const { app, domain } = await importSource(sample('app.get').replace(/await app.listen.*/, 'export { app, domain }'))
  onTestFinished(() => app.close())
  const get = async (url: string) => (await app.inject({ url, headers: domain.as('alice') })).json()
  expect(await get('/people?text=B')).toMatchObject([{ name: 'bob' }])
  expect([await get('/people'), await get('/people?text=a&text=b')]).toEqual([[], []])
  expect(await get('/manager')).toMatchObject({ manager: { name: 'bob' } })
})

it("runs the guide's script", async () => {
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => printed.mockRestore())
  await importSource(sample('membersOf'))
  expect(printed.mock.calls).toEqual([['alice@CORP.TEST']])
})
