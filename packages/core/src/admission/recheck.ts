import { AuthError } from '@integrated-auth/protocols/errors'
import { LRUCache } from 'lru-cache'
import type { Account, Directory, DirectoryEntry, Environment, Identity } from '../contracts/index.ts'
import { asAuthError } from '../events.ts'
import type { Session } from '../session/sessions.ts'
import { directoryRefusal, principalOf } from './account-rules.ts'
import type { AccountChanges } from './changes.ts'

export interface RecheckSettings {
  /** Milliseconds within which a change in the directory takes effect. */
  within: number
  whenDirectoryDown: 'allow' | 'refuse'
}

/** Null is an account that the directory should hold and does not. Undefined is one of another domain. */
type Entry = DirectoryEntry | null | undefined

interface Answer {
  /** When the question was put. */
  at: number
  /** `{ entry }`. As text, it is small and nobody can change it. */
  json: string
  /** The sessions that it has nothing against. */
  agreed: WeakSet<Identity>
}

interface User {
  readonly key: string
  readonly account: Account
  /** When the last of the sessions seen here idles out. */
  activeUntil: number
  dueAt: number
  answer?: Answer
  asking?: { at: number; done: Promise<Answer> }
  /** Why the latest question got no answer. */
  failure?: AuthError
  wasHeld?: boolean
}

// A session may begin on an answer that is a quarter of the time old, and is asked about after another half. That
// leaves a quarter for the timer and the directory.
const REUSED_FOR = 1 / 4
const ASKED_EVERY = 1 / 2
const RETRY_AFTER = 30_000
const AT_ONCE = 8
const MAX_WAIT = 2000
/** An answer outlasts the tickets that it has overruled, in case the directory goes down. */
const KEPT_FOR = 24 * 3_600_000
const MAX_BYTES = 64 * 1024 * 1024
const SILENT = 'The directory has not answered'

/** Keeps the directory's latest word on each user who has a session, so that a cookie can be judged with no I/O. */
export class Recheck {
  readonly settings: RecheckSettings
  readonly #directory: Directory
  readonly #environment: Environment
  readonly #changes: AccountChanges
  readonly #users = new LRUCache<string, User>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ answer }) => 600 + (answer?.json.length ?? 0),
  })
  #timer: NodeJS.Timeout | undefined
  #failing = false
  #warnedOfHiddenState = false
  #closed = false

  constructor(settings: RecheckSettings, directory: Directory, environment: Environment, changes: AccountChanges) {
    this.settings = settings
    this.#directory = directory
    this.#environment = environment
    this.#changes = changes
  }

  start(): void {
    if (this.#closed) return
    const tick = Math.min(Math.max(this.settings.within / 10, 10), 1000)
    this.#timer = setTimeout(() => void this.#sweep().then(() => this.start()), tick).unref()
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#timer)
    this.#users.clear()
  }

  /** For a sign-in: what the directory said at `notBefore` or later. */
  async ask(account: Account, notBefore: number): Promise<Entry> {
    const now = this.#environment.clock()
    const user = this.#user(account)
    // The request that comes next will say how long the session lasts.
    user.activeUntil = Math.max(user.activeUntil, now + this.settings.within * REUSED_FOR)
    const oldest = Math.min(Math.max(notBefore, now - this.settings.within * REUSED_FOR), now)
    return entryOf(user.answer !== undefined && user.answer.at >= oldest ? user.answer : await this.#ask(user, oldest))
  }

  /** For a sign-in while the directory is down: its last word, if that is newer than the proof. */
  lastAnswer(account: Account, provenAt: number): Entry {
    const { answer } = this.#user(account)
    return answer !== undefined && answer.at >= provenAt ? entryOf(answer) : undefined
  }

  /**
   * Resolves when a session may be judged. That is at once, unless both the sign-in and this process's last answer are
   * too old to vouch for the user, as after a restart.
   */
  freshAnswer(identity: Identity, now: number): Promise<void> | undefined {
    const { within, whenDirectoryDown } = this.settings
    if (now - identity.authenticatedAt < within * ASKED_EVERY) return undefined
    const user = this.#user(identity)
    if (user.failure !== undefined || (user.answer !== undefined && now - user.answer.at < within)) return undefined
    return atMost(this.#failing && whenDirectoryDown === 'allow' ? 0 : MAX_WAIT, this.#ask(user, now - within))
  }

  /** What the directory has against a session, whose user is followed until `activeUntil`. */
  refusal(
    { identity, attributesHash }: Pick<Session, 'identity' | 'attributesHash'>,
    activeUntil: number,
    now: number,
  ): AuthError | undefined {
    const user = this.#user(identity)
    if (activeUntil > user.activeUntil) user.activeUntil = activeUntil
    const { answer, failure } = user
    if (answer !== undefined && answer.at >= identity.authenticatedAt && !answer.agreed.has(identity)) {
      const entry = entryOf(answer)
      const refusal =
        directoryRefusal(identity, entry, identity.authenticatedAt, now) ??
        this.#changed(identity, attributesHash, entry)
      if (refusal !== undefined) return refusal
      answer.agreed.add(identity)
    }
    if (this.settings.whenDirectoryDown === 'allow') return undefined
    if (now - Math.max(answer?.at ?? 0, identity.authenticatedAt) < this.settings.within) return undefined
    return new AuthError(
      'ERR_DC_UNAVAILABLE',
      `${identity.principal} cannot be checked again: ${failure?.message ?? SILENT}`,
    )
  }

  #changed(identity: Identity, attributesHash: string | undefined, entry: Entry): AuthError | undefined {
    const change = entry ? this.#changes.since(identity, attributesHash, entry) : undefined
    if (change === undefined) return undefined
    const message = `The ${change.what} of ${identity.principal} ${change.what === 'name' ? 'has' : 'have'} changed`
    return new AuthError('ERR_SESSION_REVOKED', message, { details: change.details })
  }

  #user(account: Account): User {
    const key = account.sid ?? principalOf(account)
    let user = this.#users.get(key)
    if (user === undefined) {
      // With no groups, so that the directory gives its own.
      const { name, realm, domain, sid } = account
      user = { key, account: { name, realm, domain, sid }, activeUntil: 0, dueAt: 0 }
      this.#users.set(key, user)
    }
    return user
  }

  async #sweep(): Promise<void> {
    const now = this.#environment.clock()
    const due: User[] = []
    for (const user of [...this.#users.rvalues()] as User[]) {
      if (user.dueAt > now) continue
      if (user.asking !== undefined) this.#noteFailure(user, new AuthError('ERR_DC_UNAVAILABLE', SILENT))
      if (user.activeUntil >= now) due.push(user)
      else if (now - (user.answer?.at ?? 0) > KEPT_FOR) this.#users.delete(user.key)
      else Object.assign(user, { failure: undefined, asking: undefined })
    }
    const work = async (): Promise<void> => {
      for (let user = due.pop(); user !== undefined && !this.#closed; user = due.pop()) {
        // A question that hangs must not hold up those about other users.
        await atMost(MAX_WAIT, this.#ask(user, now))
      }
    }
    await Promise.all(Array.from({ length: Math.min(due.length, AT_ONCE) }, work))
  }

  #ask(user: User, notBefore: number): Promise<Answer> {
    if (user.asking !== undefined && user.asking.at >= notBefore) return user.asking.done
    const at = this.#environment.clock()
    const done: Promise<Answer> = this.#lookUp(user, at).finally(() => {
      if (user.asking?.done === done) user.asking = undefined
    })
    user.asking = { at, done }
    user.dueAt = at + Math.max(this.settings.within * ASKED_EVERY, MAX_WAIT)
    return done
  }

  async #lookUp(user: User, at: number): Promise<Answer> {
    const period = this.settings.within * ASKED_EVERY
    try {
      const found = await this.#entry(user.account, at)
      user.wasHeld ||= found !== undefined
      const isOurs = user.wasHeld || user.account.realm.toUpperCase() === this.#directory.realm
      const answer: Answer = {
        at,
        json: JSON.stringify({ entry: found ?? (isOurs ? null : undefined) }),
        agreed: new WeakSet(),
      }
      if (at >= (user.answer?.at ?? at)) Object.assign(user, { answer, failure: undefined, dueAt: at + period })
      // Set anew, so that its size is counted anew.
      if (this.#users.peek(user.key) === user && this.#users.delete(user.key)) this.#users.set(user.key, user)
      this.#noteAnswer(found)
      return answer
    } catch (error) {
      user.dueAt = at + Math.min(period, RETRY_AFTER)
      this.#noteFailure(user, asAuthError(error))
      throw error
    }
  }

  async #entry(account: Account, now: number): Promise<DirectoryEntry | undefined> {
    try {
      return await this.#directory.lookup(account, { maxAge: 0 })
    } catch (error) {
      if (!(error instanceof AuthError) || error.code !== 'ERR_LDAP_GROUPS_HIDDEN') throw error
      // It may still show that the account is disabled.
      const entry = await this.#directory.lookup({ ...account, groupSids: [] }, { maxAge: 0 })
      if (directoryRefusal(account, entry, now, now) === undefined) throw error
      return entry
    }
  }

  #noteAnswer(entry: DirectoryEntry | undefined): void {
    const { log } = this.#environment
    if (this.#failing) log.info({}, 'The directory answers again')
    this.#failing = false
    if (entry === undefined || entry.disabled !== undefined || this.#warnedOfHiddenState) return
    this.#warnedOfHiddenState = true
    log.warn({}, 'The directory does not say whether accounts are disabled. Let the app read userAccountControl')
  }

  #noteFailure(user: User, failure: AuthError): void {
    const { code, remedy, message } = failure
    user.failure = failure
    if (!this.#failing && !this.#closed)
      this.#environment.log.error({ code, remedy }, `Accounts cannot be checked again: ${message}`)
    this.#failing = true
  }
}

/** Never rejects: a failure is logged and kept with the user. */
function atMost(milliseconds: number, asking: Promise<Answer>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds).unref()
    const settle = (): void => {
      clearTimeout(timer)
      resolve()
    }
    asking.then(settle, settle)
  })
}

function entryOf({ json }: Answer): Entry {
  return JSON.parse(json).entry
}
