import { DerReader, der } from '../der/index.ts'
import {
  type EncryptedData,
  encodeEncryptedData,
  encodeTypedBytes,
  encodeTypedList,
  openApplication,
  optional,
  PROTOCOL_VERSION,
  readEncryptedData,
  readTypedBytes,
  readTypedList,
  readVersion,
  type TypedBytes,
} from './basic-types.ts'
import { encodePrincipal, type Principal, readPrincipal } from './principal.ts'

/** RFC 4120 5.3, RFC 6806 11 and RFC 8062 3. */
export const TicketFlag = {
  forwardable: 0x4000_0000,
  forwarded: 0x2000_0000,
  proxiable: 0x1000_0000,
  proxy: 0x0800_0000,
  mayPostdate: 0x0400_0000,
  postdated: 0x0200_0000,
  invalid: 0x0100_0000,
  renewable: 0x0080_0000,
  initial: 0x0040_0000,
  preAuthenticated: 0x0020_0000,
  hardwareAuthenticated: 0x0010_0000,
  transitedPolicyChecked: 0x0008_0000,
  okAsDelegate: 0x0004_0000,
  encryptedPreauthReply: 0x0001_0000,
  anonymous: 0x0000_8000,
} as const

/** RFC 4120 5.3. Nothing protects `service`, or the type and version of the key. */
export interface Ticket {
  service: Principal
  encrypted: EncryptedData
}

/** Times are epoch milliseconds. */
export interface EncTicketPart {
  flags: number
  key: TypedBytes
  client: Principal
  transited: TypedBytes
  authTime: number
  startTime?: number
  endTime: number
  renewUntil?: number
  addresses: TypedBytes[]
  authorizationData: TypedBytes[]
}

export function readTicket(reader: DerReader): Ticket {
  const body = openApplication(reader, 1)
  readVersion(body)
  const ticket = { service: readPrincipal(body, 1), encrypted: readEncryptedData(body.field(3)) }
  body.end()
  return ticket
}

export function decodeTicket(encoded: Buffer): Ticket {
  return readTicket(new DerReader(encoded, 'ticket'))
}

export function encodeTicket({ service, encrypted }: Ticket): Buffer {
  return der.application(
    1,
    der.fields(der.integer(PROTOCOL_VERSION), ...encodePrincipal(service), encodeEncryptedData(encrypted)),
  )
}

export function decodeEncTicketPart(plaintext: Buffer): EncTicketPart {
  const body = openApplication(new DerReader(plaintext, 'ticket'), 3)
  const part = {
    flags: body.field(0).flags(),
    key: readTypedBytes(body.field(1)),
    client: readPrincipal(body, 2),
    transited: readTypedBytes(body.field(4)),
    authTime: body.field(5).time(),
    startTime: body.optionalField(6)?.time(),
    endTime: body.field(7).time(),
    renewUntil: body.optionalField(8)?.time(),
    addresses: readTypedList(body.optionalField(9)),
    authorizationData: readTypedList(body.optionalField(10)),
  }
  body.end()
  return part
}

export function encodeEncTicketPart(part: EncTicketPart): Buffer {
  return der.application(
    3,
    der.fields(
      der.flags(part.flags),
      encodeTypedBytes(part.key),
      ...encodePrincipal(part.client),
      encodeTypedBytes(part.transited),
      der.time(part.authTime),
      optional(part.startTime, der.time),
      der.time(part.endTime),
      optional(part.renewUntil, der.time),
      encodeTypedList(part.addresses),
      encodeTypedList(part.authorizationData),
    ),
  )
}
