import type { Candidate } from './candidate.ts'
import type { PingOptions } from './ping.ts'

export interface PingAllOptions extends Omit<PingOptions, 'shouldRetry'> {
  /** Listed servers keep their order unless they are silent or unfit. Of those from DNS, the quickest wins. */
  listed: boolean
  /** The longest wait. */
  maxWaitMs: number
}

/** After the first answer, how long to wait for a preferred server. Listed servers get enough time to try TCP. */
const GRACE_MS = { listed: 600, found: 100 }

/** Pings all candidates in parallel until the best one is known. The others count as silent until they answer. */
export async function pingAll(candidates: readonly Candidate[], options: PingAllOptions): Promise<void> {
  const { listed, maxWaitMs } = options
  const pending = new Set(candidates)
  const timers: NodeJS.Timeout[] = []
  let answered = false
  let waiting = true
  await new Promise<void>((done) => {
    const shouldRetry = (): boolean => listed || !answered
    for (const candidate of candidates) {
      candidate.ping({ ...options, shouldRetry }).then(() => {
        pending.delete(candidate)
        if (!waiting) return
        const usable = candidates.filter((one) => !pending.has(one) && isUsable(one, listed))
        if (pending.size === 0 || usable.some((one) => ![...pending].some((other) => outranks(other, one)))) done()
        else if (usable.length > 0 && !answered)
          timers.push(setTimeout(done, listed ? GRACE_MS.listed : GRACE_MS.found))
        answered ||= usable.length > 0
      })
    }
    timers.push(setTimeout(done, candidates.length === 0 ? 0 : maxWaitMs))
  })
  waiting = false
  for (const timer of timers) clearTimeout(timer)
  for (const candidate of pending) candidate.state = 'silent'
}

/** The best first. The sort is stable, so that open connections stay in use. */
export function ranked(candidates: readonly Candidate[], listed: boolean): Candidate[] {
  const rank = (one: Candidate): number => (isUsable(one, listed) ? 0 : one.state === 'unfit' ? 2 : 1)
  return candidates.toSorted(
    (a, b) => rank(a) - rank(b) || a.cooldownUntil - b.cooldownUntil || Number(outranks(b, a)) - Number(outranks(a, b)),
  )
}

function isUsable({ state }: Candidate, listed: boolean): boolean {
  return state === 'answered' || (listed && state === 'refused')
}

function outranks(a: Candidate, b: Candidate): boolean {
  return a.local === b.local ? a.priority < b.priority : a.local
}
