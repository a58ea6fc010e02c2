import { type CallOptions, untilAborted } from '@integrated-auth/core/people'
import { type Priority, Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { Deadline } from '../failover/index.ts'
import type { KnownDomain } from '../forest/index.ts'
import type { LdapQuery } from '../ldap/connection.ts'
import { isInDomain } from '../ldap/domain-info.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import { describeAttributes, type SchemaAttribute } from '../ldap/schema.ts'
import type { LdapSession } from '../ldap/session.ts'
import { sidOf } from './entries.ts'

type Query = Partial<LdapQuery> & Pick<LdapQuery, 'attributes'>
type Cancellable = Pick<CallOptions, 'signal'>

/** A controller has few threads, and sign-ins need them too. */
const MAX_RUNNING = 2
const MAX_WAITING = 500
const WARNING_INTERVAL = 60_000

/** Reads one domain on a connection and through a queue of its own, so that no sign-in waits behind it. */
export class DomainReader {
  readonly domain: KnownDomain
  readonly #connection: DomainConnection
  readonly #session: LdapSession
  readonly #queue: Semaphore
  #warnedAt = Number.NEGATIVE_INFINITY

  constructor(domain: KnownDomain, connection: DomainConnection, purpose: string) {
    this.domain = domain
    this.#connection = connection
    this.#session = connection.ldap(purpose)
    this.#queue = new Semaphore({
      maxRunning: MAX_RUNNING,
      maxWaiting: MAX_WAITING,
      whenBusy: () => this.#overloaded(),
    })
  }

  describe({ attributes }: CallOptions): Promise<SchemaAttribute[]> {
    return describeAttributes(this.#session, attributes)
  }

  /** By default, in the whole domain. */
  async search(query: Query, options: Cancellable, priority: Priority = 'high'): Promise<LdapEntry[]> {
    const entries = await this.#enqueue(() => this.#session.search(query), options, priority)
    return entries.filter((entry) => this.#isOwn(entry))
  }

  /** The SIDs of any number of entries. Each page has the whole time limit to itself. */
  listSids(filter: LdapQuery['filter'], options: Cancellable): Promise<string[]> {
    const list = async (): Promise<string[]> => {
      let { connection, pages, page } = await this.#session.run(async (connection, { baseDn }) => {
        const pages = connection.pages({ base: baseDn, scope: 'sub', filter, attributes: ['objectSid'] })
        return { connection, pages, page: await pages.next() }
      })
      const sids: string[] = []
      while (!page.done) {
        options.signal?.throwIfAborted()
        sids.push(...page.value.filter((entry) => this.#isOwn(entry)).map(sidOf))
        page = await connection.within(new Deadline(this.#connection.timeout), () => pages.next())
      }
      return sids
    }
    return this.#enqueue(list, options, 'low')
  }

  /** At most once a minute, since a picker asks at each key. */
  warn(message: string, { code, remedy }: Partial<AuthError> = {}): void {
    if (performance.now() - this.#warnedAt < WARNING_INTERVAL) return
    this.#warnedAt = performance.now()
    this.#connection.log.warn({ realm: this.domain.realm, code, remedy }, message)
  }

  /** A call that was cancelled while it waited is never sent. */
  #enqueue<T>(work: () => Promise<T>, options: Cancellable, priority: Priority): Promise<T> {
    const job = async (): Promise<T> => {
      options.signal?.throwIfAborted()
      return work()
    }
    return untilAborted(this.#queue.run(job, this.#connection.timeout, priority), options)
  }

  /** Only the domain that issued a SID may say whose it is. This also leaves out the BUILTIN groups. */
  #isOwn(entry: LdapEntry): boolean {
    return isInDomain(entry, this.domain) && sidOf(entry).replace(/-\d+$/, '') === this.domain.sid
  }

  #overloaded(): AuthError {
    const error = new AuthError('ERR_OVERLOADED', `Too many lookups of people wait for ${this.domain.realm}`)
    this.warn(error.message, error)
    return error
  }
}
