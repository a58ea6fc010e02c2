import { setMaxListeners } from 'node:events'
import { parseHostPort } from '@integrated-auth/protocols/addresses'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { DNS_SILENCE_REMEDY, type DnsError } from '@integrated-auth/protocols/dns'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { exchangeOverTcp } from './connection.ts'
import type { KdcLocator } from './locator.ts'

export interface KdcRoute {
  locator: KdcLocator
  /** Fires at the deadline, or on `close()`. */
  signal: AbortSignal
  timeout: number
}

export interface KdcMessage<T> {
  realm: string
  message: Buffer
  /** Throwing counts as a failure of the server, and the next one is asked. */
  read(answer: Buffer): T
  /** Send it to one KDC only: preauthentication counts towards a lockout, and a password must be changed once. */
  once?: boolean
  /** The server to try first. */
  prefer?: string
  /** In place of the KDC's port. */
  port?: number
}

const KERBEROS_PORT = 88
const MAX_HEAD_START = 1000

/** Asks the realm's KDCs in order. If one has not answered after its head start, the next is asked in parallel. */
export async function send<T>(route: KdcRoute, request: KdcMessage<T>): Promise<T & { server: string }> {
  const { realm, prefer } = request
  const { locator, signal } = route
  const finding = withTimeLimit(locator.find(realm, signal), { signal }, () => Promise.reject(signal.reason))
  const found = await finding.catch((error: unknown) => {
    throw signal.aborted
      ? unavailable(realm, `DNS: ${messageOf(signal.reason)}`, { remedy: DNS_SILENCE_REMEDY })
      : error
  })
  return race(route, request, [...new Set(prefer === undefined ? found : [prefer, ...found])])
}

function race<T>(route: KdcRoute, request: KdcMessage<T>, servers: readonly string[]): Promise<T & { server: string }> {
  const { locator, signal, timeout } = route
  const { lookup } = locator.resolver
  const headStart = Math.min(MAX_HEAD_START, timeout / (2 * servers.length))
  const { realm, once, port } = request
  // A closed password port says nothing about the KDC.
  const report = (server: string, error?: unknown): void => {
    if (port === undefined) locator.report?.(realm, server, error)
  }
  const settled = new AbortController()
  setMaxListeners(0, settled.signal)
  const waiting = new Set<string>()
  const failures: string[] = []
  const dnsFaults: DnsError[] = []
  let started = 0
  let recipient: string | undefined
  let timer: NodeJS.Timeout | undefined

  return new Promise<T & { server: string }>((resolve, reject) => {
    function fail(server: string, error: unknown): void {
      waiting.delete(server)
      report(server, error)
      const dnsFault = locator.resolver.fault(parseHostPort(server)?.host ?? server)
      if (dnsFault) dnsFaults.push(dnsFault)
      failures.push(dnsFault?.message ?? `${server}: ${messageOf(error) || (error as NodeJS.ErrnoException).code}`)
    }
    function giveUp(): void {
      for (const server of waiting) fail(server, signal.reason)
      const remedy = dnsFaults.length === failures.length ? dnsFaults[0]?.remedy : undefined
      const outcomeUnknown = recipient !== undefined
      reject(unavailable(realm, failures.join('; ') || 'none could be asked', { outcomeUnknown, remedy }))
    }
    function message(server: string): Buffer {
      if (once) recipient ??= server
      if (!once || recipient === server) return request.message
      waiting.delete(server)
      throw new Error('another server has the request')
    }
    async function ask(server: string): Promise<void> {
      const address = parseHostPort(server)
      const target = { host: address?.host ?? server, port: port ?? address?.port ?? KERBEROS_PORT }
      const answer = await exchangeOverTcp({ ...target, lookup }, () => message(server), settled.signal)
      const value = request.read(answer)
      const overtaken = servers.slice(0, servers.indexOf(server)).filter((other) => waiting.has(other))
      for (const other of overtaken) fail(other, new Error(`${server} answered sooner`))
      report(server)
      resolve({ ...value, server })
    }
    function next(): void {
      clearTimeout(timer)
      const server = recipient === undefined ? servers[started++] : undefined
      if (server === undefined) {
        if (recipient === undefined ? waiting.size === 0 : !waiting.has(recipient)) giveUp()
        return
      }
      waiting.add(server)
      timer = setTimeout(next, headStart)
      ask(server).catch((error: unknown) => {
        if (settled.signal.aborted || !waiting.has(server)) return
        fail(server, error)
        if (server === recipient) waiting.clear()
        next()
      })
    }
    signal.addEventListener('abort', giveUp, { signal: settled.signal })
    if (signal.aborted) giveUp()
    else next()
  }).finally(() => {
    clearTimeout(timer)
    settled.abort()
  })
}

function unavailable(
  realm: string,
  causes: string,
  { outcomeUnknown = false, remedy }: { outcomeUnknown?: boolean; remedy?: string },
): AuthError {
  return new AuthError('ERR_DC_UNAVAILABLE', `No KDC of ${realm} is available (${causes})`, {
    details: { realm, outcomeUnknown },
    remedy,
  })
}
