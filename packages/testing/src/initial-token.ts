import { authenticatorFor, requestWith } from '@integrated-auth/kdc/context'
import { Oid } from '@integrated-auth/protocols/der'
import { encodeApReq, encodeAuthenticator, encodeKerberosToken } from '@integrated-auth/protocols/kerberos'
import { encodeNegTokenInit } from '@integrated-auth/protocols/spnego'
import type { Forgery } from './forgery.ts'
import type { IssuedTicket } from './issue-ticket.ts'

/** The first token of a client that holds the ticket. */
export function initialToken({ ticket, part, sessionKey }: IssuedTicket, now: number, forgery: Forgery): Buffer {
  const { mutual = true, channelBinding } = forgery
  const credential = { ticket, sessionKey, client: part.client }
  const claims = { time: now, mutual, channelBinding, delegation: forgery.delegation?.(sessionKey) }
  const encoded = encodeAuthenticator({ ...authenticatorFor(credential, claims), ...forgery.authenticator })
  const request = requestWith(credential, forgery.plaintext?.('authenticator', encoded) ?? encoded, mutual)
  return wrap(encodeApReq(forgery.request?.(request) ?? request), forgery)
}

function wrap(message: Buffer, { wrapping, oid }: Forgery): Buffer {
  const mechanism = oid === 'microsoft' ? Oid.kerberosMicrosoft : Oid.kerberos
  if (wrapping === 'bare') return encodeKerberosToken({ mechanism, kind: 'AP-REQ', message })
  // Windows lists its own OID first and frames the inner token with the standard one.
  const mechToken = encodeKerberosToken({ mechanism: Oid.kerberos, kind: 'AP-REQ', message })
  return encodeNegTokenInit({ mechTypes: [...new Set([mechanism, Oid.kerberos])], mechToken })
}
