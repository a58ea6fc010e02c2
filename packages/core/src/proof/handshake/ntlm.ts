import { timingSafeEqual, type X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { AuthError, malformed } from '@integrated-auth/protocols/errors'
import {
  AvFlag,
  computeMic,
  decodeNtlmV2Response,
  decodeType1,
  decodeType2,
  decodeType3,
  exportedSessionKey,
  extendedChallenge,
  NtlmFlag,
  type NtlmV2Response,
  readTargetInfo,
  type TargetInfo,
  type Type3Message,
} from '@integrated-auth/protocols/ntlm'
import type { Proof, Store } from '../../contracts/index.ts'
import { networkTag } from '../../network.ts'
import type { ChannelBinding } from './channel-binding.ts'
import { exchangeNtlmMic, type MicResult } from './mech-list-mic.ts'
import { challengeOf, verifiedBy } from './ntlm-challenge.ts'
import { isRelay, type NtlmSettings, parseTargetName } from './ntlm-options.ts'
import { type ConnectionState, HANDSHAKE_TTL, type HandshakeContext, type MechOffer } from './types.ts'

/** Real ones have about 40 bytes. Each is kept until its handshake ends, so the limit bounds the store. */
const MAX_TYPE1_BYTES = 1024
/** The longest user principal name that Active Directory stores. */
const MAX_NAME_LENGTH = 1024
const V1_RESPONSE_BYTES = 24

type NtlmResult = Proof & MicResult

/** A challenge that waits for its answer. Stored as JSON under keys that carry the format version, 1. */
interface PendingChallenge {
  /** Base64. */
  type1: string
  type2: string
  /** A relay verifier's id for this handshake. */
  handle?: string
  /** Inside SPNEGO: the mechanism lists of which one is this client's. */
  offers?: MechOffer[]
}

/** The server's side of MS-NLMP 3.2.5. Open challenges are in the store, so that any socket of any node can answer one. */
export class NtlmAcceptor {
  readonly #settings: NtlmSettings
  readonly #store: Store
  readonly #binding: ChannelBinding
  readonly #clock: () => number

  constructor(settings: NtlmSettings, store: Store, binding: ChannelBinding, clock: () => number) {
    this.#settings = settings
    this.#store = store
    this.#binding = binding
    this.#clock = clock
  }

  async challenge(type1: Buffer, context: HandshakeContext, offers?: MechOffer[]): Promise<Buffer> {
    if (type1.length > MAX_TYPE1_BYTES) throw malformed(`The NTLM Type 1 message is over ${MAX_TYPE1_BYTES} bytes`)
    decodeType1(type1)
    for (let tries = 0; tries < 3; tries++) {
      const { type2, handle } = await challengeOf(this.#settings.verifier, type1, this.#clock())
      const { targetInfo = [], serverChallenge } = decodeType2(type2)
      const key = challengeKey(readTargetInfo(targetInfo).timestamp ?? serverChallenge.readBigUInt64LE())
      const pending: PendingChallenge = {
        type1: type1.toString('base64'),
        type2: type2.toString('base64'),
        handle,
        offers,
      }
      if (
        await this.#store.add('handshake', key, JSON.stringify(pending), HANDSHAKE_TTL, networkTag(context.address()))
      ) {
        context.connection.challengeKey = key
        return type2
      }
    }
    throw new AuthError('ERR_BUSY', 'Three NTLM challenges in a row had the timestamp of one that is still open')
  }

  /** The checks after the password run inside `attempt`, so the throttle counts their failures like a wrong password. */
  async authenticate(message: Buffer, context: HandshakeContext, mechListMic: Buffer | undefined): Promise<NtlmResult> {
    const type3 = decodeType3(message)
    context.claimedName = type3.domain === '' ? type3.user : `${type3.domain}\\${type3.user}`
    const v2 = this.#readResponse(type3)
    const key = findChallengeKey(v2, context.connection)
    const stored = key === undefined ? undefined : await this.#store.take('handshake', key)
    if (stored === undefined) {
      throw new AuthError('ERR_HANDSHAKE_UNKNOWN', 'The NTLM Type 3 message answers no open challenge')
    }
    const pending: PendingChallenge = JSON.parse(stored)
    // The NTLMv2 response signs these values, so a client that fakes them to pass here fails at the verifier.
    const hasMic = ((v2?.info.flags ?? 0) & AvFlag.MIC_PRESENT) !== 0
    const bound = this.#checkBinding(v2?.info ?? {}, hasMic, context)
    this.#checkTargetName(v2?.info.targetName, bound, context)

    const { verifier } = this.#settings
    const { user, domain, workstation, ntResponse } = type3
    const { offers = [] } = pending
    const type2 = Buffer.from(pending.type2, 'base64')
    const { serverChallenge, flags: offered, targetInfo = [] } = decodeType2(type2)
    if (isRelay(verifier)) {
      return context.attempt(user, async () => {
        const account = await verifier.authenticate(pending.handle ?? '', message)
        return { ...verifiedBy(targetInfo, account, 'ntlm'), ...exchangeNtlmMic(undefined, offers, mechListMic) }
      })
    }

    const flags = (type3.flags & offered) >>> 0
    const extended = v2 === undefined && (flags & NtlmFlag.EXTENDED_SESSION_SECURITY) !== 0
    const answered = extended ? extendedChallenge(serverChallenge, type3.lmResponse) : serverChallenge
    return context.attempt(user, async () => {
      const verdict = await verifier.verify({ user, domain, workstation, serverChallenge: answered, ntResponse })
      const sessionKey = exportedSessionKey({ ...type3, flags }, verdict.sessionBaseKey, serverChallenge)
      if (hasMic) {
        const type1 = Buffer.from(pending.type1, 'base64')
        if (type3.mic === undefined || !timingSafeEqual(type3.mic, computeMic(sessionKey, type1, type2, message))) {
          throw new AuthError('ERR_NTLM_MIC', 'The MIC does not match the three NTLM messages')
        }
      }
      const signed = exchangeNtlmMic({ flags, key: sessionKey }, offers, mechListMic)
      return { ...verifiedBy(targetInfo, verdict.account, 'ntlm'), ...signed }
    })
  }

  /** Undefined for an NTLMv1 response that may be tried. */
  #readResponse(type3: Type3Message): NtlmV2Response | undefined {
    const { length } = type3.ntResponse
    if (type3.user.trim() === '' || type3.flags & NtlmFlag.ANONYMOUS) {
      throw new AuthError('ERR_GUEST_REFUSED', 'The client asked for an anonymous NTLM logon')
    }
    // The throttle and verifiers normalize names, which takes quadratic time over a run of combining marks.
    if (Math.max(type3.user.length, type3.domain.length) > MAX_NAME_LENGTH) {
      throw malformed(`The NTLM user or domain name is over ${MAX_NAME_LENGTH} characters`)
    }
    // Checked here, because after the verifier this 400 would tell a right password from a wrong one.
    if (![0, 16].includes(type3.encryptedSessionKey.length)) throw malformed('The NTLM session key is not 16 bytes')
    if (length > V1_RESPONSE_BYTES) return decodeNtlmV2Response(type3.ntResponse)
    if (length === V1_RESPONSE_BYTES && this.#settings.allowV1) return undefined
    const sent = length === V1_RESPONSE_BYTES ? 'an NTLMv1 response' : 'no NT response'
    throw new AuthError('ERR_NTLM_V1_REFUSED', `The client sent ${sent}`)
  }

  /** A client without binding support echoes a binding that a relay put in the challenge. Only a MIC rules that out. */
  #checkBinding({ channelBindings, targetName }: TargetInfo, hasMic: boolean, context: HandshakeContext): boolean {
    // A client that knows Extended Protection always adds both pairs, with zeros for no binding (MS-NLMP 3.1.5.1.2).
    const claimsSupport = channelBindings !== undefined && targetName !== undefined
    const bound = this.#binding.check(channelBindings, claimsSupport, context) && hasMic
    if (bound || this.#binding.mode !== 'required') return bound
    throw new AuthError(
      'ERR_CHANNEL_BINDING_MISSING',
      'The NTLM channel binding came without a MIC, and proves nothing',
    )
  }

  /** Stops a response that the client made for another service from being relayed here (MS-NLMP 3.2.5.1.2). */
  #checkTargetName(sent: string | undefined, bound: boolean, context: HandshakeContext): void {
    const { targetNames, verifier } = this.#settings
    if (!sent || (targetNames === undefined && this.#binding.mode === 'off')) return
    const { service, host } = parseTargetName(sent.slice(0, 1024))
    if (targetNames !== undefined) {
      if (targetNames.some((name) => name.service === service && name.host === host)) return
    } else if (service === 'http') {
      // Browsers follow a CNAME, and so may name the computer or a load balancer. A binding shows whom they reached.
      if (bound || (!isRelay(verifier) && host === verifier.target.dnsComputer?.toLowerCase())) return
      const certificates = this.#binding.certificates(context)
      if (certificates.length === 0 || certificates.some((certificate) => coversHost(certificate, host))) return
    }
    throw new AuthError('ERR_NTLM_TARGET_NAME', `The client meant to reach ${JSON.stringify(sent.slice(0, 256))}`)
  }
}

function challengeKey(timestamp: bigint): string {
  return `ntlm1:${timestamp.toString(16)}`
}

function findChallengeKey(v2: NtlmV2Response | undefined, connection: ConnectionState): string | undefined {
  // NTLMv1 echoes no timestamp, so its challenge can be found only by the connection.
  if (v2 === undefined) return connection.challengeKey
  // We require the echo even on an exclusive connection, because a client that saw no timestamp sends no MIC.
  const echoed = challengeKey(v2.info.timestamp ?? v2.timestamp)
  return !connection.exclusive || echoed === connection.challengeKey ? echoed : undefined
}

function coversHost(certificate: X509Certificate, host: string): boolean {
  const address = host.replace(/^\[|\]$/g, '')
  if (!/^\w[\w.-]*$/.test(host) && isIP(address) === 0) return false
  return (
    (isIP(address) === 0 ? certificate.checkHost(host) : certificate.checkIP(address.split('%')[0] ?? '')) !== undefined
  )
}
