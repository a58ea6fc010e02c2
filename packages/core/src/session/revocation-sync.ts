import { randomBytes } from 'node:crypto'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { Environment, Revocation, Store } from '../contracts/index.ts'
import { memoryStoreId } from '../store/memory.ts'
import { LONGEST_SESSION } from './options.ts'
import { Revocations } from './revocations.ts'
import { keyOf, LIST, TICKETS } from './subjects.ts'

const POLL_INTERVAL = 250
/** How often the whole list is read from a store that cannot tell when it has lost entries. */
const COMPARE_INTERVAL = 60_000
const WRITES_AT_ONCE = 100
const LIST_LIFETIME = 20 * LONGEST_SESSION

/** Keeps the store's revocations and this process's copy of them the same, in both directions. */
export class RevocationSync {
  /** This process's copy. */
  readonly local: Revocations
  readonly isInMemory: boolean
  /** False until the store has been read once: before that, a revoked session would look valid. */
  loaded = false
  /** Why the latest read of the store failed. */
  failure: AuthError | undefined
  /** The subjects that the store has yet to be told of. Those that were revoked here have words for the log. */
  readonly #unsent = new Map<string, string | undefined>()
  /** What this process has revoked and not yet read back. True once the store has acknowledged it. */
  readonly #unconfirmed = new Map<string, boolean>()
  readonly #store: Store
  readonly #environment: Environment
  readonly #maxAge: number
  #listId: string | undefined
  #cursor: string | undefined
  #timer: NodeJS.Timeout | undefined
  #comparedAt = 0
  #warnedAt = 0
  /** True from a loss until a comparison finds nothing missing. A second loss may come before anything is read back. */
  #isRestoring = false
  #closed = false

  /** `maxAge` is how long this app honours a session. */
  constructor(store: Store, environment: Environment, maxAge = 0) {
    this.local = new Revocations(environment.clock)
    this.#store = store
    this.#environment = environment
    this.#maxAge = maxAge
    this.#listId = memoryStoreId(store)
    this.isInMemory = this.#listId !== undefined
  }

  /** `shared` says that others may write to the store, so that it must be watched. */
  async start(shared: boolean): Promise<void> {
    await this.#poll()
    if (!shared || this.#closed) return
    this.#timer = setTimeout(() => void this.start(shared), POLL_INTERVAL).unref()
  }

  /** Makes a last try to tell the store what it has missed. */
  async close(): Promise<void> {
    this.#closed = true
    clearTimeout(this.#timer)
    await this.#resend()
    for (const what of this.#unsent.values()) {
      if (what) this.#logUnsent(`The revocation of ${what} is lost: the store was down, and this process is stopping`)
    }
    this.#unsent.clear()
  }

  /** The id of the list that will hold the logout of a session that begins now. Throws until the store has one. */
  listId(): string {
    if (this.#listId !== undefined) return this.#listId
    throw this.failure ?? new AuthError('ERR_STORE_UNAVAILABLE', 'The store has not taken a write yet')
  }

  /** Whether this process hears of the revocations in that list. */
  follows(listId: string): boolean {
    return listId === this.#listId || this.local.get(LIST + listId) !== undefined
  }

  /** Takes effect here at once. When the store fails this rejects, and the store is told once it is back. */
  async revoke(revocation: Revocation, what: string): Promise<void> {
    const { subject } = revocation
    this.local.add(revocation)
    if (this.#timer !== undefined) this.#unconfirmed.set(subject, false)
    try {
      await this.#store.revoke(revocation)
      if (this.#unconfirmed.has(subject)) this.#unconfirmed.set(subject, true)
    } catch (error) {
      this.#unconfirmed.delete(subject)
      this.#unsent.set(subject, what)
      this.#logUnsent(
        `The revocation of ${what} holds only in this process until the store is back: ${messageOf(error)}`,
      )
      throw error
    }
  }

  async #poll(): Promise<void> {
    const { log } = this.#environment
    try {
      await this.#read()
      if (this.failure !== undefined) log.info({}, 'The store answers again')
      this.loaded = true
      this.failure = undefined
    } catch (cause) {
      const failure = new AuthError('ERR_STORE_UNAVAILABLE', `Logouts cannot be read: ${messageOf(cause)}`, { cause })
      if (this.failure === undefined && !this.#closed) {
        log.error({ code: failure.code, remedy: failure.remedy }, failure.message)
      }
      this.failure = failure
      return
    }
    await this.#resend()
    // A failure is tried again at the next poll, and sign-ins say why they are refused until then.
    if (this.#listId === undefined && !this.#closed) await this.#createList().catch(() => undefined)
  }

  /** Nodes that start together each write an id. All then read the same one first, and use that. */
  async #createList(): Promise<void> {
    const at = Math.floor(this.#environment.clock())
    const id = randomBytes(6).toString('hex')
    const entry = { subject: LIST + id, at, until: at + LIST_LIFETIME }
    await this.#store.revoke(entry)
    await this.#read()
    if (this.#listId !== undefined) return
    // The store is slow to show the write, or has lost it.
    this.#listId = id
    this.local.add(entry)
    this.#unconfirmed.set(entry.subject, true)
  }

  async #read(): Promise<void> {
    const acknowledged = [...this.#unconfirmed].flatMap(([subject, done]) => (done ? subject : []))
    const { lost } = await this.#readFrom(this.#cursor)
    // Such a write was lost before any node could read it, as in a failover.
    for (const subject of acknowledged) if (this.#unconfirmed.delete(subject)) this.#queue(subject)
    const now = this.#environment.clock()
    if (!this.loaded) this.#comparedAt = now
    // A store that does not report losses is compared at intervals anyway.
    const isDue =
      lost === undefined
        ? this.failure !== undefined || now - this.#comparedAt >= COMPARE_INTERVAL
        : lost || (this.#isRestoring && this.#unsent.size === 0)
    if (isDue) await this.#compare(now)
  }

  async #readFrom(start: string | undefined): Promise<{ seen: Map<string, Revocation>; lost: boolean | undefined }> {
    const seen = new Map<string, Revocation>()
    let [cursor, lost] = [start, undefined as boolean | undefined]
    for (let more = true; more && !this.#closed; ) {
      const page = await this.#store.revocations(cursor)
      for (const entry of page.entries) {
        if (!covers(seen, entry)) seen.set(keyOf(entry.subject), entry)
        this.#learn(entry)
      }
      lost ||= page.lost
      ;({ cursor, more } = page)
    }
    // After a loss the cursor moves only with a whole comparison, so that one that fails is made again.
    if (!lost || start === undefined) this.#cursor = cursor
    return { seen, lost }
  }

  /** Queues what this process knows and the store does not. */
  async #compare(now: number): Promise<void> {
    const isPending = ({ subject }: Revocation): boolean => this.#unsent.has(subject) || this.#unconfirmed.has(subject)
    const held = this.local.all().filter((entry) => entry.until > now && !isPending(entry))
    const { seen } = await this.#readFrom(undefined)
    this.#comparedAt = now
    const missing = held.filter((entry) => !covers(seen, entry))
    if (this.#closed) return
    const hasWarned = this.#isRestoring && now - this.#warnedAt < COMPARE_INTERVAL
    for (const { subject } of missing) this.#queue(subject)
    this.#isRestoring = this.#unsent.size > 0
    if (missing.length === 0 || hasWarned) return
    this.#warnedAt = now
    this.#environment.log.warn(
      {
        missing: missing.filter(({ subject }) => !subject.startsWith(LIST)).length,
        remedy: 'Have the store keep its data over a restart. For Redis, set appendonly yes.',
      },
      'The store has lost revocations. This process writes its copy back',
    )
  }

  #learn(entry: Revocation): void {
    const { subject, at } = entry
    const isNews = at > this.local.revokedAt(subject)
    // An app with shorter sessions may have written it. It must last as long as any that this app honours.
    const until = Math.max(entry.until, at + this.#maxAge)
    this.local.add({ subject, at, until })
    if (until > entry.until) this.#queue(subject)
    if (at >= this.local.revokedAt(subject)) this.#unconfirmed.delete(subject)
    if (subject.startsWith(LIST)) this.#listId ??= subject.slice(LIST.length)
    const mayHaveAdmitted = this.loaded || this.failure !== undefined
    if (isNews && mayHaveAdmitted && subject.startsWith(TICKETS)) this.#endSessionsSince(entry)
  }

  /** This process made sessions of these tickets until it heard that they are revoked, which an outage can delay. */
  #endSessionsSince(tickets: Revocation): void {
    const subject = tickets.subject.slice(TICKETS.length)
    const at = Math.max(Math.floor(this.#environment.clock()), this.local.revokedAt(subject) + 1)
    // A failure is logged, and the store is told when it is back.
    this.revoke({ subject, at, until: at + LONGEST_SESSION }, `the sessions of ${subject}`).catch(() => undefined)
  }

  #queue(subject: string): void {
    if (!this.#unsent.has(subject)) this.#unsent.set(subject, undefined)
  }

  /** The list's ids go last. A process that starts meanwhile takes no earlier session until it sees them. */
  async #resend(): Promise<void> {
    const subjects = [...this.#unsent.keys()]
    try {
      for (const isId of [false, true]) {
        const part = subjects.filter((subject) => subject.startsWith(LIST) === isId)
        while (part.length > 0) await Promise.all(part.splice(0, WRITES_AT_ONCE).map((one) => this.#resendOne(one)))
      }
    } catch {
      // The rest wait for the next poll.
    }
  }

  async #resendOne(subject: string): Promise<void> {
    const entry = this.local.get(subject)
    if (entry !== undefined) await this.#store.revoke({ subject, at: entry.at, until: entry.until })
    // A later revocation of the subject may have failed meanwhile.
    if (this.local.get(subject) === entry) this.#unsent.delete(subject)
  }

  #logUnsent(message: string): void {
    const remedy = 'If this process stops before the store is back, call revokeUser() for that user on another.'
    this.#environment.log.error({ code: 'ERR_STORE_UNAVAILABLE', remedy }, message)
  }
}

function covers(entries: ReadonlyMap<string, Revocation>, { subject, at }: Revocation): boolean {
  return (entries.get(keyOf(subject))?.at ?? -1) >= at
}
