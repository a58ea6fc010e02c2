import { randomBytes, timingSafeEqual } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  type ChannelNames,
  CredentialChain,
  computeCredential,
  computeSessionKey,
  decodeAuthenticateReply,
  decodeCapabilitiesReply,
  decodeChallengeReply,
  describeStatus,
  encodeAuthenticate,
  encodeGetCapabilities,
  encodeRequestChallenge,
  isNotServing,
  Opnum,
  Status,
} from '@integrated-auth/protocols/netlogon'
import { REPLICATION_HINT } from '@integrated-auth/protocols/password-cooldown'
import { faultOf } from '@integrated-auth/protocols/rpc'

export type RpcCall = <T>(opnum: number, stub: Buffer, decode: (reply: Buffer) => T) => Promise<T>

export interface NetlogonSession {
  key: Buffer
  chain: CredentialChain
  flags: number
}

/** MS-NRPC 3.1.4.2. Besides the required ones, these ask for logons across trusts and through read-only controllers. */
const REQUESTED_FLAGS = 0x612fffff
/** Secure RPC, AES, and extra SIDs, without which a user's groups would be cut short. */
const REQUIRED_FLAGS = 0x40000000 | 0x01000000 | 0x40

/** Agrees on a session key, each side proving that it knows the computer's password (MS-NRPC 3.1.4.1). */
export async function negotiate(call: RpcCall, names: ChannelNames, ntHash: Buffer): Promise<NetlogonSession> {
  const challenge = randomBytes(8)
  const theirs = await call(Opnum.requestChallenge, encodeRequestChallenge(names, challenge), decodeChallengeReply)
  if (theirs.status !== 0) throw channelError(names, 'NetrServerReqChallenge', theirs.status)
  // With our own challenge returned, our credential could be returned too, by someone who knows no password.
  if (theirs.challenge.equals(challenge)) throw notProven(names)

  const key = computeSessionKey(ntHash, challenge, theirs.challenge)
  const credential = computeCredential(key, challenge)
  const request = encodeAuthenticate(names, credential, REQUESTED_FLAGS)
  const reply = await call(Opnum.authenticate3, request, decodeAuthenticateReply)
  if (reply.status === Status.downgradeDetected) throw kerberosDemanded(names)
  // A server without AES fails our credential, and says which flags it has. Other failures may leave them zero.
  const weak = (reply.flags & REQUIRED_FLAGS) !== REQUIRED_FLAGS && (reply.status === 0 || reply.flags !== 0)
  if (weak) throw downgrade(`${names.server} did not agree to AES, secure RPC and extra SIDs`, reply.flags)
  if (reply.status !== 0) throw authenticateError(names, reply.status)
  if (!timingSafeEqual(reply.credential, computeCredential(key, theirs.challenge))) throw notProven(names)
  return { key, chain: new CredentialChain(key, credential), flags: reply.flags }
}

/** The flags travelled in the clear. This reads them back over the sealed connection. */
export async function confirmFlags(call: RpcCall, names: ChannelNames, session: NetlogonSession): Promise<void> {
  const granted = await capabilities(call, names, session, 1)
  if (granted !== session.flags) throw downgrade(`The flags that ${names.server} granted were changed`, granted)
  if ((granted & REQUESTED_FLAGS) === REQUESTED_FLAGS) return
  // Servers from before July 2023 answer level 2 with a fault. A forged fault gains nothing: it leaves the sequence
  // numbers out of step, so the next call fails.
  const requested = await capabilities(call, names, session, 2).catch((error: unknown) => {
    if (faultOf(error) === undefined) throw error
    return undefined
  })
  if (requested !== undefined && requested !== REQUESTED_FLAGS) {
    throw downgrade(`The flags that were sent to ${names.server} were changed`, requested)
  }
}

async function capabilities(
  call: RpcCall,
  names: ChannelNames,
  session: NetlogonSession,
  level: 1 | 2,
): Promise<number> {
  const authenticator = session.chain.next(Math.floor(Date.now() / 1000))
  const request = encodeGetCapabilities(names, authenticator, level)
  const reply = await call(Opnum.getCapabilities, request, decodeCapabilitiesReply)
  if (reply.status !== 0) throw channelError(names, 'NetrLogonGetCapabilities', reply.status)
  if (!timingSafeEqual(reply.credential, authenticator.expected)) throw notProven(names)
  return reply.flags
}

function authenticateError(names: ChannelNames, status: number): AuthError {
  const { server, computer } = names
  const details = { ntStatus: describeStatus(status) }
  if (status === Status.accessDenied) {
    return new AuthError(
      'ERR_NETLOGON_COMPUTER_PASSWORD',
      `${server} refused the password of ${computer}$. ${REPLICATION_HINT}`,
      {
        details,
      },
    )
  }
  if (status === Status.noTrustAccount || status === Status.noSuchUser) {
    const message = `${server} has no enabled computer account ${computer}$. ${REPLICATION_HINT}`
    return new AuthError('ERR_NETLOGON_COMPUTER_UNKNOWN', message, { details })
  }
  return channelError(names, 'NetrServerAuthenticate3', status)
}

export function channelError({ server }: ChannelNames, operation: string, status: number): AuthError {
  const ntStatus = describeStatus(status)
  // Unlike Samba, Windows compares the name in each call with its own.
  if (status === Status.invalidComputerName) {
    return new AuthError('ERR_NETLOGON_PROTOCOL', `The domain controller does not answer to the name ${server}`, {
      remedy:
        "In `servers`, give each domain controller's own host name, not an alias or the name of the domain. An address needs port 389 open.",
      details: { ntStatus },
    })
  }
  const code = isNotServing(status) ? 'ERR_DC_UNAVAILABLE' : 'ERR_NETLOGON_CHANNEL'
  return new AuthError(code, `${server} refused ${operation} (status ${ntStatus})`, {
    details: { ntStatus },
  })
}

function notProven({ server, computer }: ChannelNames): AuthError {
  return new AuthError('ERR_NETLOGON_INTEGRITY', `${server} did not prove that it knows the password of ${computer}$`)
}

/** Only Kerberos is stronger than what we offer. A request that lost its AES flag on the way gets the same status. */
function kerberosDemanded({ server, computer }: ChannelNames): AuthError {
  const message = `${server} finds an AES channel too weak: it demands Kerberos for Netlogon, which netlogon() does not speak`
  const remedy = `Sign users in by Kerberos alone, or exempt this computer: on Samba, \`server reject aes schannel:${computer}$ = no\`. If the controller makes no such demand, something alters the traffic.`
  return new AuthError('ERR_NETLOGON_DOWNGRADE', message, {
    remedy,
    details: { ntStatus: describeStatus(Status.downgradeDetected) },
  })
}

function downgrade(message: string, flags: number): AuthError {
  return new AuthError('ERR_NETLOGON_DOWNGRADE', message, { details: { flags: describeStatus(flags) } })
}
