import { Resolver } from 'node:dns/promises'
import { withTimeLimit } from '../concurrency/index.ts'
import { messageOf } from '../errors/index.ts'

export interface DnsLogger {
  warn?(fields: object, message: string): void
  info?(fields: object, message: string): void
}

export interface DnsAnswer<T> {
  /** Empty when there is no such name or record. */
  records: T[]
  /** It is from the first name server. A later one may be public, and know nothing of the company's names. */
  fromFirst: boolean
  /** With no records: an earlier server, which may have had them, did not answer. */
  silence?: DnsSilence | undefined
}

export const NAME_SERVER_REMEDY: string =
  "Check that this name server runs and is reached on port 53, or take it out of this host's name servers or `dnsServers`."
export const DNS_SILENCE_REMEDY: string =
  'The name servers do not answer. Check that they run and that this host reaches them on port 53. They are often the domain controllers.'

/** A name server gave no answer, which says nothing about the name that was asked for. */
export class DnsSilence extends Error {}

/** Whether an error of Node's resolver means that no answer came. */
export function isSilenceCode(code: unknown): boolean {
  return code === 'ETIMEOUT' || code === 'ECONNREFUSED'
}

const HEAD_START_MS = 200
/** How long "no such name" waits for a better answer from an earlier server. */
const NEGATIVE_WAIT_MS = 1000
/** For this long, a server that failed is asked together with the next, and is not waited for. */
const COOLDOWN_MS = 30_000
const NEGATIVE_CODES: readonly unknown[] = ['ENOTFOUND', 'ENODATA']

/** Asks name servers in their order, but does not wait for a silent one to time out. It uses no thread of Node's pool. */
export class NameServers {
  readonly #listed: readonly string[] | undefined
  readonly #log: DnsLogger | undefined
  /** The servers that failed, with the end of each one's cooldown. */
  readonly #failed = new Map<string, number>()

  /** Default: those that the system has at the time of each query. */
  constructor(listed?: readonly string[], log?: DnsLogger) {
    this.#listed = listed
    this.#log = log
  }

  get addresses(): string[] {
    return [...new Set(this.#listed ?? new Resolver().getServers())]
  }

  /** Those that were passed over for a later one, and have not answered since. */
  get failed(): string[] {
    return [...this.#failed.keys()]
  }

  /** Rejects when no server gives an answer. */
  async ask<T>(
    query: (resolver: Resolver) => Promise<T[]>,
    { timeout, signal }: { timeout: number; signal?: AbortSignal | undefined },
  ): Promise<DnsAnswer<T>> {
    signal?.throwIfAborted()
    const servers = this.addresses
    if (servers.length === 0) throw new Error('this host has no name server')
    const resolvers: Resolver[] = []
    const timers: NodeJS.Timeout[] = []
    const faults = new Map<string, string>()
    const answered = new Set<string>()
    let ended = false

    const racing = new Promise<{ records: T[]; index: number }>((resolve, reject) => {
      const start = async (index: number): Promise<void> => {
        const server = servers[index]
        if (ended || server === undefined || index < resolvers.length) return
        const resolver = new Resolver({ timeout: Math.min(Math.ceil(timeout / 4), 1000), tries: 4 })
        resolvers.push(resolver)
        timers.push(setTimeout(start, this.#isCoolingDown(server) ? 0 : HEAD_START_MS, index + 1))
        try {
          resolver.setServers([server])
          const records = await query(resolver).catch(emptyIfNegative)
          if (ended) return
          answered.add(server)
          const awaited = servers.slice(0, index).some((one) => !faults.has(one) && !this.#isCoolingDown(one))
          if (records.length > 0 || !awaited) resolve({ records, index })
          else timers.push(setTimeout(resolve, Math.min(NEGATIVE_WAIT_MS, timeout / 2), { records, index }))
        } catch (error) {
          faults.set(server, (error as NodeJS.ErrnoException).code ?? messageOf(error))
          if (faults.size < servers.length) void start(index + 1)
          else reject(allFailed(faults))
        }
      }
      void start(0)
    })

    try {
      const { records, index } = await withTimeLimit(racing, { timeout, signal }, () => {
        throw new DnsSilence(`no answer within ${timeout} ms from the name servers (${servers.join(', ')})`)
      })
      for (const server of servers.slice(0, index + 1)) {
        if (answered.has(server)) this.#markUp(server)
        else this.#markDown(server, `${faults.get(server) ?? 'No answer in time'}. ${servers[index]} answered`)
      }
      const answer = { records, fromFirst: index === 0 }
      if (records.length > 0) return answer
      const isSilent = (one: string): boolean => !answered.has(one) && isSilenceCode(faults.get(one) ?? 'ETIMEOUT')
      const silent = servers.slice(0, index).filter(isSilent)
      if (silent.length === 0) return answer
      const message = `no answer from the name servers (${silent.join(', ')}), and ${servers[index]} has no such record`
      return { ...answer, silence: new DnsSilence(message) }
    } finally {
      ended = true
      for (const timer of timers) clearTimeout(timer)
      for (const resolver of resolvers) resolver.cancel()
    }
  }

  #isCoolingDown(server: string): boolean {
    return performance.now() < (this.#failed.get(server) ?? 0)
  }

  #markDown(nameServer: string, detail: string): void {
    const remedy = NAME_SERVER_REMEDY
    if (!this.#failed.has(nameServer)) this.#log?.warn?.({ nameServer, detail, remedy }, 'A DNS server failed')
    if (!this.#isCoolingDown(nameServer)) this.#failed.set(nameServer, performance.now() + COOLDOWN_MS)
  }

  #markUp(nameServer: string): void {
    if (this.#failed.delete(nameServer)) this.#log?.info?.({ nameServer }, 'A DNS server answers again')
  }
}

function allFailed(faults: ReadonlyMap<string, string>): Error {
  const message = [...faults].map(([server, code]) => `name server ${server}: ${code}`).join(', ')
  return [...faults.values()].some(isSilenceCode) ? new DnsSilence(`no answer (${message})`) : new Error(message)
}

export function emptyIfNegative(error: NodeJS.ErrnoException): never[] {
  if (NEGATIVE_CODES.includes(error.code)) return []
  throw error
}
