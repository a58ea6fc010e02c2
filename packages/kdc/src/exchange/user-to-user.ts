import { AuthError } from '@integrated-auth/protocols/errors'
import {
  decodeEncTicketPart,
  KdcOption,
  type Principal,
  readAuthorizationData,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { verifyPac } from '@integrated-auth/protocols/pac'
import type { KdcCall } from './call.ts'
import type { IssuedTicket } from './check-reply.ts'
import { badReply, decodeFrom } from './errors.ts'
import { askTgs } from './tgs.ts'

/**
 * The SID of whoever `theirs` belongs to. Anyone can pose as the KDC to a password of their own choosing, but only the
 * real one can encrypt a ticket with the session key of `ours` (RFC 4120 3.7).
 */
export async function verifiedSid(call: KdcCall, theirs: IssuedTicket, ours: IssuedTicket): Promise<string> {
  const issued = await askTgs(call, theirs, {
    service: ours.client,
    options: KdcOption.encryptInSessionKey,
    additionalTicket: ours.encoded,
  }).catch((cause: AuthError) => {
    if (cause.code !== 'ERR_KDC_UNKNOWN_SERVICE') throw cause
    const remedy = 'To check passwords, use a computer account, or give this one any service name (`setspn -S`).'
    throw new AuthError(cause.code, cause.message, { cause, remedy })
  })
  return readUserToUserTicket(issued, ours).account.sid
}

/** Decrypts a user-to-user ticket with the session key of `ours`, and returns its account. */
export function readUserToUserTicket(
  { ticket, sessionKey }: IssuedTicket,
  ours: IssuedTicket,
): { client: Principal; account: { name: string; sid: string } } {
  const plaintext = ours.sessionKey.decrypt(Usage.ticket, ticket.encrypted.cipher)
  if (plaintext === undefined) throw badReply('the KDC', 'its ticket does not open with our key')
  const part = decodeFrom('the KDC', () => decodeEncTicketPart(plaintext))
  if (!part.key.value.equals(sessionKey.bytes)) throw badReply('the KDC', 'its ticket was issued to someone else')
  const [pac, another] = readAuthorizationData(part.authorizationData).pacs
  const account = pac && !another ? verifyPac(pac, ours.sessionKey, part).logonInfo : undefined
  if (account === undefined) throw new AuthError('ERR_KDC_REFUSED', 'The ticket does not say which account it is for')
  return { client: part.client, account }
}
