import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { AT_ONCE } from './client.ts'
import type { Side } from './rounds.ts'
import type { Server } from './servers.ts'

const MAX_IN_A_ROUND = 25_000

/** A side whose requests wrk repeats in turn, until its next tick of 100 ms. Every response must be 200, with the route's body. */
export function repeated(name: string, server: Server, requests: string[], milliseconds = 250): Side {
  const file = join(tmpdir(), randomUUID())
  let sent = 0
  const script = fileURLToPath(new URL('./wrk.lua', import.meta.url))
  const args = ['-t1', `-c${AT_ONCE}`, '-d10s', '-s', script, `http://127.0.0.1:${server.port}`]
  const run = async () => {
    const { stdout } = await promisify(execFile)('wrk', [...args, '--', file, String(milliseconds)])
    const [count, microseconds, failures] = /^result (.*)/m.exec(stdout)![1]!.split(' ').map(Number)
    if (failures !== 0 || !count) throw new Error(`${name}: ${failures} of ${count} requests failed`)
    sent += count
    return { count, seconds: microseconds! / 1e6 }
  }
  // Each round goes on where the last one stopped, or a long list would never be reached to its end.
  const prepare = async () => {
    const length = Math.min(requests.length, MAX_IN_A_ROUND)
    writeFileSync(file, Array.from({ length }, (_, n) => requests[(sent + n) % requests.length]).join('|'))
    return run
  }
  return { name, server, prepare }
}
