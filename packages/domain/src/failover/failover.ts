import type { Logger } from '@integrated-auth/core/contracts'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { Locator } from '../discovery/index.ts'
import { Deadline } from './deadline.ts'
import { blameDns, type DnsFaults, errorFields, isDnsFault } from './health.ts'

export interface FailoverOptions {
  locator: Pick<Locator, 'servers' | 'deprioritize'> & DnsFaults
  /** Gets outages and recoveries. */
  log?: Logger
  /** For one `run`, all servers together. */
  timeout: number
  /** Resolves when the server works, as by connecting and binding. Only this brings back a server that failed. */
  probe(server: string, deadline: Deadline): Promise<unknown>
  /** May put a clearer error in place of an attempt's. */
  explain?: ((error: unknown) => unknown) | undefined
  /** Whether another server might do better. Default: all but an AuthError whose status is not 503. */
  isServerFault?(error: unknown): boolean
}

interface Outage {
  error: unknown
  /** When it is next probed, if another server works. */
  retryAt: number
  /** It failed by timing out, so waiting for it is costly. */
  silent: boolean
  probe?: { done: Promise<void>; startedAt: number } | undefined
}

/** How long a failed server is left alone while another works. */
const PROBE_INTERVAL = 30_000
/** With every server silent, requests wait for a probe during its first second, and after that only for a moment. */
const FRESH_PROBE_WAIT = 1000
const STALE_PROBE_WAIT = 100
/** A client can cause an inconclusive answer, and must not have every controller of a large domain asked. */
const MAX_INCONCLUSIVE = 3
const MAX_CAUSES = 5

/**
 * Runs work on the best server that is up. Servers that failed are probed in the background, not by requests. An error
 * with `details.inconclusive` may be the server's fault or the request's, so it counts against the server only if the
 * next one does better.
 */
export class Failover {
  readonly #options: FailoverOptions
  readonly #outages = new Map<string, Outage>()
  #closed = false

  constructor(options: FailoverOptions) {
    this.#options = options
  }

  /** `attempt` must settle by its deadline, which leaves time for the next server. `deadline.race` does that. */
  async run<T>(attempt: (server: string, deadline: Deadline) => Promise<T>): Promise<T> {
    const { locator, timeout } = this.#options
    const deadline = new Deadline(timeout)
    if (this.#closed) throw closedError()
    let servers = await deadline.race(locator.servers(), 'DNS')
    this.#probeThoseDue(servers)
    const failures = new Map<string, unknown>()
    const inconclusive = new Map<string, AuthError>()
    while (deadline.remaining > 0 && !this.#closed && inconclusive.size < MAX_INCONCLUSIVE) {
      const untried = servers.filter((server) => !failures.has(server) && !inconclusive.has(server))
      if (untried.length === 0) break
      if (untried.every((server) => this.#outages.has(server))) await this.#awaitRecovery(untried, deadline)
      const [server, next] = untried.filter((candidate) => !this.#outages.has(candidate))
      if (server === undefined) break
      try {
        const result = await attempt(server, new Deadline(deadline.remaining / (next === undefined ? 1 : 2)))
        this.#deprioritizeAll(inconclusive)
        return result
      } catch (thrown) {
        const error = this.#explain(server, thrown)
        if (error instanceof AuthError && error.details.inconclusive === true) inconclusive.set(server, error)
        else if ((this.#options.isServerFault ?? isServerFault)(error)) {
          failures.set(server, error)
          this.#markDown(server, error)
          if (timedOut(error) && next !== undefined) servers = await this.#rankAgain(servers, deadline)
        } else {
          if (!isServerFault(error)) this.#deprioritizeAll(inconclusive)
          throw error
        }
      }
    }
    if (this.#closed) throw closedError()
    // Prefer a 401 to a 503, so that the throttle counts a wrong password.
    const errors = [...inconclusive.values()]
    throw errors.find(({ status }) => status !== 503) ?? errors[0] ?? this.#summary(servers, failures)
  }

  /** Starts no more attempts or probes. Those under way end when their owner closes its connections. */
  close(): void {
    this.#closed = true
  }

  #explain(server: string, error: unknown): unknown {
    const { locator, explain } = this.#options
    return blameDns(locator, server, explain?.(error) ?? error)
  }

  /** When one server times out, its whole site may be down. */
  #rankAgain(servers: string[], deadline: Deadline): Promise<string[]> {
    return new Deadline(deadline.remaining / 2).race(this.#options.locator.servers(true), 'DNS').catch(() => servers)
  }

  #deprioritizeAll(inconclusive: ReadonlyMap<string, AuthError>): void {
    for (const [server, error] of inconclusive) {
      this.#options.locator.deprioritize(server)
      this.#options.log?.warn({ server, ...errorFields(error) }, 'A domain controller failed where another did not')
    }
  }

  #markDown(server: string, error: unknown): void {
    if (this.#closed || this.#outages.has(server)) return
    this.#options.locator.deprioritize(server)
    const outage: Outage = { error, retryAt: 0, silent: timedOut(error) }
    this.#outages.set(server, outage)
    this.#options.log?.warn(
      { server, ...errorFields(error) },
      isDnsFault(error) ? 'DNS failed' : 'A domain controller failed',
    )
    // The request may have been at fault. If so, probing now makes the server available again at once.
    this.#probe(server, outage)
  }

  #probeThoseDue(servers: readonly string[]): void {
    for (const [server, outage] of this.#outages) {
      if (!servers.includes(server)) this.#outages.delete(server)
      else if (performance.now() >= outage.retryAt) this.#probe(server, outage)
    }
  }

  #probe(server: string, outage: Outage): NonNullable<Outage['probe']> {
    outage.probe ??= { startedAt: performance.now(), done: this.#runProbe(server, outage) }
    return outage.probe
  }

  async #runProbe(server: string, outage: Outage): Promise<void> {
    try {
      await Promise.resolve().then(() => {
        if (this.#closed) throw closedError()
        return this.#options.probe(server, new Deadline(this.#options.timeout))
      })
      this.#outages.delete(server)
      this.#options.log?.info({ server }, 'A domain controller answers again')
    } catch (error) {
      outage.error = this.#explain(server, error)
      outage.silent = timedOut(error)
      outage.retryAt = performance.now() + PROBE_INTERVAL
    } finally {
      outage.probe = undefined
    }
  }

  /** Returns when one of `servers` is back, or when each has failed again or taken too long. */
  async #awaitRecovery(servers: readonly string[], deadline: Deadline): Promise<void> {
    this.#options.locator.servers(true).catch(() => undefined)
    const waits = servers.map(async (server) => {
      const outage = this.#outages.get(server)
      if (outage === undefined) return
      const { done, startedAt } = this.#probe(server, outage)
      const fresh = startedAt + FRESH_PROBE_WAIT - performance.now()
      const maxWaitMs = outage.silent ? Math.max(fresh, STALE_PROBE_WAIT) : Number.POSITIVE_INFINITY
      await new Deadline(Math.min(maxWaitMs, deadline.remaining)).race(done, server)
      if (this.#outages.has(server)) throw outage.error
    })
    await Promise.any(waits).catch(() => undefined)
  }

  /** A specific error, such as a wrong password, is more useful than "unreachable", so it wins. */
  #summary(servers: readonly string[], failures: ReadonlyMap<string, unknown>): AuthError {
    const errors = servers.map((server) => failures.get(server) ?? this.#outages.get(server)?.error)
    const specific = errors.find((error) => error instanceof AuthError && error.code !== 'ERR_DC_UNAVAILABLE')
    if (specific instanceof AuthError) return specific
    const causes = errors
      .map((error, index) => ({
        error,
        text: `${servers[index]}: ${messageOf(error ?? 'no time was left to try it')}`,
      }))
      .sort((a, b) => Number(a.error === undefined) - Number(b.error === undefined))
      .map(({ text }) => text)
    if (causes.length > MAX_CAUSES) causes.splice(MAX_CAUSES, causes.length, `${causes.length - MAX_CAUSES} more`)
    const cause = errors.find((error) => error !== undefined)
    const onlyDns = errors.every((error) => !error || isDnsFault(error))
    return new AuthError('ERR_DC_UNAVAILABLE', `No domain controller is available (${causes.join('; ')})`, {
      cause,
      details: { servers },
      remedy: onlyDns && cause instanceof AuthError ? cause.remedy : undefined,
    })
  }
}

function isServerFault(error: unknown): boolean {
  return !(error instanceof AuthError) || (error.status === 503 && error.code !== 'ERR_OVERLOADED')
}

export function timedOut(error: unknown): boolean {
  return error instanceof AuthError && error.details.timedOut === true
}

export function closedError(): AuthError {
  return new AuthError('ERR_DC_UNAVAILABLE', 'The connections to the domain controllers have been closed')
}
