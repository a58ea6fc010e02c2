import type { Component } from './component.ts'

/**
 * What an entry is for. A full store may drop its oldest `handshake` and `throttle` entries. It must never drop a
 * `replay` or `overflow` entry before its time: it rejects the new one with ERR_STORE_FULL.
 */
export type EntryKind = 'replay' | 'handshake' | 'throttle' | 'overflow'

export interface Revocation {
  /** Names a session, a user, a user's tickets, or the list itself. A store treats it as text, and keeps every kind. */
  subject: string
  /** Sessions that began up to this time are over. Epoch milliseconds. */
  at: number
  /** After this time the entry can go. It may be up to 20 years away, which is too far for `setTimeout()`. */
  until: number
}

export interface RevocationPage {
  entries: Revocation[]
  cursor: string | undefined
  /** Asks for another call. */
  more: boolean
  /**
   * Whether entries from before the cursor may be gone, as after a restart. The caller then writes back what it has.
   * Where a store leaves this out, the caller reads the whole list once a minute and after each outage.
   */
  lost?: boolean
}

/** Marks a count of failed guesses. Strangers cause these, so they must not take the room of other entries. */
export interface GuessCount {
  /** The entry lives for `ttl` from this call on, and not from its creation. */
  extend: boolean
}

/**
 * State that outlives a request. Every call is atomic, and rejects with ERR_STORE_UNAVAILABLE when it cannot answer.
 * `owner` stands for the address that a `handshake` entry is for, so that a store can give each address a share.
 */
export interface Store extends Component {
  /** Stores the value for `ttl` milliseconds and resolves to true, unless the key is taken. */
  add(kind: EntryKind, key: string, value: string, ttl: number, owner?: string): Promise<boolean>
  /** Stores the value for `ttl` milliseconds, whether or not the key is taken. */
  set(kind: EntryKind, key: string, value: string, ttl: number, owner?: string): Promise<void>
  get(kind: EntryKind, key: string): Promise<string | undefined>
  /** Reads and removes, so that only one caller gets the value. */
  take(kind: EntryKind, key: string): Promise<string | undefined>
  /** Adds one to a `throttle` entry, which lives for `ttl` milliseconds from its creation. Resolves to the new count. */
  increment(key: string, ttl: number, guesses?: GuessCount): Promise<number>
  /**
   * Keeps one entry for each subject, with the latest `at` and the latest `until`, and keeps it until then. A `list:`
   * entry names the list, and each session holds that name. So if a store loses its revocations while no process runs
   * that could write them back, every session ends.
   */
  revoke(revocation: Revocation): Promise<void>
  /** The revocations that were added or changed since the call that returned `cursor`. Without a cursor, all of them. */
  revocations(cursor?: string): Promise<RevocationPage>
}
