import { samePrincipal, type Ticket } from '@integrated-auth/protocols/kerberos'
import { LRUCache } from 'lru-cache'
import type { ParsedTicket } from './parse-ticket.ts'
import type { ServiceKeys } from './service-keys.ts'

const MAX_TICKETS = 1000
const MAX_BYTES = 2 * 1024 * 1024
const SIGHTINGS = 16_384

interface Entry {
  sent: Ticket
  parsed: ParsedTicket
}

/**
 * Caches decrypted tickets, for clients without cookies that send the same ticket on every request. Expiry, the
 * authenticator, replays and the account policy are still checked each time.
 */
export class TicketCache {
  readonly #entries = new LRUCache<number, Entry>({
    max: MAX_TICKETS,
    maxSize: MAX_BYTES,
    sizeCalculation: ({ sent }) => sent.encrypted.cipher.length,
  })
  /** A browser sends a ticket only once, so a ticket is cached only when it is seen a second time. */
  readonly #sightings = new Int32Array(SIGHTINGS)
  #keys: ServiceKeys | undefined

  /** `keys` are the keytab's current keys. When they change, the cache is cleared. */
  find({ service, encrypted }: Ticket, keys: ServiceKeys): ParsedTicket | undefined {
    if (keys !== this.#keys) this.#entries.clear()
    this.#keys = keys
    const entry = this.#entries.get(fingerprint(encrypted.cipher))
    if (entry === undefined) return undefined
    const { sent, parsed } = entry
    const isSame = sent.encrypted.enctype === encrypted.enctype && sent.encrypted.cipher.equals(encrypted.cipher)
    return isSame && samePrincipal(sent.service, service) ? parsed : undefined
  }

  /** For a ticket that one of `keys` has decrypted. */
  add({ service, encrypted }: Ticket, keys: ServiceKeys, parsed: ParsedTicket): void {
    const id = fingerprint(encrypted.cipher)
    const seen = this.#sightings[id % SIGHTINGS] === id
    this.#sightings[id % SIGHTINGS] = id
    if (!seen || keys !== this.#keys) return
    // Many sign-ins will share these.
    Object.freeze(Object.freeze(parsed.account).groupSids)
    // A copy, since a view would keep the whole token alive.
    const cipher = Buffer.alloc(encrypted.cipher.length, encrypted.cipher)
    this.#entries.set(id, { sent: { service, encrypted: { enctype: encrypted.enctype, cipher } }, parsed })
  }
}

/** Any bits of a genuine ciphertext are random. */
function fingerprint(cipher: Buffer): number {
  return cipher.length < 4 ? 0 : cipher.readUInt32LE(cipher.length - 4) >>> 2
}
