import type { Store } from '../../contracts/index.ts'
import { digest } from '../../digest.ts'
import { networkTag } from '../../network.ts'
import { HANDSHAKE_TTL, type HandshakeContext, type MechOffer } from './types.ts'

/** A list of these is stored as JSON, under a key that carries the format version, 1. */
interface StoredOffer extends MechOffer {
  /** A hash of the address that it came from. */
  from?: string
}

const MAX_CANDIDATES = 8
const MAX_STORED = 32

/**
 * Remembers the SPNEGO mechanism lists that clients sent recently. A client's next token has no id by which to find its
 * list, so its mechListMIC is tried against each recent one. Only lists that led to the same mechanism are kept
 * together, so a match still rules out a downgrade. There is one entry per address, which other addresses cannot
 * change, and a shared one for clients whose address changes during the handshake.
 */
export class RecentOffers {
  readonly #store: Store
  /** Every write includes the offers of concurrent writes, which it would otherwise overwrite. The newest is last. */
  readonly #pendingWrites = new Set<StoredOffer>()

  constructor(store: Store) {
    this.#store = store
  }

  async add(offer: MechOffer, context: HandshakeContext): Promise<void> {
    context.connection.offer = offer
    if (context.connection.exclusive) return
    const { mechanism } = offer
    const address = context.address()
    const from = digest(address)
    const added = { ...offer, from }
    this.#pendingWrites.add(added)
    try {
      await Promise.all([
        this.#write(
          key(mechanism, from),
          (one) => one.mechanism === mechanism && one.from === from,
          networkTag(address),
        ),
        this.#write(key(mechanism), (one) => one.mechanism === mechanism),
      ])
    } finally {
      this.#pendingWrites.delete(added)
    }
  }

  /** The connection's own list, then those of its address. Other addresses count only for a client that has neither. */
  async candidates(mechanism: MechOffer['mechanism'], context: HandshakeContext): Promise<MechOffer[]> {
    const { offer, exclusive } = context.connection
    const own = offer?.mechanism === mechanism ? [offer] : []
    if (exclusive) return own
    const from = digest(context.address())
    const [ofAddress, ofAll] = await Promise.all([this.#read(key(mechanism, from)), this.#read(key(mechanism))])
    // A node that runs the first release writes only to the shared entry.
    const likely = [...own, ...ofAll.filter((one) => one.from === from), ...ofAddress]
    const distinct = new Map((likely.length > 0 ? likely : ofAll).map(({ list, preferred }) => [list, preferred]))
    return [...distinct].slice(0, MAX_CANDIDATES).map(([list, preferred]) => ({ list, mechanism, preferred }))
  }

  async #write(entry: string, belongs: (offer: StoredOffer) => boolean, owner?: string): Promise<void> {
    const stored = await this.#read(entry)
    const offers = trim([...[...this.#pendingWrites].filter(belongs).reverse(), ...stored])
    await this.#store.set('handshake', entry, JSON.stringify(offers), HANDSHAKE_TTL, owner)
  }

  async #read(entry: string): Promise<StoredOffer[]> {
    return JSON.parse((await this.#store.get('handshake', entry)) ?? '[]') as StoredOffer[]
  }
}

function key(mechanism: MechOffer['mechanism'], from?: string): string {
  return from === undefined ? `offers1:${mechanism}` : `offers1:${mechanism}:${from}`
}

/** Drops repeats and the oldest. One address gets only a share, so that it cannot push the others out. */
function trim(offers: readonly StoredOffer[]): StoredOffer[] {
  const kept: StoredOffer[] = []
  for (const offer of offers) {
    if (kept.length === MAX_STORED) break
    const siblings = kept.filter(({ from }) => from === offer.from)
    const repeated = siblings.some(({ list }) => list === offer.list)
    if (!repeated && siblings.length < MAX_CANDIDATES) kept.push(offer)
  }
  return kept
}
