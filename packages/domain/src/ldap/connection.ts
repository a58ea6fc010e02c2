import { connect, isIP, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { connect as connectTls } from 'node:tls'
import type { KdcClient } from '@integrated-auth/kdc'
import { parseHostPort } from '@integrated-auth/protocols/addresses'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { Attribute, Change, Client, Control, type Filter, ResultCodeError } from 'ldapts'
import { type Deadline, timedOut } from '../failover/index.ts'
import { LdapEntry } from './entry.ts'
import { exchange, type LdapRequest, type LdapResult, ResultCode, startTlsRequest } from './exchange.ts'
import { kerberosBind } from './kerberos-bind.ts'
import { SealedStream } from './sealed-stream.ts'
import type { LdapSettings } from './settings.ts'
import { explainTlsFault, noCertificate } from './tls-fault.ts'

export interface LdapQuery {
  base: string
  scope: 'base' | 'one' | 'sub'
  /** Put values in filter objects, which carry them as bytes and so need no escaping. Default: any entry. */
  filter?: Filter
  attributes: readonly string[]
  /** Puts the GUID and the SID, in hexadecimal, before each distinguished name (MS-ADTS 3.1.1.3.4.1.5). */
  extendedDn?: boolean
  /** Ends the search after about this many entries. */
  limit?: number
}

export type LdapValues = string[] | Buffer[]

export interface LdapChange {
  operation: 'add' | 'replace' | 'delete'
  type: string
  values: LdapValues
}

const WHO_AM_I = '1.3.6.1.4.1.4203.1.11.3'
const EXTENDED_DN = '1.2.840.113556.1.4.529'
const BINARY_ATTRIBUTES = [
  'objectSid',
  'objectGUID',
  'sIDHistory',
  'tokenGroups',
  'tokenGroupsGlobalAndUniversal',
  'securityIdentifier',
  'msDS-TrustForestTrustInfo',
  'replPropertyMetaData',
  'msDS-ManagedPassword',
]
const NOT_HERE: readonly number[] = [ResultCode.NO_SUCH_OBJECT, ResultCode.REFERRAL, ResultCode.INVALID_DN_SYNTAX]
/** Under the 1,000 of Active Directory's MaxPageSize. */
const PAGE_SIZE = 500
const MAX_ENTRIES = 20_000
const MAX_RANGES = 100

/**
 * One encrypted connection to one server. Once closed it stays closed: left to itself, ldapts would reconnect with neither
 * StartTLS nor a bind. Its methods have no time limit of their own, so call them inside `within`.
 */
export class LdapConnection {
  readonly server: string
  readonly #settings: LdapSettings
  readonly #host: string
  readonly #port: number
  readonly #tcp: Socket
  #socket: Duplex
  #client: Client | undefined
  #lastId = 0
  #answeredAt = Number.NEGATIVE_INFINITY

  constructor(server: string, settings: LdapSettings, onClose: () => void) {
    const { host, port } = parseHostPort(server) ?? { host: server }
    this.server = server
    this.#settings = settings
    this.#host = host
    this.#port = port ?? (settings.startTls || settings.sealed ? 389 : 636)
    const { lookup } = settings.locator.resolver
    this.#tcp = connect({
      host,
      port: this.#port,
      lookup,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 60_000,
    })
    // Whoever waits on the socket learns of an error when it closes. The timer of `within` keeps the process alive.
    this.#socket = this.#tcp.on('error', () => {}).once('close', onClose)
    this.#tcp.unref()
  }

  get closed(): boolean {
    return this.#tcp.destroyed || !this.#socket.writable
  }

  /** Runs `work` until the deadline. Rejects only with an AuthError, and closes a connection that broke or fell silent. */
  async within<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    try {
      return await deadline.race(work(), this.server)
    } catch (cause) {
      if (cause instanceof ResultCodeError) {
        const message = `${this.server} refused a request with result ${cause.code}: ${cause.message}`
        throw new AuthError('ERR_LDAP_FAILED', message, { cause, details: { result: cause.code } })
      }
      if (cause instanceof AuthError && cause.code !== 'ERR_DC_UNAVAILABLE') throw cause
      if (timedOut(cause) && (await this.#answeredWithin(deadline.timeout / 2))) {
        throw new AuthError('ERR_OVERLOADED', `${this.server} answers other searches, and is late with this one`)
      }
      this.close()
      if (cause instanceof AuthError) throw cause
      throw new AuthError('ERR_DC_UNAVAILABLE', `LDAP to ${this.server} failed: ${messageOf(cause)}`, { cause })
    }
  }

  /** Completes the connection, which `seal` must follow if the settings say so. No secret is ever sent in the clear. */
  async secure(): Promise<void> {
    const { sealed, startTls, locator } = this.#settings
    if (sealed) return event(this.#tcp, 'connect')
    const attempt = { server: this.server, host: this.#host, port: this.#port, startTls, resolver: locator.resolver }
    await this.#startTls().catch(async (cause) => {
      throw cause instanceof AuthError ? cause : await explainTlsFault(attempt, cause)
    })
  }

  /** Binds as the client's account, and encrypts all that follows. */
  async seal(kdc: KdcClient): Promise<void> {
    const { realm, locator } = this.#settings
    const { server } = this
    const send = (request: LdapRequest): Promise<LdapResult> => exchange(this.#tcp, ++this.#lastId, request)
    const listedHost = locator.listed ? this.#host : undefined
    const { protection, peerBuffer } = await kerberosBind({ server, realm, listedHost, send }, kdc)
    this.#socket = new SealedStream(this.#tcp, protection, peerBuffer).on('error', () => {})
  }

  async #startTls(): Promise<void> {
    await event(this.#tcp, 'connect')
    if (this.#settings.startTls) {
      const { code, message } = await exchange(this.#tcp, ++this.#lastId, startTlsRequest).catch((cause) => {
        throw new Error(`${messageOf(cause)} on StartTLS, as when a server has no certificate`, { cause })
      })
      if (code !== ResultCode.SUCCESS)
        throw noCertificate(`${this.server} refused StartTLS with result ${code}: ${message}`)
    }
    const host = this.#host
    const tls = connectTls({ socket: this.#tcp, host, ...(!isIP(host) && { servername: host }), ...this.#settings.tls })
    this.#socket = tls.on('error', () => {})
    await event(tls, 'secureConnect').catch((cause) => {
      if (!tls.authorizationError) throw cause
      const message = `The certificate of ${this.server} is not trusted: ${messageOf(cause)}`
      throw new AuthError('ERR_LDAP_TLS', message, { cause })
    })
  }

  /** For binds, which must come before any search. */
  async send(request: LdapRequest): Promise<LdapResult> {
    return exchange(this.#encrypted(), ++this.#lastId, request)
  }

  /** Every page and every range. A base that this server does not hold gives no entries, and referrals are not followed. */
  async search(query: LdapQuery): Promise<LdapEntry[]> {
    const entries: LdapEntry[] = []
    for await (const page of this.pages(query)) {
      if (entries.push(...page) > MAX_ENTRIES) throw this.#tooLong(query.base)
      if (entries.length >= (query.limit ?? Infinity)) break
    }
    return entries
  }

  /** As `search`, for any number of entries. Each page is asked for when the caller wants it. */
  async *pages(query: LdapQuery): AsyncGenerator<LdapEntry[], void> {
    const options = {
      scope: query.scope,
      filter: query.filter,
      attributes: [...query.attributes],
      // ldapts would take bytes for text where it can, and drop what looks like a byte-order mark.
      explicitBufferAttributes: [...BINARY_ATTRIBUTES, ...query.attributes],
      sizeLimit: query.limit,
    }
    const paged = { pageSize: Math.min(query.limit ?? PAGE_SIZE, PAGE_SIZE) }
    let count = 0
    const client = this.#ldapts()
    const controls = query.extendedDn ? [new Control(EXTENDED_DN)] : []
    try {
      const pages =
        query.scope === 'base'
          ? [await client.search(query.base, options, controls)]
          : client.searchPaginated(query.base, { ...options, paged }, controls)
      for await (const page of pages) {
        this.#answeredAt = performance.now()
        const entries: LdapEntry[] = []
        for (const found of page.searchEntries) {
          const entry = new LdapEntry(found.dn)
          await this.#readRanges(entry, entry.add(found))
          count++
          entries.push(entry)
        }
        yield entries
      }
    } catch (error) {
      if (count > 0 || !(error instanceof ResultCodeError && NOT_HERE.includes(error.code))) throw error
    }
  }

  /** The authorization identity of RFC 4532, or undefined when the server lacks the operation. */
  async whoAmI(): Promise<string | undefined> {
    try {
      return (await this.#ldapts().exop(WHO_AM_I)).value ?? ''
    } catch (error) {
      if (error instanceof ResultCodeError && error.code === ResultCode.PROTOCOL_ERROR) return undefined
      throw error
    }
  }

  add(dn: string, attributes: Readonly<Record<string, LdapValues>>): Promise<void> {
    const list = Object.entries(attributes).map(([type, values]) => new Attribute({ type, values }))
    return this.#ldapts().add(dn, list)
  }

  /** All of the changes, or none. */
  modify(dn: string, changes: readonly LdapChange[]): Promise<void> {
    const list = changes.map(
      ({ operation, ...values }) => new Change({ operation, modification: new Attribute(values) }),
    )
    return this.#ldapts().modify(dn, list)
  }

  delete(dn: string): Promise<void> {
    return this.#ldapts().del(dn)
  }

  close(): void {
    this.#socket.destroy()
    this.#tcp.destroy()
  }

  /** Timers fire before sockets are read, so after a stall of this process an answer may still be waiting. */
  async #answeredWithin(milliseconds: number): Promise<boolean> {
    await setImmediate()
    return performance.now() - this.#answeredAt < milliseconds
  }

  async #readRanges(entry: LdapEntry, ranges: string[]): Promise<void> {
    for (let attributes = ranges, count = 0; attributes.length > 0; count++) {
      if (count === MAX_RANGES) throw this.#tooLong(entry.dn)
      const [more] = (await this.#ldapts().search(entry.dn, { scope: 'base', attributes })).searchEntries
      attributes = more ? entry.add(more) : []
    }
  }

  #tooLong(base: string): AuthError {
    return new AuthError('ERR_LDAP_FAILED', `${this.server} has more results for ${base} than one search may return`)
  }

  #encrypted(): Duplex {
    if (this.closed) throw new Error('the connection was closed')
    if (this.#settings.sealed && this.#socket === this.#tcp) throw new Error('the connection is not sealed yet')
    return this.#socket
  }

  #ldapts(): Client {
    const socket = (): Socket => this.#encrypted() as Socket
    socket()
    // The URL is never dialled: the client is handed the socket, which is encrypted already.
    this.#client ??= new Client({ url: 'ldap://connected', createConnection: socket })
    return this.#client
  }
}

/** Unlike `events.once`, this also ends when the socket is destroyed without an error. */
function event(socket: Socket, name: string): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.once(name, resolve).once('error', reject)
    socket.once('close', () => reject(new Error('the connection was closed')))
  })
}
