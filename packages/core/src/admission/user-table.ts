import type { AuthError } from '@integrated-auth/protocols/errors'
import type { Account, Logger } from '../contracts/index.ts'
import { principalOf } from './account-rules.ts'
import { type KnownEntry, packEntry, unpackEntry } from './packed-entry.ts'

/** Times are in epoch milliseconds. */
export interface TrackedUser {
  readonly name: string
  readonly realm: string
  readonly domain: string | undefined
  readonly sid: string | undefined
  /** When the last of the user's sessions in this process idles out. */
  activeUntil: number
  /** When the directory was asked for the entry, or 0 if it has never answered. */
  checkedAt: number
  packedEntry: string
  /** Changes when the entry does, and is never used twice. 0 while there is none. */
  version: number
  /** The fingerprint of the last token that agreed with this entry. It serves sessions that are not cached. */
  agreedToken: string | undefined
  expiresAt: number | undefined
  groupCount: number
  /** Why the latest lookup failed. */
  failure: AuthError | undefined
}

const MAX_BYTES = 64 * 1024 * 1024
/** The record, its names and its place in the map. */
const BYTES_PER_USER = 340
const EVICTION_CANDIDATES = 16
const LOG_EVERY_MS = 600_000

/** The directory's latest entry for each user, in bounded memory. */
export class UserTable {
  readonly #users = new Map<string, TrackedUser>()
  readonly #log: Logger
  readonly #maxBytes: number
  #bytes = 0
  #lastVersion = 0
  #evictionCursor: Iterator<TrackedUser, undefined> | undefined
  #loggedAt = Number.NEGATIVE_INFINITY

  constructor(log: Logger, maxBytes: number = MAX_BYTES) {
    this.#log = log
    this.#maxBytes = maxBytes
  }

  /** Adds the user if need be. */
  get(account: Account): TrackedUser {
    return this.#users.get(keyOf(account)) ?? this.#add(account)
  }

  values(): Iterable<TrackedUser> {
    return this.#users.values()
  }

  /** Does nothing if the table has a newer entry. */
  setEntry(user: TrackedUser, entry: KnownEntry, checkedAt: number): void {
    if (checkedAt < user.checkedAt) return
    const packed = packEntry(entry, user.sid)
    user.checkedAt = checkedAt
    user.failure = undefined
    if (user.version !== 0 && packed === user.packedEntry) return
    if (this.#has(user)) this.#bytes += packed.length - user.packedEntry.length
    user.packedEntry = packed
    user.expiresAt = entry?.expiresAt
    user.groupCount = entry?.groupSids?.length ?? 0
    user.agreedToken = undefined
    user.version = ++this.#lastVersion
    this.#makeRoom(user)
  }

  delete(user: TrackedUser): void {
    if (!this.#has(user)) return
    this.#users.delete(keyOf(user))
    this.#bytes -= BYTES_PER_USER + user.packedEntry.length
  }

  clear(): void {
    this.#users.clear()
    this.#bytes = 0
  }

  #has(user: TrackedUser): boolean {
    return this.#users.get(keyOf(user)) === user
  }

  #add({ name, realm, domain, sid }: Account): TrackedUser {
    const user: TrackedUser = {
      name,
      realm,
      domain,
      sid,
      activeUntil: 0,
      checkedAt: 0,
      packedEntry: '',
      version: 0,
      agreedToken: undefined,
      expiresAt: undefined,
      groupCount: 0,
      failure: undefined,
    }
    this.#users.set(keyOf(user), user)
    this.#bytes += BYTES_PER_USER
    this.#makeRoom(user)
    return user
  }

  /** Drops the least recently active of a few users. Keeping them all in order would cost every request. */
  #makeRoom(keep: TrackedUser): void {
    while (this.#bytes > this.#maxBytes && this.#users.size > 1) {
      const candidates = Array.from({ length: EVICTION_CANDIDATES }, () => this.#nextUser()).filter((u) => u !== keep)
      this.delete(candidates.reduce((a, b) => (b.activeUntil < a.activeUntil ? b : a)))
      if (performance.now() - this.#loggedAt < LOG_EVERY_MS) continue
      this.#loggedAt = performance.now()
      this.#log.warn(
        { users: this.#users.size },
        'The table of session.recheck is full, so a user who returns may wait for a lookup. Ask for fewer attributes, ' +
          'or give each process its own share of the users',
      )
    }
  }

  #nextUser(): TrackedUser {
    const user = this.#evictionCursor?.next().value
    if (user !== undefined) return user
    this.#evictionCursor = this.#users.values()
    return this.#nextUser()
  }
}

export function entryOf(user: TrackedUser): KnownEntry {
  return unpackEntry(user.packedEntry, user.sid)
}

/** It has no groups, so that the directory gives its own. */
export function accountOf({ name, realm, domain, sid }: TrackedUser): Account {
  return { name, realm, domain, sid }
}

function keyOf(account: Account): string {
  return account.sid ?? principalOf(account)
}
