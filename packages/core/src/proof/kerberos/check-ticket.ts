import { AuthError } from '@integrated-auth/protocols/errors'
import { type EncTicketPart, formatPrincipal, isAnonymous, TicketFlag } from '@integrated-auth/protocols/kerberos'
import { checkEnctype } from './decrypt-ticket.ts'
import { isoTime } from './diagnostics.ts'
import type { AcceptorSettings } from './options.ts'

export const MAX_SKEW: number = 5 * 60 * 1000

/** RFC 4120 3.2.3, for what the ticket alone decides. */
export function checkTicket(ticket: EncTicketPart, settings: AcceptorSettings, now: number): void {
  if (ticket.flags & TicketFlag.anonymous || isAnonymous(ticket.client)) {
    throw new AuthError('ERR_KRB_ANONYMOUS', 'The ticket is anonymous')
  }
  checkEnctype("ticket's session key", ticket.key.type, settings)
  if (ticket.flags & TicketFlag.invalid)
    throw timeError('ERR_KRB_TICKET_NOT_YET_VALID', 'is marked invalid', ticket, now)
  const start = ticket.startTime ?? ticket.authTime
  if (start - now > MAX_SKEW)
    throw timeError('ERR_KRB_TICKET_NOT_YET_VALID', `starts at ${isoTime(start)}`, ticket, now)
  // No allowance for skew here: the session would be over before it began.
  if (ticket.endTime <= now)
    throw timeError('ERR_KRB_TICKET_EXPIRED', `ended at ${isoTime(ticket.endTime)}`, ticket, now)
}

function timeError(
  code: 'ERR_KRB_TICKET_NOT_YET_VALID' | 'ERR_KRB_TICKET_EXPIRED',
  problem: string,
  ticket: EncTicketPart,
  now: number,
): AuthError {
  const client = formatPrincipal(ticket.client)
  const times = { startTime: isoTime(ticket.startTime ?? ticket.authTime), endTime: isoTime(ticket.endTime) }
  return new AuthError(code, `The ticket of ${client} ${problem}, and this server's time is ${isoTime(now)}`, {
    details: { ticket: { client, ...times }, serverTime: isoTime(now) },
  })
}
