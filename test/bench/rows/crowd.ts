import { setTimeout as sleep } from 'node:timers/promises'
import { cookieOf, drive, expectStatus, get, signIn } from '../client.ts'
import { crowdUser } from '../crowd-directory.mjs'
import { resident } from '../kernel.ts'
import { figure, spread, table, target } from '../report.ts'
import { alternate, ratios } from '../rounds.ts'
import { type App, startApp } from '../servers.ts'
import { forged, times } from '../tokens.ts'
import { repeated } from '../wrk.ts'

const BATCH = 5000
/** Long enough for each cookie to be due for renewal. Two of these hold a round of the default `recheck`. */
const STEP = 80_000
const STEPS = 4

const CROWDS = [
  { users: 50_000, groups: 30 },
  { users: 10_000, groups: 150 },
]

/** Waits for the background round that moving the clock has made due. */
async function settle(app: App) {
  for (let before = -1; before !== (await app.directoryCalls()); await sleep(1500)) before = await app.directoryCalls()
}

export async function crowd(): Promise<void> {
  const rows: string[][] = []
  for (const { users, groups } of CROWDS) {
    const name = `${figure(users)} users in ${groups} groups each`
    const app = await startApp({ crowdGroups: groups })
    let now = Date.now()
    await app.setClock(now)
    let cookies: string[] = []
    for (let from = 0; from < users; from += BATCH) {
      cookies.push(
        ...(await signIn(
          app.port,
          times(BATCH, (n) => forged(crowdUser(from + n, groups))),
        )),
      )
    }

    // Each user comes back at every step, and gets a new cookie.
    let lookups = 0
    for (let step = 0; step < STEPS; step++) {
      now += STEP
      await app.setClock(now)
      await settle(app)
      const before = await app.directoryCalls()
      const renewed: string[] = []
      await drive(app.port, cookies, async (send, cookie) => renewed.push(cookieOf(await send(get('/shut', cookie)))))
      cookies = renewed
      lookups += (await app.directoryCalls()) - before
    }
    await drive(app.port, cookies, async (send, cookie) => expectStatus(await send(get('/shut', cookie)), 200))

    const requests = cookies.map((cookie) => get('/shut', cookie))
    const sides = { all: repeated(name, app, requests), one: repeated('One session', app, requests.slice(0, 1)) }
    const { all, one } = await alternate(sides, { warmUp: 2, rounds: 21 })
    const peak = resident(app.pid).peak / 1e6
    const heap = (await app.liveHeap()) / 1e6
    await app.stop()

    const share = ratios(all.rate, one.rate)
    rows.push([name, spread(all.rate), spread(one.rate), spread(share, 2), figure(peak), figure(heap), figure(lookups)])
    target(`${name}: rate over one session's`, share, 'at least', 0.7)
    target(`${name}: peak resident memory, MB`, peak, 'under', 250, 0)
    target(`${name}: lookups that requests caused`, lookups, 'at most', 0, 0)
  }
  const head = ['Sessions', 'Requests a second', 'With one of them', 'Ratio', 'Peak memory, MB', 'Live heap', 'Lookups']
  table('Many users, with `recheck` on', head, rows)
}
