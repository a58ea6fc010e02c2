import { activeDirectory } from 'integrated-auth'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { exampleVariables } from '../domain/example-variables.ts'
import { domain, hasDomain, kinit, sambaTool } from '../domain/index.ts'
import { has } from '../support/programs.ts'
import { socketIoFrameworks, startSocketIo } from '../support/socket-io.ts'
import { CHROMIUM, launch, visit } from './browsers.ts'

const user = { name: 'socket-user', password: 'Socket-password-1' }
const GROUP = 'Socket editors'

const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 25 })

describe.skipIf(!hasDomain || !has(CHROMIUM))('Socket.IO in Chromium with a ticket', { timeout: 120_000 }, () => {
  let browser

  beforeAll(async () => {
    await sambaTool('user', 'create', user.name, user.password)
    await sambaTool('group', 'add', GROUP)
    await sambaTool('group', 'addmembers', GROUP, user.name)
    browser = await launch('chromium', await kinit(user))
  })
  afterAll(() => browser?.close())

  /** The client reconnects by itself, as it does by default. */
  async function connect(framework, transports: string[]) {
    const corp = activeDirectory({ credentials: exampleVariables().CREDENTIALS, timeout: 30_000 })
    onTestFinished(() => corp.close())
    const options = { domain: corp, roles: { editor: [`CORP\\${GROUP}`] }, session: { recheck: 500 } }
    const app = await startSocketIo(framework, options)
    const page = await browser.freshPage()
    await visit(page, `http://${domain.appHost}:${app.port}/`)
    const settings = JSON.stringify({ transports, reconnectionDelay: 50, reconnectionDelayMax: 200 })
    await page.evaluate(`void (window.socket = io(${settings}))`)
    const open = () => [...app.io.sockets.sockets.values()]
    await eventually(() => expect(open().map(({ conn }) => conn.transport.name)).toEqual([transports.at(-1)]))
    const [first] = open()
    expect(first.request.identity).toMatchObject({ name: user.name, mechanism: 'kerberos', roles: ['editor'] })
    // With a message always on its way, the browser has a request to sign in again with.
    await page.evaluate(`setInterval(() => socket.volatile.send('tick'), 20)`)
    await eventually(() => expect(app.received).toContain(`${user.name}: tick`))
    return { ...app, page, first, ended: () => eventually(() => expect(first.connected).toBe(false)) }
  }

  describe.each(socketIoFrameworks)('on %s', (framework) => {
    it('ends long polling at revokeUser(), and the silent sign-in makes a new connection', async () => {
      const { auth, first, ended, connected } = await connect(framework, ['polling'])
      await auth.revokeUser(user.name)
      await ended()
      await eventually(() => expect(connected()).toHaveLength(1))
      expect(connected()[0].authenticatedAt).toBeGreaterThan(first.request.identity.authenticatedAt)
    })
  })

  it.each([[['polling']], [['polling', 'websocket']]])('ends %j at a logout, and stays out', async (transports) => {
    const { page, ended, connected } = await connect('express', transports)
    await page.evaluate(`socket.on('connect_error', () => { window.refused = true })`)
    await page.evaluate(`fetch('/auth/session', { method: 'DELETE' })`)
    await ended()
    await eventually(async () => expect(await page.evaluate('window.refused')).toBe(true))
    expect(connected()).toEqual([])
  })

  // Last, since it changes the user.
  it("ends long polling when the user leaves the role's group, although the ticket still lists it", async () => {
    const { ended, connected } = await connect('fastify', ['polling'])
    await sambaTool('group', 'removemembers', GROUP, user.name)
    await ended()
    await eventually(() => expect(connected()).toMatchObject([{ name: user.name, roles: [] }]))
  })
})
