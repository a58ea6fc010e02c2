import { noKeyFits, ServiceKeys, type ServiceName, unknownService } from '@integrated-auth/core/kerberos'
import type { KeytabKey } from '@integrated-auth/core/keytab'
import { type Ticket, Usage } from '@integrated-auth/protocols/kerberos'

/** The keys that a server would try. Without `services`, it has the default options. */
export function acceptedKeys(keys: readonly KeytabKey[], services?: ServiceName[]): ServiceKeys {
  return new ServiceKeys(keys, { engine: 'builtin', allowRc4: true, delegation: false, services })
}

/** Tries every key, so that a ticket for the wrong name can be inspected too. Throws the error that a server would log. */
export function decryptTicket(ticket: Ticket, keys: readonly KeytabKey[]): { entry: KeytabKey; plaintext: Buffer } {
  const { enctype, cipher } = ticket.encrypted
  const accepted = acceptedKeys(keys)
  const named = accepted.find(ticket.service)
  for (const entry of new Set([...(named ?? []), ...keys])) {
    const plaintext = entry.enctype === enctype ? entry.key.decrypt(Usage.ticket, cipher) : undefined
    if (plaintext !== undefined) return { entry, plaintext }
  }
  throw named === undefined ? unknownService(ticket, accepted) : noKeyFits(ticket, named)
}
