import { AuthError } from '@integrated-auth/protocols/errors'
import {
  formatName,
  formatPrincipal,
  KdcOption,
  NameType,
  type Principal,
  resourceBasedPaData,
  TicketFlag,
  userPaData,
} from '@integrated-auth/protocols/kerberos'
import { grantedRealm, plainName, sameName } from '../names.ts'
import type { KdcCall } from './call.ts'
import type { IssuedTicket } from './check-reply.ts'
import { badReply, KdcCode, kdcCodeOf } from './errors.ts'
import { askTgs, followReferrals, reachRealm } from './tgs.ts'
import { readUserToUserTicket } from './user-to-user.ts'

/** A ticket for `service` in the user's name, by S4U2self and then S4U2proxy (MS-SFU 3.1.5). */
export async function impersonatedTicket(
  call: KdcCall,
  tgt: IssuedTicket,
  named: Principal,
  service: Principal,
  sid?: string,
): Promise<IssuedTicket> {
  if (!sameName(service, { ...service, realm: tgt.client.realm })) throw otherRealm(service, service.realm)
  const user = await resolveUser(call, tgt, named, sid)
  const evidence = await s4u2self(call, tgt, user)
  const ticket = await askTgs(call, tgt, {
    service,
    user,
    options: KdcOption.clientInAdditionalTicket,
    additionalTicket: evidence.encoded,
    padata: () => [resourceBasedPaData()],
  }).catch(async (error: unknown) => {
    const kdcCode = kdcCodeOf(error)
    if (kdcCode !== KdcCode.badOption && kdcCode !== KdcCode.policy) throw error
    throw await explainProxyRefusal(call, tgt, evidence, service, error as AuthError)
  })
  const referral = grantedRealm(ticket.service)
  if (referral !== undefined) throw otherRealm(service, referral)
  return checkClient(ticket, evidence.client, tgt)
}

/** It starts in the user's realm, whose referrals carry the user's groups to ours (MS-SFU 4.2). */
async function s4u2self(call: KdcCall, tgt: IssuedTicket, user: Principal): Promise<IssuedTicket> {
  const self = tgt.client
  const selfAsEnterpriseName = {
    ...self,
    nameType: NameType.enterprise,
    components: [`${formatName(self.components)}@${self.realm}`],
  }
  const first = await reachRealm(call, tgt, user.realm)
  const ticket = await followReferrals(first, (next) =>
    askTgs(call, next, {
      service: grantedRealm(next.service) === grantedRealm(tgt.service) ? self : selfAsEnterpriseName,
      user,
      padata: (nonce) => userPaData(user, next.sessionKey, nonce),
    }),
  ).catch((error: unknown) => Promise.reject(first === tgt ? error : explainForeignUser(error, user)))
  return checkClient(ticket, user, tgt)
}

/** Samba calls every user of another domain unknown, though that domain has just referred us on for them. */
function explainForeignUser(cause: unknown, user: Principal): unknown {
  if (!(cause instanceof AuthError) || kdcCodeOf(cause) !== KdcCode.unknownClient) return cause
  const why = 'Samba gives this answer for every user of another domain, since it has no S4U2self across a trust'
  return new AuthError(cause.code, `${cause.message}. ${why}`, {
    cause,
    details: cause.details,
    remedy: `Acting as a user of ${user.realm} takes Windows controllers in both domains. On Samba, call the service as the app itself.`,
  })
}

/**
 * Resolves an alias to the account's own name, and checks that the name still belongs to `sid`. A KDC would leave the
 * alias in the ticket, where services take it for the name. A user-to-user ticket shows the account without a long-term
 * key.
 */
async function resolveUser(call: KdcCall, held: IssuedTicket, user: Principal, sid?: string): Promise<Principal> {
  const isAlias = user.nameType === NameType.enterprise
  if (user.realm !== grantedRealm(held.service) || (!isAlias && sid === undefined)) return user
  // An alias cannot be compared with the name in the reply, and nothing ties PA-FOR-USER to its request. A new session
  // key ensures that another user's PA-FOR-USER cannot be replayed.
  const tgt = isAlias ? await askTgs(call, held, { service: held.service }) : held
  const issued = await askTgs(call, tgt, {
    service: tgt.client,
    user,
    options: KdcOption.encryptInSessionKey,
    additionalTicket: tgt.encoded,
    padata: (nonce) => userPaData(user, tgt.sessionKey, nonce),
  })
  const { client, account } = readUserToUserTicket(issued, tgt)
  checkClient({ ...issued, client }, user, tgt)
  if (sid === undefined || sid === account.sid) return isAlias ? plainName(account.name, user.realm) : user
  throw new AuthError('ERR_ACCOUNT_UNKNOWN', `${formatPrincipal(user)} is the account ${account.sid}, not ${sid}`, {
    remedy: 'The name has passed to another account. The user must sign in again.',
  })
}

/** A KDC that knows no S4U ignores it, and issues a ticket in the service's own name (MS-SFU 3.1.5.1.2). */
function checkClient(ticket: IssuedTicket, user: Principal, tgt: IssuedTicket): IssuedTicket {
  const { client } = ticket
  if (user.nameType === NameType.enterprise ? !sameName(client, tgt.client) : sameName(client, user)) return ticket
  throw badReply('the KDC', `it is for the client ${formatPrincipal(client)}, not ${formatPrincipal(user)}`)
}

/**
 * KDCs give one error for every cause. If the user's S4U2self ticket is not forwardable but the service's own is, the
 * user is marked sensitive. If neither is, the service is not trusted (MS-SFU 3.2.5.1.2).
 */
async function explainProxyRefusal(
  call: KdcCall,
  tgt: IssuedTicket,
  evidence: IssuedTicket,
  service: Principal,
  cause: AuthError,
): Promise<AuthError> {
  const [self, user, target] = [tgt.client, evidence.client, service].map(formatPrincipal)
  const options = { cause, details: cause.details }
  const refuse = (why: string): AuthError =>
    new AuthError('ERR_DELEGATION_NOT_ALLOWED', `${self} may not act as ${user} at ${target}: ${why}`, options)
  if (evidence.flags & TicketFlag.forwardable) return refuse('neither account lists the other')
  if (!(tgt.flags & TicketFlag.forwardable)) return refuse('its own ticket is not forwardable')
  const control = await s4u2self(call, tgt, tgt.client)
  if (!(control.flags & TicketFlag.forwardable)) return refuse('it is not trusted to use any authentication protocol')
  return new AuthError('ERR_DELEGATION_SENSITIVE_ACCOUNT', `The account ${user} cannot be delegated`, options)
}

function otherRealm(service: Principal, realm: string): AuthError {
  return new AuthError(
    'ERR_DELEGATION_NOT_ALLOWED',
    `${formatName(service.components)} is in ${realm}, and delegation to another domain is not supported`,
    { remedy: "Use an account in the target's domain." },
  )
}
