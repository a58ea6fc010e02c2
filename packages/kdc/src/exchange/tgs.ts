import { AuthError } from '@integrated-auth/protocols/errors'
import {
  decodeEncKdcRepPart,
  encodeKdcRequest,
  encodeKdcRequestBody,
  formatPrincipal,
  KdcOption,
  PaType,
  type Principal,
  TicketFlag,
  type TypedBytes,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { grantedRealm, ticketGrantingService } from '../names.ts'
import { apRequest } from './ap-request.ts'
import { askKdc, type KdcCall, requestBody } from './call.ts'
import { checkReply, type IssuedTicket } from './check-reply.ts'
import { badReply, decodeFrom, KdcCode, kdcCodeOf, kdcError } from './errors.ts'

export interface TicketRequest {
  /** It is asked for in the realm of the ticket-granting ticket. */
  service: Principal
  options?: number
  padata?(nonce: number): TypedBytes[]
  additionalTicket?: Buffer
  /** Whom the ticket is for, if not for the holder of the ticket-granting ticket. The caller checks the reply's name. */
  user?: Principal
}

const MAX_REFERRALS = 10

/** One TGS exchange (RFC 4120 3.3). The reply may be a referral. `kdcTime` is for the one retry with the KDC's clock. */
export async function askTgs(
  call: KdcCall,
  tgt: IssuedTicket,
  request: TicketRequest,
  kdcTime?: number,
): Promise<IssuedTicket> {
  const { sessionKey } = tgt
  const realm = grantedRealm(tgt.service) as string
  const service = { ...request.service, realm }
  const clock = call.time.clock()
  const now = kdcTime ?? clock + call.time.offset
  const options = KdcOption.canonicalize | (tgt.flags & TicketFlag.forwardable) | (request.options ?? 0)
  const body = { ...requestBody(call, service, options), additionalTicket: request.additionalTicket }
  const encoded = encodeKdcRequestBody(body)
  const checksum = { type: sessionKey.checksumType, value: sessionKey.checksum(Usage.tgsChecksum, encoded) }
  const apReq = { type: PaType.tgsRequest, value: apRequest(tgt, Usage.tgsAuthenticator, now, { checksum }) }
  const message = encodeKdcRequest('TGS', [apReq, ...(request.padata?.(body.nonce) ?? [])], encoded)

  const { server, error, reply } = await askKdc(call, 'TGS', { realm, message })
  if (error?.code === KdcCode.clockSkew && kdcTime === undefined) {
    const ticket = await askTgs(call, tgt, request, error.serverTime)
    // The time in the error was not authenticated. This reply confirms it.
    call.time.offset = ticket.clockOffset
    return ticket
  }
  if (error) {
    const what = `a ticket for ${formatPrincipal(service)} to ${formatPrincipal(request.user ?? tgt.client)}`
    throw kdcError(server, what, error)
  }
  const plaintext = sessionKey.decrypt(Usage.tgsReply, reply.encrypted.cipher)
  if (plaintext === undefined) throw badReply(server, 'it is not encrypted with the session key')
  const part = decodeFrom(server, () => decodeEncKdcRepPart(plaintext))
  return checkReply(reply, part, { server, body, client: request.user ? undefined : tgt.client, now, clock })
}

/** Asks one realm after another, until one issues the ticket itself (RFC 6806 8). */
export async function followReferrals(
  first: IssuedTicket,
  ask: (tgt: IssuedTicket) => Promise<IssuedTicket>,
  goal?: string,
): Promise<IssuedTicket> {
  const path = [grantedRealm(first.service)]
  for (let tgt = first; ; ) {
    tgt = await ask(tgt)
    const realm = grantedRealm(tgt.service)
    if (realm === undefined || realm === goal) return tgt
    const isLoop = path.includes(realm)
    if (path.push(realm) > MAX_REFERRALS || isLoop) {
      throw new AuthError('ERR_KDC_WRONG_REALM', `The KDCs' referrals lead nowhere: ${path.join(' to ')}`)
    }
  }
}

/** A ticket-granting ticket that is good in `realm`, by way of as many trusts as it takes (RFC 4120 1.2). */
export async function reachRealm(call: KdcCall, tgt: IssuedTicket, realm: string): Promise<IssuedTicket> {
  if (grantedRealm(tgt.service) === realm) return tgt
  const ask = (next: IssuedTicket): Promise<IssuedTicket> =>
    askTgs(call, next, { service: ticketGrantingService(realm) })
  return followReferrals(tgt, ask, realm).catch((cause: unknown) => {
    if (kdcCodeOf(cause) !== KdcCode.unknownService) throw cause
    throw new AuthError('ERR_KDC_WRONG_REALM', `No trust leads from ${grantedRealm(tgt.service)} to ${realm}`, {
      cause,
      remedy: 'Check the spelling of that realm, and that a trust joins the two.',
    })
  })
}

export async function serviceTicket(call: KdcCall, tgt: IssuedTicket, service: Principal): Promise<IssuedTicket> {
  const first = await reachRealm(call, tgt, service.realm)
  return followReferrals(first, (next) => askTgs(call, next, { service }), grantedRealm(service))
}
