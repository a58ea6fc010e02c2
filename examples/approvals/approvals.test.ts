import { testDomain } from 'integrated-auth/testing'
import { expect, it, onTestFinished } from 'vitest'
import { CHROMIUM, fillInForm, follow, launch, textOf, visit } from '../../test/browser/browsers.ts'
import { has } from '../../test/support/programs.ts'
import { demoSetup } from '../shared/demo.ts'
import { buildApprovals } from './app.ts'

const MARKUP = '<img src=x onerror=alert(1)>'
const PATIENCE = { timeout: 30_000 }

async function build(setup) {
  const app = await buildApprovals(setup)
  onTestFinished(() => app.close())
  return app
}

it.skipIf(!has(CHROMIUM))('routes a request to the manager or a picked person', { timeout: 180_000 }, async () => {
  const setup = demoSetup()
  setup.auth.domain.as({ name: 'carrot', displayName: MARKUP })
  const [, password] = /the password (\S+)/.exec(setup.welcome(0, '/'))
  const url = await (await build(setup)).listen({ host: '127.0.0.1', port: 0 })
  const browser = await launch('chromium', process.env)
  onTestFinished(() => browser.close())
  async function signIn(name: string) {
    const page = await browser.freshPage()
    await visit(page, `${url}/auth/login`)
    await fillInForm(page, name, password)
    return page
  }

  let page = await signIn('alice')
  expect(await textOf(page, '#hint')).toContain('your manager, Bob Example')
  await page.type('#subject', `A laptop ${MARKUP}`)
  await follow(page, '#send')
  await page.type('#subject', 'A train ticket')
  await page.type('#approver', 'CAR')
  const options = () => page.$$eval('[role=option]', (items) => items.map((item) => item.textContent))
  await expect
    .poll(options, PATIENCE)
    .toEqual([
      `${MARKUP} EXAMPLE\\carrot`,
      'Carlos Núñez EXAMPLE\\carlos, Sales',
      'Carol Okafor EXAMPLE\\carol, Finance',
    ])
  await page.waitForNetworkIdle()
  await page.keyboard.press('ArrowUp')
  await page.keyboard.press('Enter')
  await follow(page, '#send')
  expect(await textOf(page, '#sent')).toContain('A train ticket to Carol Okafor waiting')

  page = await signIn('bob')
  expect(await textOf(page, '#inbox')).toContain(`A laptop ${MARKUP} from Alice Example`)
  expect(await textOf(page, '#inbox')).not.toContain('train')
  await follow(page, '[value=approved]')
  await page.type('#subject', 'A holiday')
  await page.click('#send')
  await expect.poll(() => textOf(page, '#problem'), PATIENCE).toBe('Pick someone to approve this.')

  expect(await textOf(await signIn('alice'), '#sent')).toContain('to Bob Example approved')
})

it('lets only the approver decide, once, and nobody pick themselves or a disabled account', async () => {
  const domain = testDomain({
    users: [{ name: 'alice', manager: 'bob' }, { name: 'bob' }, { name: 'gone', disabled: true }],
  })
  const app = await build({ auth: { domain } })
  const post = (user: string, url: string, payload: object) =>
    app.inject({ method: 'POST', url, payload, headers: domain.as(user) })
  for (const approver of ['alice', 'gone', 'nobody']) {
    expect((await post('alice', '/approvals', { subject: 'A desk', approver })).statusCode).toBe(400)
  }
  expect((await app.inject({ url: '/people?text=a', headers: domain.as('PC1$') })).statusCode).toBe(403)
  const { id } = (await post('alice', '/approvals', { subject: 'A desk' })).json()
  const decide = async (user: string) => (await post(user, `/approvals/${id}`, { status: 'approved' })).statusCode
  expect([await decide('alice'), await decide('bob'), await decide('bob')]).toEqual([403, 204, 409])
})
