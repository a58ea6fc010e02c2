import {
  type EncKdcRepPart,
  formatPrincipal,
  type KdcRep,
  type KdcRequestBody,
  type Principal,
  type Ticket,
  TicketFlag,
} from '@integrated-auth/protocols/kerberos'
import { createKey, enctypeName, type KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import { grantedRealm, sameName } from '../names.ts'
import { badReply, decodeFrom } from './errors.ts'

/** A ticket, with what its holder needs to use it. Times are epoch milliseconds on the KDC's clock. */
export interface IssuedTicket {
  ticket: Ticket
  encoded: Buffer
  sessionKey: KerberosKey
  client: Principal
  service: Principal
  flags: number
  authTime: number
  startTime: number
  endTime: number
  /** Add it to this host's clock for the time of an authenticator. */
  clockOffset: number
}

export interface ExpectedReply {
  server: string
  body: KdcRequestBody
  /**
   * Undefined when the caller checks the name. It is not protected in the reply, but a service compares it with the
   * ticket's.
   */
  client: Principal | undefined
  /** The KDC's time, if it is known. */
  now: number | undefined
  clock: number
}

const SKEW = 5 * 60_000
/** Kerberos gives whole seconds, so a smaller offset is noise. */
const NOISE = 2000

/** RFC 4120 3.1.5 and 3.3.4. The reply to a TGS-REQ may also be a referral (RFC 6806 8). */
export function checkReply(reply: KdcRep, part: EncKdcRepPart, expected: ExpectedReply): IssuedTicket {
  const { server, body, clock } = expected
  const { client, ticket } = reply
  const { service, flags, authTime, startTime = authTime, endTime } = part
  const now = expected.now ?? authTime
  const isReferral = body.client === undefined && grantedRealm(service) !== undefined
  const refuse = (problem: string): never => {
    throw badReply(server, problem)
  }
  if (part.nonce !== body.nonce) refuse('it answers another request')
  if (!sameName(service, isReferral ? { ...service, realm: body.service.realm } : body.service)) {
    refuse(`it is for the service ${formatPrincipal(service)}, not ${formatPrincipal(body.service)}`)
  }
  if (!sameName(ticket.service, service)) refuse(`its ticket names another service, ${formatPrincipal(ticket.service)}`)
  if (expected.client && !sameName(client, expected.client)) {
    refuse(`it is for the client ${formatPrincipal(client)}, not ${formatPrincipal(expected.client)}`)
  }
  if (!body.enctypes.includes(part.key.type)) refuse(`its session key is ${enctypeName(part.key.type)}, unasked`)
  if (flags & TicketFlag.invalid || startTime > now + SKEW) refuse('its ticket is not valid yet')
  if (endTime <= Math.max(startTime, now - SKEW)) refuse('its ticket has ended')
  if (endTime > body.till) refuse('its ticket lasts longer than was asked')
  const sessionKey = decodeFrom(server, () => createKey(part.key.type, part.key.value))
  const clockOffset = Math.abs(now - clock) < NOISE ? 0 : now - clock
  const encoded = reply.encodedTicket
  return { ticket, encoded, sessionKey, client, service, flags, authTime, startTime, endTime, clockOffset }
}
