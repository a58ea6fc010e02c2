import { AuthError } from '@integrated-auth/protocols/errors'
import {
  type Authenticator,
  decodeAuthenticator,
  decodeGssChecksum,
  type EncryptedData,
  formatPrincipal,
  type GssChecksum,
  GssFlag,
  readAuthorizationData,
  samePrincipal,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { createKey, type KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import { MAX_SKEW } from './check-ticket.ts'
import { checkEnctype } from './decrypt-ticket.ts'
import { isoTime } from './diagnostics.ts'
import type { AcceptorSettings } from './options.ts'
import type { ParsedTicket } from './parse-ticket.ts'

export interface CheckedAuthenticator {
  authenticator: Authenticator
  checksum: GssChecksum
  sessionKey: KerberosKey
  /** The authenticator's subkey, or else the session key. */
  contextKey: KerberosKey
  /** The client says that it sends a binding whenever it is inside TLS. */
  bindsChannels: boolean
}

/** RFC 4120 3.2.3 and RFC 4121 4.1.1: the sender holds the ticket's session key, and used it just now. */
export function checkAuthenticator(
  encrypted: EncryptedData,
  { part: ticket, sessionKey }: ParsedTicket,
  settings: AcceptorSettings,
  now: number,
): CheckedAuthenticator {
  const plaintext =
    encrypted.enctype === sessionKey.enctype ? sessionKey.decrypt(Usage.authenticator, encrypted.cipher) : undefined
  if (plaintext === undefined) {
    throw new AuthError(
      'ERR_KRB_BAD_AUTHENTICATOR',
      `The session key in the ticket of ${formatPrincipal(ticket.client)} does not decrypt the authenticator`,
    )
  }
  const authenticator = decodeAuthenticator(plaintext)
  if (!samePrincipal(authenticator.client, ticket.client)) {
    const details = {
      ticket: { client: formatPrincipal(ticket.client) },
      claimed: formatPrincipal(authenticator.client).slice(0, 300),
    }
    throw new AuthError(
      'ERR_KRB_CLIENT_MISMATCH',
      `The ticket is of ${details.ticket.client}, but the authenticator claims ${details.claimed}`,
      { details },
    )
  }
  if (Math.abs(authenticator.time - now) > MAX_SKEW) throw skewError(authenticator, now)
  const checksum = decodeGssChecksum(authenticator.checksum)
  if (checksum.flags & GssFlag.dceStyle) {
    throw new AuthError('ERR_KRB_GSS_CHECKSUM', 'The client asks for the three-leg handshake of DCE RPC')
  }
  // The client wrote this part, so a PAC here means nothing.
  const { bindsChannels } = readAuthorizationData(authenticator.authorizationData)
  const { subkey } = authenticator
  if (subkey !== undefined) checkEnctype("authenticator's subkey", subkey.type, settings)
  const contextKey = subkey ? createKey(subkey.type, subkey.value) : sessionKey
  return { authenticator, checksum, sessionKey, contextKey, bindsChannels }
}

function skewError({ client, time }: Authenticator, now: number): AuthError {
  const offsetSeconds = Math.round((time - now) / 1000)
  const offset = `${Math.abs(offsetSeconds)} s ${offsetSeconds > 0 ? 'ahead of' : 'behind'}`
  const details = {
    ticket: { client: formatPrincipal(client) },
    clientTime: isoTime(time),
    serverTime: isoTime(now),
    offsetSeconds,
  }
  return new AuthError(
    'ERR_KRB_CLOCK_SKEW',
    `The clock of ${details.ticket.client} (${details.clientTime}) is ${offset} this server's (${details.serverTime}). The limit is ${MAX_SKEW / 1000} s`,
    { details },
  )
}
