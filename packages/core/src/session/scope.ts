import cluster from 'node:cluster'
import type { Identity, Mechanism } from '../contracts/index.ts'
import { MEMORY_ID_PREFIX } from '../store/memory.ts'
import type { IssuerInfo } from './profile.ts'
import type { RevocationSync } from './revocation-sync.ts'

/** What an app asks of the sessions that it honours. */
export interface SessionRules {
  /** Of every option that decides who gets in, and as what. */
  hash: string
  /** True for a domain's secret. Apps have that in common by sharing a credentials file, and not by choice. */
  mustMatch: boolean
  /** Whether this app offers the mechanism, and lets the realm sign in by it. */
  allows(mechanism: Mechanism, realm: string): boolean
  /** Not in the hash, so that people keep their sessions when an app begins to refuse computers. */
  peopleOnly?: boolean
}

/** Tells this app's sessions from those of another app that has the same secret. */
export class SessionScope {
  readonly #rules: SessionRules
  readonly #sync: RevocationSync
  readonly #startedAt: number

  constructor(rules: SessionRules, sync: RevocationSync, now: number) {
    this.#rules = rules
    this.#sync = sync
    this.#startedAt = now
  }

  issue(attributesHash: string | undefined): IssuerInfo {
    return { list: this.#sync.listId(), rules: this.#rules.hash, attributesHash }
  }

  /** The hash of the directory attributes at the sign-in, unless other rules chose what went into it. */
  attributesHashOf(issuer: IssuerInfo | undefined): string | undefined {
    return issuer?.rules === this.#rules.hash ? issuer.attributesHash : undefined
  }

  includes(identity: Identity, issuer: IssuerInfo | undefined): boolean {
    const { hash, mustMatch, allows, peopleOnly } = this.#rules
    if (peopleOnly && identity.kind !== 'person') return false
    if (!allows(identity.mechanism, identity.realm.toUpperCase())) return false
    if (issuer === undefined) return true
    if (mustMatch && issuer.rules !== hash) return false
    return this.#sync.follows(issuer.list) || this.#takesOtherMemoryStore(identity, issuer.list)
  }

  /**
   * A session from before this process began may be this app's own, from before a restart. A later one is of another
   * process, whose logouts we never hear of. Workers and apps that were given one secret on purpose put up with that.
   */
  #takesOtherMemoryStore({ authenticatedAt }: Identity, list: string): boolean {
    if (!list.startsWith(MEMORY_ID_PREFIX) || !this.#sync.isInMemory) return false
    if (authenticatedAt <= this.#startedAt || !this.#rules.mustMatch) return true
    return cluster.isWorker || process.env.NODE_APP_INSTANCE !== undefined
  }
}
