import type { EncTicketPart } from '@integrated-auth/protocols/kerberos'
import { createKey, type KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import type { Account, TicketFacts } from '../../contracts/index.ts'
import { accountOf } from './account.ts'
import type { DecryptedTicket } from './decrypt-ticket.ts'

/** What a sign-in needs from a decrypted ticket. It does not depend on the request, so it can be cached. */
export interface ParsedTicket {
  part: EncTicketPart
  sessionKey: KerberosKey
  account: Account
  facts: TicketFacts
}

export function parseTicket(decrypted: DecryptedTicket): ParsedTicket {
  const { part } = decrypted
  const { account, facts } = accountOf(decrypted)
  return { part, sessionKey: createKey(part.key.type, part.key.value), account, facts }
}
