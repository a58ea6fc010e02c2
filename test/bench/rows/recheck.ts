import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { addCrowd, DISABLED, ldif } from '../../domain/crowd.ts'
import { type Controller, domain, startSpareDc } from '../../domain/index.ts'
import { cookieOf, drive, expectStatus, get } from '../client.ts'
import { figure, table, target } from '../report.ts'
import { forged, keytab } from '../tokens.ts'

const RELEASE = '2ebb865'
const ACTIVE = 5000
const RETURNING = 2000
/** With the default `recheck`, each user is checked every two and a half minutes. */
const ROUND_MINUTES = 2.5
const MINUTE = 60_000

async function startApp(dc: Controller, release: string | undefined, skipped = 0) {
  const { realm, computerPassword: password } = domain
  const directory = { realm, servers: [dc.host], username: 'WEB1$', password, tls: { ca: domain.caFile } }
  const settings = JSON.stringify({ release, keytab, directory, skipped })
  const child = fork(new URL('../recheck-server.ts', import.meta.url), [settings], { execArgv: ['--import', 'tsx'] })
  const exited = once(child, 'exit')
  const died = exited.then(() => Promise.reject(new Error('The app has ended')))
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0]
  /** Moves the app's clock on, and gives its counts. */
  const skip = (milliseconds: number): Promise<{ searches: number; lastSearchAt: number; blamed: number }> => {
    child.send(milliseconds)
    return answer()
  }
  return {
    port: (await answer()).port as number,
    skip,
    /** The counts, once no search has been sent for three seconds. */
    async settled() {
      for (;;) {
        await sleep(1500)
        const counts = await skip(0)
        if (Date.now() - counts.lastSearchAt > 3000) return counts
      }
    },
    async stop() {
      child.disconnect()
      await exited
    },
  }
}

type App = Awaited<ReturnType<typeof startApp>>

async function measureRound(app: App) {
  const before = await app.skip(ROUND_MINUTES * MINUTE)
  const start = Date.now()
  const { searches, lastSearchAt } = await app.settled()
  if (searches === before.searches) throw new Error('No round has run')
  return { perMinute: (searches - before.searches) / ROUND_MINUTES, seconds: (lastSearchAt - start) / 1000 }
}

async function measureReturn(app: App, cookies: string[], disabled: Set<string>) {
  const statuses = new Map<string, number>()
  const before = await app.skip(0)
  let start = 0
  // A connection for each user, all open before the first request.
  const connected = []
  await drive(
    app.port,
    cookies,
    async (send, cookie) => {
      await new Promise((resolve) => {
        if (connected.push(resolve) < cookies.length) return
        start = Date.now()
        for (const go of connected) go()
      })
      statuses.set(cookie, expectStatus(await send(get('/shut', cookie)), 200, 401, 503).status)
    },
    cookies.length,
  )
  const seconds = (Date.now() - start) / 1000
  const { searches, blamed } = await app.skip(0)
  const count = (status: number, isDisabled: boolean) =>
    cookies.filter((cookie) => statuses.get(cookie) === status && disabled.has(cookie) === isDisabled).length
  const others = { admitted: count(200, false), retry: count(503, false), refused: count(401, false) }
  return { disabledIn: count(200, true), ...others, searches: searches - before.searches, blamed, seconds }
}

export async function recheck(): Promise<void> {
  const dc = await startSpareDc()
  const crowd = await addCrowd(dc, 'person', ACTIVE, 50)
  const sides = [
    { name: 'Ours', release: undefined },
    { name: `The release ${RELEASE}`, release: RELEASE },
  ]
  const rounds = []
  const cookies: string[][] = []
  for (const { release } of sides) {
    const app = await startApp(dc, release)
    const byUser = []
    await drive(app.port, [...crowd.entries()], async (send, [n, member]) => {
      byUser[n] = cookieOf(await send(get('/shut', forged(member))))
    })
    cookies.push(byUser.slice(0, RETURNING))
    rounds.push(await measureRound(app))
    await app.stop()
  }

  const isDisabled = (_: unknown, n: number) => n < RETURNING && n % 100 === 50
  const disable = ({ name }) => ldif.change(name, 'replace', 'userAccountControl', DISABLED)
  await dc.modify(crowd.filter(isDisabled).map(disable).join(''))
  const returns = []
  for (const [side, { release }] of sides.entries()) {
    const app = await startApp(dc, release, 10 * MINUTE)
    returns.push(await measureReturn(app, cookies[side]!, new Set(cookies[side]!.filter(isDisabled))))
    await app.stop()
  }
  await dc.dispose()

  table(
    `${figure(ACTIVE)} active users, and no changes`,
    ['Code', 'Searches a minute', 'A round takes, s'],
    rounds.map(({ perMinute, seconds }, side) => [sides[side]!.name, figure(perMinute), figure(seconds, 1)]),
  )
  table(
    `${figure(RETURNING)} users return at once to a fresh process, 20 of them disabled`,
    ['Code', 'Disabled let in', 'Others let in', 'Told to retry', 'Refused', 'Searches', 'Outages logged', 'Seconds'],
    returns.map(({ seconds, ...counts }, side) => [
      sides[side]!.name,
      ...Object.values(counts).map((count) => figure(count)),
      figure(seconds, 1),
    ]),
  )
  target('Recheck: searches a minute for 5,000 users', rounds[0]!.perMinute, 'at most', 100, 0)
  target('Recheck: disabled users let in after a restart', returns[0]!.disabledIn, 'at most', 0, 0)
  target('Recheck: other users refused after a restart', returns[0]!.refused, 'at most', 0, 0)
}
