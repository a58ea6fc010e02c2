import { domain } from '../../domain/index.ts'
import { drive, expectStatus, get, signIn } from '../client.ts'
import { startNeighbours } from '../neighbours.ts'
import { spread, table, target } from '../report.ts'
import { alternate, ratios, type Side, timed } from '../rounds.ts'
import { type Server, startApp, startPeer } from '../servers.ts'
import { realTokens, withNewTicket } from '../tokens.ts'

const SIGN_INS = 2000

interface Load {
  atOnce: number
  newTickets?: boolean
  /** Other processes use every core, and evict the processor's caches between requests. */
  busyHost?: boolean
  /** How many times less CPU than Apache a sign-in should take. */
  aim?: number
}

const LOADS: Record<string, Load> = {
  'One at a time, a ticket seen before': { atOnce: 1, aim: 3 },
  'One at a time, a ticket not seen before': { atOnce: 1, newTickets: true, aim: 2 },
  'One at a time on a busy host, a ticket seen before': { atOnce: 1, busyHost: true, aim: 2 },
  'One at a time on a busy host, a ticket not seen before': { atOnce: 1, newTickets: true, busyHost: true, aim: 2 },
  '16 at once, tickets seen before': { atOnce: 16, aim: 3 },
  '16 at once, tickets not seen before': { atOnce: 16, newTickets: true },
}

const unchecked: typeof signIn = (port, tokens, atOnce) =>
  drive(port, tokens, async (send, token) => expectStatus(await send(get('/open', token)), 200), atOnce).then(() => [])

export async function kerberos(): Promise<void> {
  const servers = await Promise.all([startApp(), startPeer(), startApp({ plugin: false })])
  const rows: string[][] = []
  for (const [name, { atOnce, newTickets, busyHost, aim }] of Object.entries(LOADS)) {
    // Each server has a replay cache of its own, so one round's tokens serve all three.
    const batches: Promise<string[]>[] = []
    const make = async () => {
      const tokens = await realTokens([domain.users.alice, ...domain.crowd], SIGN_INS)
      return newTickets ? tokens.map((token) => withNewTicket(token)) : tokens
    }
    const neighbours = busyHost ? await startNeighbours() : undefined
    const side = (server: Server, work = signIn, round = 0): Side => ({
      name,
      server,
      async prepare() {
        batches[round] ??= make()
        const tokens = await batches[round++]!
        const run = () => timed(tokens.length, () => work(server.port, tokens, atOnce))
        return neighbours ? () => neighbours.during(run) : run
      },
    })
    const sides = { ours: side(servers[0]), apache: side(servers[1]), floor: side(servers[2], unchecked) }
    const { ours, apache, floor } = await alternate(sides, { warmUp: 5, rounds: 9 })
    neighbours?.stop()
    const lead = ratios(apache.cpu, ours.cpu)
    rows.push([name, spread(ours.cpu), spread(apache.cpu), spread(floor.cpu), spread(lead, 2)])
    if (aim) target(`${name}: Apache's CPU over ours`, lead, 'at least', aim)
  }
  await Promise.all(servers.map((server) => server.stop()))
  table(
    'Kerberos sign-in: CPU for each, µs',
    ['Load', 'Ours', 'Apache', 'Fastify, ignoring the token', 'Apache over ours'],
    rows,
  )
}
