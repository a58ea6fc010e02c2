import { domain } from '../../domain/index.ts'
import { drive, expectStatus, get, signIn } from '../client.ts'
import { figure, spread, table, target } from '../report.ts'
import { alternate, ratios, type Series } from '../rounds.ts'
import { type Server, startApp, startPeer } from '../servers.ts'
import { forged, realTokens, scatteredGroups } from '../tokens.ts'
import { repeated } from '../wrk.ts'

const ROUNDS = { warmUp: 3, rounds: 15 }
/** After this a cookie is due for renewal. wrk would not take the new one, and so have it renewed on every request. */
const RENEWAL = 60_000

const cookieFor = async (server: Server, user: { name: string }) =>
  (await signIn(server.port, await realTokens([user], 1)))[0]!

const row = ({ name, rate, cpu }: Series, base: Series) => [
  name,
  spread(rate),
  spread(cpu, 1),
  spread(ratios(rate, base.rate), 2),
]

export async function cookie(): Promise<void> {
  const [app, apache] = await Promise.all([startApp({ joined: true }), startPeer()])
  const signedInAt = Date.now()
  const [ours, theirs] = [await cookieFor(app, domain.users.alice), await cookieFor(apache, domain.users.alice)]
  for (const { port } of [app, apache]) {
    await drive(port, [get('/shut')], async (send, request) => expectStatus(await send(request), 401), 1)
  }
  // Many short rounds, since the host's speed changes by more than is measured here, within a second.
  const sides = {
    alike: repeated('Open route, same request and response headers', app, [get('/open-private', ours)], 90),
    shut: repeated('Protected route', app, [get('/shut', ours)], 90),
    open: repeated('Open route, with no `Cache-Control`', app, [get('/open', ours)], 90),
    apache: repeated('Apache, protected file', apache, [get('/shut', theirs)], 90),
  }
  const results = await alternate(sides, { warmUp: 10, rounds: 101 })
  if (Date.now() - signedInAt > RENEWAL) throw new Error('The rounds outlasted the cookies. Is the machine idle?')
  await Promise.all([app.stop(), apache.stop()])

  const { shut, alike } = results
  table(
    'A request with a valid cookie',
    ['Route', 'Requests a second', 'CPU for each, µs', "Protected route's rate over this"],
    Object.values(results).map(({ name, rate, cpu }) => [
      name,
      spread(rate),
      spread(cpu, 1),
      spread(ratios(shut.rate, rate), 2),
    ]),
  )
  target("Cookie: rate over the open route's", ratios(shut.rate, alike.rate), 'at least', 0.93)
}

export async function groups(): Promise<void> {
  const app = await startApp({ movableClock: true })
  const scattered = (range: number) => [forged({ name: 'many', groupSids: scatteredGroups(1000, range) })]
  const tokens = {
    one: await realTokens([domain.users.alice], 1),
    contiguous: await realTokens([domain.users.many], 1),
  }
  const signedInAt = Date.now()
  const side = async (name: string, authorizations: string[], groupCount: number) => {
    const cookies = await signIn(app.port, authorizations)
    const principals = new Set<string>()
    await drive(app.port, cookies, async (send, header) => {
      const { principal, groupSids } = JSON.parse(expectStatus(await send(get('/me', header)), 200).body)
      if (groupSids.length < groupCount) throw new Error(`${principal} has only ${groupSids.length} groups`)
      principals.add(principal)
    })
    if (principals.size !== authorizations.length) throw new Error(`${name}: the sessions are not distinct`)
    const requests = cookies.map((header) => get('/shut', header))
    const load = repeated(`${name} (${figure(cookies[0]!.length)} B)`, app, requests)
    // These rounds outlast the cookies' first minute, so each begins with the app's clock put back.
    return { ...load, prepare: () => app.skip(signedInAt - Date.now()).then(() => load.prepare()) }
  }
  const sides = {
    contiguous: await side('1,000 groups, RIDs in a row', tokens.contiguous, 1000),
    one: await side('one session', tokens.one, 3),
    near: await side('1,000 groups among 100,000 RIDs', scattered(100_000), 1000),
    wide: await side('1,000 groups among 300,000 RIDs', scattered(300_000), 1000),
    far: await side('1,000 groups among 10 million RIDs', scattered(10_000_000), 1000),
  }
  const results = await alternate(sides, ROUNDS)
  await app.stop()

  const { one, ...others } = results
  table(
    'Many groups',
    ['Sessions (Cookie header)', 'Requests a second', 'CPU for each, µs', "Rate over one session's"],
    [one, ...Object.values(others)].map((series) => row(series, one)),
  )
  for (const { name, rate } of Object.values(others)) {
    target(`${name}: rate over one session's`, ratios(rate, one.rate), 'at least', 0.8)
  }
}
