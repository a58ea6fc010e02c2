import { hash } from 'node:crypto'
import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import { pooledRandom } from '@integrated-auth/protocols/kerberos-crypto'
import { LRUCache } from 'lru-cache'
import type { Account, Environment, Identity, Mechanism, Store } from '../contracts/index.ts'
import type { SessionSettings } from './options.ts'
import { type DecodedProfile, decodeProfile, encodeProfile, type Profile, type ProfileInput } from './profile.ts'
import type { RevocationSync } from './revocation-sync.ts'
import { Revoker } from './revoker.ts'
import { type SessionRules, SessionScope } from './scope.ts'
import { Session, type SignInState } from './session.ts'
import { SessionCache } from './session-cache.ts'
import { SidPool } from './sid-pool.ts'
import { sessionSubject } from './subjects.ts'
import {
  readFields,
  SESSION_ID_BYTES,
  sameSignIn,
  sameToken,
  sessionId,
  type TokenFields,
  TokenSigner,
  UNBOUND,
} from './token.ts'

/** Leaves a Set-Cookie line, with the other headers, inside the 4 KB that nginx allows an upstream by default. */
const MAX_INLINE_PROFILE = 2800
const MAX_OVERFLOW_BYTES = 16 * 1024 * 1024

export type { Session }

/** Why a token is not valid. It is a code because an Error is slow to create, and anyone can send bad tokens. */
export type SessionErrorCode = Extract<AuthErrorCode, `ERR_SESSION_${string}`>

export type SessionLookup = Session | SessionErrorCode

interface Client {
  readonly address: string
}

/** A time, and the version of the revocations that were known then. */
export interface RevocationSnapshot {
  readonly time: number
  readonly version: number
}

export interface SessionStart {
  /** Before the domain, the directory and the hook were asked. A revocation since then may outdate their answers. */
  snapshot: RevocationSnapshot
  mechanism: Mechanism
  /** The session ends at this time if that is before its usual end. */
  notAfter: number | undefined
  client: Client
  /** From `successorId()`. Default: a random one. */
  id?: string | undefined
  attributesHash?: string | undefined
}

/** Issues, opens and renews sessions. */
export class Sessions {
  readonly revoker: Revoker
  readonly #sync: RevocationSync
  readonly #scope: SessionScope
  readonly #settings: SessionSettings
  readonly #signer: TokenSigner
  readonly #store: Store
  readonly #clock: () => number
  readonly #sids = new SidPool()
  readonly #cache: SessionCache<Session>
  /** Spares the store a read for each renewed cookie of a user whose profile is there. */
  readonly #overflow = new LRUCache<string, DecodedProfile>({
    maxSize: MAX_OVERFLOW_BYTES,
    sizeCalculation: ({ profile }) => estimateBytes(profile, false),
  })

  constructor(
    settings: SessionSettings,
    rules: SessionRules,
    store: Store,
    sync: RevocationSync,
    environment: Environment,
  ) {
    const { clock } = environment
    this.#cache = new SessionCache(environment)
    this.#settings = settings
    this.#signer = new TokenSigner(settings.secrets, settings.cookieName)
    this.#store = store
    this.#clock = clock
    this.#sync = sync
    this.#scope = new SessionScope(rules, sync, clock())
    this.revoker = new Revoker(sync, store, clock, settings.maxAge)
  }

  snapshot(): RevocationSnapshot {
    return { time: Math.floor(this.#clock()), version: this.#sync.local.version }
  }

  async create(input: ProfileInput, start: SessionStart): Promise<Session> {
    const { maxAge } = this.#settings
    const encoded = encodeProfile(input, this.#scope.issue(start.attributesHash))
    const { text, profile, issuer } = encoded
    let reference = text
    if (text.length > MAX_INLINE_PROFILE) {
      reference = overflowReference(text)
      await this.#store.set('overflow', reference.slice(1), text, maxAge + 60_000)
      this.#overflow.set(reference, { profile, issuer })
    }
    const now = Math.floor(this.#clock())
    const fields: TokenFields = {
      id: start.id ?? pooledRandom(SESSION_ID_BYTES).toString('base64url'),
      mechanism: start.mechanism,
      // A node whose clock is behind must not issue sessions that an earlier revocation covers.
      authenticatedAt: Math.max(
        start.snapshot.time,
        this.#sync.local.userRevokedAt(profile, start.snapshot.version) + 1,
      ),
      expiresAt: Math.min(now + maxAge, Math.floor(start.notAfter ?? Number.POSITIVE_INFINITY)),
      issuedAt: now,
      addressTag: this.#addressTag(start.client),
      profile: reference,
    }
    const session = this.#session(this.#signer.sign(fields), fields, encoded, 0)
    if (!this.isRevoked(session)) return session
    throw new AuthError('ERR_SESSION_REVOKED', 'A logout or revokeUser() came while the sign-in was under way')
  }

  /**
   * The id for a new session in a browser that holds these tokens. The same person keeps theirs, so that one logout ends
   * whatever the browser has opened. Otherwise it follows from the old id, so that parallel sign-ins agree on it.
   */
  async successorId(
    tokens: readonly string[],
    user: Account,
    isOutdated: (old: Session) => boolean,
  ): Promise<string | undefined> {
    let successor: string | undefined
    for (const token of tokens) {
      const old = await this.#findEvenIfExpired(token)
      if (typeof old === 'string') continue
      const { expiresAt, issuedAt } = fieldsOf(old)
      // A logout lasts for this app's maxAge, which would not cover a longer token with the same id.
      const canGoOn = expiresAt - issuedAt <= this.#settings.maxAge && !this.isRevoked(old)
      if (canGoOn && isSamePerson(old.identity, user) && !isOutdated(old)) return sessionId(token)
      const seed = `${sessionId(token)} ${user.sid ?? `${user.name}@${user.realm}`}`
      successor ??= hash('sha256', seed, 'buffer').toString('base64url', 0, SESSION_ID_BYTES)
    }
    return successor !== undefined && !this.#isIdRevoked(successor) ? successor : undefined
  }

  /**
   * The session that a token was signed for, whether or not it still counts. Synchronous, but for the first sight of
   * one whose profile is in the store.
   */
  find(token: string, evenIfExpired = false): SessionLookup | Promise<SessionLookup> {
    const known = this.#cache.get(sessionId(token))
    if (known !== undefined && sameToken(token, known.token)) return known

    const verified = this.#signer.verify(token)
    if (verified === undefined) return 'ERR_SESSION_INVALID'
    const { fields, keyIndex } = verified
    if (!evenIfExpired && this.#clock() >= this.#end(fields)) return 'ERR_SESSION_EXPIRED'
    const cache = (decoded: Session | DecodedProfile | undefined): SessionLookup => {
      if (decoded === undefined) return 'ERR_SESSION_DATA_LOST'
      const session = this.#session(token, fields, decoded, keyIndex)
      // A cookie that is due for renewal will not come again. A bearer token may, and is then verified each time.
      if (decoded === known && this.#clock() >= session.renewAt) return session
      // A copy: a slice would keep the request's whole Cookie header alive in the cache.
      if (this.#cache.set(fields.id, session)) session.token = Buffer.from(token).toString()
      return session
    }
    if (known !== undefined && sameSignIn(fields, fieldsOf(known))) return cache(known)
    if (!fields.profile.startsWith('~')) return cache(decodeProfile(fields.profile, this.#sids))
    const cached = this.#overflow.get(fields.profile)
    return cached === undefined ? this.#load(fields.profile).then(cache) : cache(cached)
  }

  /** Gives the session back if it lets this client in. Throws when the store's absence leaves that unknown. */
  check(session: SessionLookup, client: Client, now: number): SessionLookup {
    if (typeof session === 'string') return session
    if (now >= session.idleExpiresAt) return 'ERR_SESSION_EXPIRED'
    if (this.isRevoked(session)) return 'ERR_SESSION_REVOKED'
    if (this.#settings.bindToAddress && session.checkedAddress !== client.address) {
      const tag = this.#signer.addressTag(client.address, session.keyIndex)
      if (fieldsOf(session).addressTag !== tag) return 'ERR_SESSION_ADDRESS'
      session.checkedAddress = client.address
    }
    const storeError = this.storeError()
    if (storeError !== undefined) throw storeError
    if (session.uncheckedIssuer === null) return session
    if (!this.#scope.includes(session.identity, session.uncheckedIssuer)) return 'ERR_SESSION_OTHER_APP'
    session.uncheckedIssuer = null
    return session
  }

  /** The store's failure, if it means that no session may be accepted for now. */
  storeError(): AuthError | undefined {
    const { loaded, failure } = this.#sync
    return !loaded || this.#settings.whenStoreDown === 'refuse' ? failure : undefined
  }

  /** Whether one of the tokens is of a session that began with a password, even an expired one. */
  hasPasswordSession(tokens: readonly string[]): boolean {
    return tokens.some((token) => this.#signer.verify(token)?.fields.mechanism === 'password')
  }

  /** The same session with its idle time started anew, signed with the first secret. */
  renew(session: Session, client: Client): Session {
    const addressTag = this.#addressTag(client)
    const fields: TokenFields = { ...fieldsOf(session), addressTag, issuedAt: Math.floor(this.#clock()) }
    return this.#session(this.#signer.sign(fields), fields, session, 0)
  }

  /** Resolves to false for a session that was revoked before. */
  async revoke(session: Session): Promise<boolean> {
    if (this.isRevoked(session)) return false
    await this.revoker.revokeSession(fieldsOf(session), session.identity)
    return true
  }

  /**
   * Revokes the session of a token, also one that is over here: a copy of the cookie, or an open connection, may have
   * the same id. Resolves to whose session it was, or to undefined if it had ended before.
   */
  async signOut(token: string): Promise<{ principal?: string; mechanism: Mechanism } | undefined> {
    const session = await this.#findEvenIfExpired(token)
    if (typeof session !== 'string') {
      const { principal, mechanism, expiresAt } = session.identity
      return (await this.revoke(session)) && this.#clock() < expiresAt ? { principal, mechanism } : undefined
    }
    // Another process may still hold the profile that this one cannot load.
    const fields = session === 'ERR_SESSION_DATA_LOST' ? this.#signer.verify(token)?.fields : undefined
    if (fields === undefined || this.#clock() >= fields.expiresAt || this.#isIdRevoked(fields.id)) return undefined
    await this.revoker.revokeSession(fields, undefined)
    return { mechanism: fields.mechanism }
  }

  isRevoked(session: Session): boolean {
    const revocations = this.#sync.local
    if (session.checkedRevocationsVersion === revocations.version) return false
    if (this.#isIdRevoked(sessionId(session.token))) return true
    // Trying each spelling of the name is slow, and most new entries are other people's logouts.
    const checksUser = session.checkedRevocationsVersion < revocations.usersVersion
    if (checksUser && revocations.userRevokedAt(session.identity) >= session.identity.authenticatedAt) return true
    session.checkedRevocationsVersion = revocations.version
    return false
  }

  #isIdRevoked(id: string): boolean {
    return this.#sync.local.revokedAt(sessionSubject(id)) >= 0
  }

  #findEvenIfExpired(token: string): Promise<SessionLookup> {
    return Promise.resolve(this.find(token, true)).catch(() => 'ERR_SESSION_DATA_LOST')
  }

  async #load(reference: string): Promise<DecodedProfile | undefined> {
    const text = await this.#store.get('overflow', reference.slice(1))
    // The signed hash vouches for the entry, so whoever can write to the store cannot add groups.
    if (text === undefined || overflowReference(text) !== reference) return undefined
    const decoded = decodeProfile(text)
    if (decoded !== undefined) this.#overflow.set(reference, decoded)
    return decoded
  }

  /** `source` is the token's profile, or an earlier token of the same sign-in, whose identity is then shared. */
  #session(token: string, fields: TokenFields, source: Session | DecodedProfile, keyIndex: number): Session {
    const idleExpiresAt = this.#idleEnd(fields)
    const slideAt = fields.issuedAt + Math.min(60_000, this.#settings.idleTimeout / 10)
    const renewAt = keyIndex > 0 ? 0 : idleExpiresAt < this.#end(fields) ? slideAt : Number.POSITIVE_INFINITY
    const state = source instanceof Session ? source : this.#signInState(token, fields, source)
    return new Session(token, keyIndex, idleExpiresAt, renewAt, state)
  }

  #signInState(token: string, fields: TokenFields, { profile, issuer }: DecodedProfile): SignInState {
    return {
      identity: toIdentity(profile, fields.mechanism, fields.authenticatedAt, this.#end(fields)),
      bytes: 600 + token.length + estimateBytes(profile, !this.#sids.full && !fields.profile.startsWith('~')),
      attributesHash: this.#scope.attributesHashOf(issuer),
      uncheckedIssuer: issuer,
      checkedRevocationsVersion: -1,
      checkedEntryVersion: 0,
    }
  }

  /** A lowered maxAge also shortens the sessions that exist. */
  #end(fields: TokenFields): number {
    return Math.min(fields.expiresAt, fields.authenticatedAt + this.#settings.maxAge)
  }

  #idleEnd(fields: TokenFields): number {
    return Math.min(this.#end(fields), fields.issuedAt + this.#settings.idleTimeout)
  }

  #addressTag(client: Client): string {
    return this.#settings.bindToAddress ? this.#signer.addressTag(client.address, 0) : UNBOUND
  }
}

/** A name can pass to another account, and an account can be renamed. So the name decides only where a SID is missing. */
export function isSamePerson(a: Account, b: Account): boolean {
  return a.sid !== undefined && b.sid !== undefined ? a.sid === b.sid : a.name === b.name && a.realm === b.realm
}

function toIdentity(profile: Profile, mechanism: Mechanism, authenticatedAt: number, expiresAt: number): Identity {
  // A spread with more properties after it takes V8 many times as long.
  return Object.freeze(Object.assign({}, profile, { mechanism, authenticatedAt, expiresAt }))
}

/** Read anew on the few occasions that need them: kept, they would be a sixth of each cached session. */
function fieldsOf({ token }: Session): TokenFields {
  return readFields(token) as TokenFields
}

function overflowReference(text: string): string {
  return `~${hash('sha256', text, 'base64url')}`
}

/** Roughly the heap that a profile takes, in bytes. */
function estimateBytes(profile: Profile, pooledGroups: boolean): number {
  const attributes = profile.attributes === undefined ? 0 : 2 * JSON.stringify(profile.attributes).length
  return 200 + (pooledGroups ? 8 : 64) * profile.groupSids.length + 64 * profile.roles.length + attributes
}
