import { explainKerberosError } from '@integrated-auth/kdc'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  ApOption,
  type ApReq,
  decodeApRep,
  decodeApReq,
  decodeAuthenticator,
  decodeEncTicketPart,
  decodeGssChecksum,
  decodeKerberosToken,
  decodeKrbError,
  type EncryptedData,
  type EncTicketPart,
  formatPrincipal,
  GssFlag,
  readAuthorizationData,
  TicketFlag,
  type TypedBytes,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { createKey, Enctype, enctypeName, type KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import { verifyPac } from '@integrated-auth/protocols/pac'
import { acceptedKeys, decryptTicket } from '../decrypt-ticket.ts'
import { formatSecret, isoTime } from '../terminal.ts'
import { type DecodeContext, type Fields, flagNames } from './context.ts'

export function describeKerberos(token: Buffer, context: DecodeContext): Fields {
  const { kind, message } = decodeKerberosToken(token)
  const type = `Kerberos ${kind}`
  if (kind === 'AP-REQ') return { type, ...describeRequest(decodeApReq(message), context) }
  if (kind === 'AP-REP') return { type, enctype: enctypeName(decodeApRep(message).enctype) }
  const { code, service, serverTime, text } = decodeKrbError(message)
  const error = explainKerberosError(code)
  return { type, error, service: formatPrincipal(service), serverTime: isoTime(serverTime), text }
}

/** A cut token may hold the ticket whole, and not the authenticator after it. */
export function describeRequest(
  request: Omit<ApReq, 'authenticator'> & Partial<ApReq>,
  context: DecodeContext,
): Fields {
  const { options, ticket, authenticator } = request
  const { enctype, kvno } = ticket.encrypted
  const visible = {
    service: formatPrincipal(ticket.service),
    kvno,
    enctype: enctypeName(enctype),
    options: flagNames(options, ApOption),
  }
  const { keys, notes } = context
  if (enctype === Enctype.rc4) {
    notes.push('RC4 tickets are refused without allowRc4. Set msDS-SupportedEncryptionTypes of the account to 24.')
  }
  if (keys === undefined) notes.push('The user and the groups are encrypted. Add --keytab to see them.')
  const opened = keys && context.tryRead(() => decryptTicket(ticket, keys))
  const part = opened && context.tryRead(() => decodeEncTicketPart(opened.plaintext))
  if (!keys || !opened || !part) return visible
  if (!acceptedKeys(keys).find(ticket.service)?.includes(opened.entry)) {
    notes.push(`The keytab has this key under another name only, so by default a server refuses ${visible.service}.`)
  }
  if (part.endTime < context.now) notes.push(`The ticket expired at ${isoTime(part.endTime)}.`)
  return {
    ...visible,
    openedWith: `${opened.entry.principal}, kvno ${opened.entry.kvno}`,
    ticket: {
      client: formatPrincipal(part.client),
      flags: flagNames(part.flags, TicketFlag),
      authenticated: isoTime(part.authTime),
      starts: isoTime(part.startTime ?? part.authTime),
      ends: isoTime(part.endTime),
      renewableUntil: part.renewUntil === undefined ? undefined : isoTime(part.renewUntil),
      sessionKey: describeKey(part.key, context),
    },
    authenticator: authenticator && context.tryRead(() => describeAuthenticator(authenticator, part.key, context)),
    pac: context.tryRead(() => describePac(part, opened.entry.key, context)),
  }
}

function describeAuthenticator(encrypted: EncryptedData, sessionKey: TypedBytes, context: DecodeContext): Fields {
  const plaintext = createKey(sessionKey.type, sessionKey.value).decrypt(Usage.authenticator, encrypted.cipher)
  if (plaintext === undefined) {
    throw new AuthError('ERR_KRB_BAD_AUTHENTICATOR', "The ticket's session key does not open the authenticator")
  }
  const authenticator = decodeAuthenticator(plaintext)
  const gss = context.tryRead(() => decodeGssChecksum(authenticator.checksum))
  return {
    client: formatPrincipal(authenticator.client),
    time: isoTime(authenticator.time),
    flags: gss && flagNames(gss.flags, GssFlag),
    channelBinding: gss && (gss.channelBinding?.toString('hex') ?? 'none'),
    forwardedTicket: gss && gss.delegation !== undefined,
    subkey: authenticator.subkey && describeKey(authenticator.subkey, context),
    sequenceNumber: authenticator.sequenceNumber,
  }
}

function describePac(ticket: EncTicketPart, key: KerberosKey, context: DecodeContext): Fields | undefined {
  const [pac] = readAuthorizationData(ticket.authorizationData).pacs
  const { logonInfo, upnDnsInfo } = pac ? verifyPac(pac, key, ticket) : {}
  if (logonInfo === undefined) {
    context.notes.push('The ticket lists no groups: an MIT KDC issued it, or the service account asks for no PAC.')
    return undefined
  }
  const { name, fullName, domain, sid, groupSids } = logonInfo
  return { name, displayName: fullName || undefined, upn: upnDnsInfo?.upn, domain, sid, groupSids }
}

function describeKey(key: TypedBytes, context: DecodeContext): string {
  return `${enctypeName(key.type)} ${formatSecret(key.value, context.showSecrets)}`
}
