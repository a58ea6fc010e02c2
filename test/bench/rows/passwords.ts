import { domain, type TestUser } from '../../domain/index.ts'
import { drive, type Send } from '../client.ts'
import { figure, table, target } from '../report.ts'
import { timed } from '../rounds.ts'
import { startApp } from '../servers.ts'
import { times } from '../tokens.ts'

const BURST = 500
/** Once before the burst and once after it, so that a drift of the machine's speed falls on both sides. */
const SINGLE = 50

function post(send: Send, { name, password }: TestUser) {
  const body = new URLSearchParams({ username: name, password }).toString()
  const headers = `Host: app.corp.test\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: ${body.length}`
  return send(`POST /auth/login HTTP/1.1\r\n${headers}\r\n\r\n${body}`)
}

export async function passwords(): Promise<void> {
  const rows: string[][] = []
  for (const [name, settings] of Object.entries({ Kerberos: { joined: true }, Netlogon: { ntlm: true } })) {
    const app = await startApp({ ...settings, form: true })
    const signIn = async (length: number, atOnce: number) => {
      const users = times(length, (n) => domain.crowd[n % domain.crowd.length]!)
      let admitted = 0
      const work = async (send: Send, user: TestUser) => {
        if ((await post(send, user)).status === 303) admitted++
      }
      const { seconds } = await timed(length, () => drive(app.port, users, work, atOnce))
      return { admitted, seconds }
    }
    await signIn(domain.crowd.length, 4)
    const [before, burst, after] = [await signIn(SINGLE, 1), await signIn(BURST, BURST), await signIn(SINGLE, 1)]
    await app.stop()

    const single = (before.admitted + after.admitted) / (before.seconds + after.seconds)
    const rate = burst.admitted / burst.seconds
    rows.push([name, figure(single), figure(rate), figure(burst.admitted), figure(burst.seconds, 1)])
    target(`Passwords by ${name}: rate of ${BURST} at once over one at a time`, rate / single, 'at least', 0.9)
    target(`Passwords by ${name}: users of ${BURST} who get in`, burst.admitted, 'at least', BURST, 0)
  }
  const head = ['Checked by', 'One at a time, a second', `${BURST} at once, a second`, 'Got in', 'Seconds for all']
  table('Right passwords at the form, from one address', head, rows)
}
