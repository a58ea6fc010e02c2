import {
  type Credential,
  type EncTicketPart,
  encodeEncTicketPart,
  encodeTicket,
  NameType,
  type Principal,
  pacElement,
  type Ticket,
  TicketFlag,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { type KerberosKey, randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { BufferType, clientInfoBuffer, type PacBuffer, signPac, upnDnsInfoBuffer } from '@integrated-auth/protocols/pac'
import { encodeKerbValidationInfo } from '@integrated-auth/protocols/validation-info'
import type { Forgery } from './forgery.ts'
import type { RealmNames, TestUser } from './users.ts'

export interface Kdc extends RealmNames {
  service: Principal
  kvno: number
  serviceKey: KerberosKey
  kdcKey: KerberosKey
}

export interface IssuedTicket {
  ticket: Ticket
  part: EncTicketPart
  sessionKey: KerberosKey
}

const LIFETIME = 10 * 60 * 60 * 1000
/** MS-SAMR 2.2.1.12 */
const WORKSTATION_ACCOUNT = 0x80

export function issueTicket(kdc: Kdc, user: Required<TestUser>, now: number, forgery: Forgery): IssuedTicket {
  const { serviceKey, kdcKey } = kdc
  const sessionKey = forgery.sessionKey ?? randomKey(serviceKey.enctype)
  const part: EncTicketPart = {
    flags: TicketFlag.preAuthenticated,
    key: { type: sessionKey.enctype, value: sessionKey.bytes },
    client: { nameType: NameType.principal, components: [user.name], realm: kdc.realm },
    transited: { type: 1, value: Buffer.alloc(0) },
    authTime: now,
    endTime: forgery.expiresAt ?? now + LIFETIME,
    addresses: [],
    authorizationData: [],
    ...forgery.ticket,
  }
  if (forgery.pac !== false) {
    const buffers = [
      logonInfoBuffer(kdc, user, part.authTime),
      clientInfoBuffer(part.client.components.join('/'), part.authTime),
      upnDnsInfoBuffer(user.upn, kdc.realm),
    ]
    const pac = signPac(forgery.pac?.(buffers) ?? buffers, serviceKey, kdcKey)
    part.authorizationData = [...part.authorizationData, pacElement(forgery.signedPac?.(pac) ?? pac)]
  }
  const encoded = encodeEncTicketPart(part)
  const cipher = serviceKey.encrypt(Usage.ticket, forgery.plaintext?.('ticket', encoded) ?? encoded)
  const encrypted = { enctype: serviceKey.enctype, kvno: kdc.kvno, cipher }
  return { ticket: { service: kdc.service, encrypted }, part, sessionKey }
}

export function toCredential({ ticket, part }: IssuedTicket): Credential {
  return { ...part, startTime: part.startTime ?? part.authTime, service: ticket.service, ticket: encodeTicket(ticket) }
}

function logonInfoBuffer({ domain, domainSid }: RealmNames, user: Required<TestUser>, logonTime: number): PacBuffer {
  const ridOf = (sid: string): number =>
    sid.startsWith(`${domainSid}-`) ? Number(sid.slice(domainSid.length + 1)) || 0 : 0
  const userRid = ridOf(user.sid)
  const data = encodeKerbValidationInfo({
    name: user.name,
    fullName: user.displayName,
    domain,
    domainSid,
    userRid,
    groupRids: user.groupSids.map(ridOf).filter((rid) => rid !== 0),
    extraSids: [...(userRid === 0 ? [user.sid] : []), ...user.groupSids.filter((sid) => ridOf(sid) === 0)],
    logonTime,
    accountControl: user.name.endsWith('$') ? WORKSTATION_ACCOUNT : undefined,
  })
  return { type: BufferType.logonInfo, data }
}
