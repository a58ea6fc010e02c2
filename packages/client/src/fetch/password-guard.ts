import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { LRUCache } from 'lru-cache'

/** Undefined when the server could not say. */
export type Verdict = 'accepted' | 'refused' | undefined

interface History {
  everAccepted: boolean
  /** The paths that refused the password since one last took it. */
  refused: string[]
  refusedAt: number
  trial?: Promise<Verdict> | undefined
}

const REST = 30_000
/** A server that is silent for this long is working on the request, which may be a long poll. */
const PATIENCE = { unproven: 5000, proven: 1000 } as const

/** Each wrong password counts towards a lockout. So of the calls to one origin, one tries it while the others wait. */
export class PasswordGuard {
  readonly #origins = new LRUCache<string, History>({ max: 1000 })

  /** Undefined, with `attempt` not called, when the password would only be refused again. */
  async run<R>(
    url: URL,
    startedAt: number,
    attempt: () => Promise<R>,
    judge: (reply: R) => Verdict,
  ): Promise<R | undefined> {
    const history = this.#origins.get(url.origin) ?? { everAccepted: false, refused: [], refusedAt: 0 }
    this.#origins.set(url.origin, history)
    const giveUpAt = performance.now() + PATIENCE[history.everAccepted ? 'proven' : 'unproven']
    while (history.trial && performance.now() < giveUpAt) {
      const timeout = giveUpAt - performance.now()
      if ((await withTimeLimit(history.trial, { timeout }, () => undefined)) === 'accepted') break
    }
    if (isHopeless(history, url.pathname, startedAt)) return undefined

    const reply = attempt()
    const trial: Promise<Verdict> = reply
      .then(judge, () => undefined)
      .then((verdict) => {
        if (history.trial === trial) history.trial = undefined
        if (verdict === 'accepted') Object.assign(history, { everAccepted: true, refused: [] })
        if (verdict === 'refused') {
          Object.assign(history, { refused: [...history.refused, url.pathname], refusedAt: performance.now() })
        }
        return verdict
      })
    history.trial ??= trial
    await trial
    return reply
  }
}

/** One 401 is not proof for later calls: a server may have restarted, and IIS also sends it for a forbidden path. */
function isHopeless(history: History, path: string, startedAt: number): boolean {
  if (performance.now() - history.refusedAt > REST) history.refused = []
  const { refused, refusedAt, everAccepted } = history
  const here = refused.filter((other) => other === path).length
  if (here > 1 || new Set(refused).size > 1) return true
  return refusedAt >= startedAt && (everAccepted ? here : refused.length) > 0
}
