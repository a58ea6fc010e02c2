import { AuthError } from '@integrated-auth/protocols/errors'
import type { Store } from '../../contracts/index.ts'
import { networkTag } from '../../network.ts'
import { HANDSHAKE_TTL, type MechOffer } from './types.ts'

/** A challenge that waits for its answer. Stored as JSON under keys that carry the format version, 1. */
export interface PendingChallenge {
  /** Base64. */
  type1: string
  type2: string
  /** A relay verifier's id for this handshake. */
  handle?: string
  /** Inside SPNEGO: the mechanism lists of which one is this client's. */
  offers?: MechOffer[]
}

export function challengeKey(timestamp: bigint): string {
  return `ntlm1:${timestamp.toString(16)}`
}

/** Open NTLM challenges, in the store so that any socket of any node can answer one. */
export class PendingHandshakes {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** Resolves to false when another challenge has the key. */
  addChallenge(key: string, challenge: PendingChallenge, address: string): Promise<boolean> {
    return this.#store.add('handshake', key, JSON.stringify(challenge), HANDSHAKE_TTL, networkTag(address))
  }

  async takeChallenge(key: string | undefined): Promise<PendingChallenge> {
    const stored = key === undefined ? undefined : await this.#store.take('handshake', key)
    if (stored !== undefined) return JSON.parse(stored) as PendingChallenge
    throw new AuthError('ERR_HANDSHAKE_UNKNOWN', 'The NTLM Type 3 message answers no open challenge')
  }
}
