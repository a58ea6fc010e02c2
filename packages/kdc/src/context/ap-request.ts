import { randomInt } from 'node:crypto'
import {
  ApOption,
  type ApReq,
  type Authenticator,
  encodeGssChecksum,
  GssFlag,
  type Principal,
  type Ticket,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { type KerberosKey, randomKey } from '@integrated-auth/protocols/kerberos-crypto'

/** What it takes to present a ticket. */
export interface HeldTicket {
  ticket: Ticket
  sessionKey: KerberosKey
  client: Principal
}

interface AuthenticatorFields {
  time: number
  mutual: boolean
  /** The 16-byte hash. */
  channelBinding?: Buffer | undefined
  /** A KRB-CRED. */
  delegation?: Buffer | undefined
}

const PROTECTION: number = GssFlag.replay | GssFlag.sequence | GssFlag.confidentiality | GssFlag.integrity

/** Replay caches tell authenticators apart by their time, so a counter keeps it from repeating within a second. */
let microseconds: number = randomInt(1_000_000)

/** RFC 4121 4.1.1. The subkey keeps the messages of two contexts over one ticket apart. */
export function authenticatorFor(
  { sessionKey, client }: HeldTicket,
  { time, mutual, channelBinding, delegation }: AuthenticatorFields,
): Required<Authenticator> {
  const subkey = randomKey(sessionKey.enctype)
  microseconds = (microseconds + 1) % 1_000_000
  return {
    client,
    checksum: encodeGssChecksum({ channelBinding, flags: PROTECTION | (mutual ? GssFlag.mutual : 0), delegation }),
    microseconds,
    time: time - (time % 1000),
    subkey: { type: subkey.enctype, value: subkey.bytes },
    // Some acceptors read the number as signed, and must not see it overflow.
    sequenceNumber: randomInt(2 ** 30),
    authorizationData: [],
  }
}

export function requestWith({ ticket, sessionKey }: HeldTicket, authenticator: Buffer, mutual: boolean): ApReq {
  const cipher = sessionKey.encrypt(Usage.authenticator, authenticator)
  return {
    options: mutual ? ApOption.mutualRequired : 0,
    ticket,
    authenticator: { enctype: sessionKey.enctype, cipher },
  }
}
