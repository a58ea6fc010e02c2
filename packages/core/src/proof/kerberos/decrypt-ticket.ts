import { decodeEncTicketPart, type EncTicketPart, type Ticket, Usage } from '@integrated-auth/protocols/kerberos'
import { Enctype, isSupportedEnctype, type KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import type { Keytab, KeytabKey } from '../../keytab/index.ts'
import { kvnoFits, noKeyFits, refusedEnctype, unknownService } from './diagnostics.ts'
import type { AcceptorSettings } from './options.ts'
import { ServiceKeys } from './service-keys.ts'

export interface DecryptedTicket {
  part: EncTicketPart
  /** The key that decrypted it. */
  key: KerberosKey
  /** The realm of that key. */
  issuer: string
  /** The version of the keytab that it is from. */
  keys: ServiceKeys
}

/** Bounds the work that one bad ticket causes. */
const MAX_ATTEMPTS = 8

export function checkEnctype(what: string, enctype: number, { allowRc4 }: AcceptorSettings): void {
  if (!isSupportedEnctype(enctype) || (enctype === Enctype.rc4 && !allowRc4)) throw refusedEnctype(what, enctype)
}

export class TicketDecryptor {
  readonly #keytab: Keytab
  readonly #settings: AcceptorSettings
  #keys: ServiceKeys

  constructor(keytab: Keytab, settings: AcceptorSettings) {
    this.#keytab = keytab
    this.#settings = settings
    this.#keys = new ServiceKeys(keytab.keys, settings)
    this.#keys.assertUsable()
  }

  /** The keytab's current keys. */
  get keys(): ServiceKeys {
    if (this.#keys.all !== this.#keytab.keys) this.#keys = new ServiceKeys(this.#keytab.keys, this.#settings)
    return this.#keys
  }

  /** Undefined if no key fits: call `retry` then. Nothing is parsed before its integrity is verified. */
  decrypt({ service, encrypted }: Ticket): DecryptedTicket | undefined {
    checkEnctype('ticket', encrypted.enctype, this.#settings)
    const { keys } = this
    for (const { key, realm } of candidates(keys.find(service) ?? [], encrypted.enctype, encrypted.kvno)) {
      const plaintext = key.decrypt(Usage.ticket, encrypted.cipher)
      if (plaintext !== undefined) return { part: decodeEncTicketPart(plaintext), key, issuer: realm, keys }
    }
    return undefined
  }

  /** Reloads the keytab and tries again. If that fails, throws an error that says why no key fits. */
  async retry(ticket: Ticket): Promise<DecryptedTicket> {
    const decrypted = (await this.#keytab.refresh()) ? this.decrypt(ticket) : undefined
    if (decrypted !== undefined) return decrypted
    const keys = this.#keys.find(ticket.service)
    const refusal = keys === undefined ? unknownService(ticket, this.#keys) : noKeyFits(ticket, keys)
    throw this.#keytab.explain?.(refusal) ?? refusal
  }
}

/** The version is only a hint: ktpass often records a wrong one, and a key that decrypts the ticket is the right key. */
function candidates(keys: readonly KeytabKey[], enctype: number, kvno: number | undefined): KeytabKey[] {
  return keys
    .filter((key) => key.enctype === enctype)
    .sort((a, b) => Number(kvnoFits(b, kvno)) - Number(kvnoFits(a, kvno)) || b.kvno - a.kvno)
    .slice(0, MAX_ATTEMPTS)
}
