import { AuthError, configError, malformed } from '@integrated-auth/protocols/errors'
import { ntlmMessageType } from '@integrated-auth/protocols/ntlm'
import {
  decodeNegTokenInit,
  decodeNegTokenResp,
  encodeNegTokenResp,
  isKerberosOid,
  Oid,
  tokenKind,
} from '@integrated-auth/protocols/spnego'
import type {
  Environment,
  KerberosAcceptor,
  KerberosOptions,
  KerberosResult,
  NtlmVerifier,
  Store,
} from '../../contracts/index.ts'
import { createKerberosAcceptor } from '../kerberos/index.ts'
import type { AcceptorInput } from '../kerberos/options.ts'
import { skewReply } from '../kerberos/skew-reply.ts'
import { ChannelBinding, type ChannelBindingOptions } from './channel-binding.ts'
import { exchangeKerberosMic } from './mech-list-mic.ts'
import { NtlmAcceptor } from './ntlm.ts'
import { isRelay, type NtlmOptions, ntlmSettings } from './ntlm-options.ts'
import { RecentOffers } from './offers.ts'
import type { HandshakeContext, HandshakeStep, MechOffer } from './types.ts'

export interface HandshakeOptions {
  kerberos?: KerberosOptions
  ntlm?: NtlmOptions
  /** Default: `off`. */
  channelBinding?: ChannelBindingOptions
}

export interface ProofOptions extends Omit<HandshakeOptions, 'kerberos'> {
  kerberos?: AcceptorInput
}

/** The SPNEGO around a mechanism's token. */
interface SpnegoWrapper {
  /** Only in our first reply. */
  supportedMech?: string
  mic: Buffer | undefined
  offers(mechanism: MechOffer['mechanism']): MechOffer[] | Promise<MechOffer[]>
}

const MAX_MECH_LIST_BYTES = 512

/** Passes a token, bare or inside SPNEGO, to Kerberos or NTLM, and wraps the reply the same way. */
export class Handshake {
  readonly kerberos: KerberosAcceptor | undefined
  readonly verifier: NtlmVerifier | undefined
  readonly #ntlm: NtlmAcceptor | undefined
  readonly #binding: ChannelBinding
  readonly #offers: RecentOffers
  /** Whether the Kerberos engine can make a mechListMIC. */
  readonly #kerberosSigns: boolean
  readonly #clock: () => number

  constructor(options: ProofOptions, store: Store, environment: Environment) {
    this.#binding = new ChannelBinding(options.channelBinding)
    this.#clock = environment.clock
    this.#offers = new RecentOffers(store)
    this.#kerberosSigns = options.kerberos?.engine !== 'gssapi'
    if (options.ntlm !== undefined) {
      const settings = ntlmSettings(options.ntlm)
      this.verifier = settings.verifier
      this.#ntlm = new NtlmAcceptor(settings, store, this.#binding, environment.clock)
    }
    if (options.kerberos?.engine === 'gssapi' && this.#binding.mode !== 'off') {
      throw configError(
        "The gssapi engine cannot check channel bindings. Use engine: 'builtin', or drop channelBinding",
      )
    }
    if (options.kerberos !== undefined) {
      this.kerberos = createKerberosAcceptor(options.kerberos, { ...environment, store })
    }
  }

  async step(token: Buffer, context: HandshakeContext): Promise<HandshakeStep> {
    const kind = tokenKind(token)
    if (kind === 'spnego-init') return this.#negotiate(token, context)
    if (kind !== 'spnego-resp') return this.#mechanismStep(token, context, undefined)
    const { negState, responseToken, mechListMic } = decodeNegTokenResp(token)
    if (negState === 'reject' || responseToken === undefined) {
      throw new AuthError('ERR_HANDSHAKE_UNKNOWN', 'The SPNEGO reply holds no token to go on with')
    }
    return this.#mechanismStep(responseToken, context, {
      mic: mechListMic,
      offers: (mechanism) => this.#offers.candidates(mechanism, context),
    })
  }

  /** RFC 4178 3.2: the client's order decides among the mechanisms that we have. */
  async #negotiate(token: Buffer, context: HandshakeContext): Promise<HandshakeStep> {
    const { mechTypes, mechTypesDer, mechToken, mechListMic } = decodeNegTokenInit(token)
    if (mechTypesDer.length > MAX_MECH_LIST_BYTES) throw malformed('The SPNEGO list of mechanisms is too long')
    const index = mechTypes.findIndex((oid) => (isKerberosOid(oid) ? this.kerberos : oid === Oid.ntlm && this.#ntlm))
    const supportedMech = mechTypes[index]
    // A browser that starts with one of these has no ticket for us. If we asked for one, it would show an empty page.
    if (supportedMech === undefined || (supportedMech !== Oid.ntlm && !context.connection.exclusive)) {
      if (mechTypes[0] === Oid.kerberosUserToUser) throw userToUser(context)
      if (mechToken !== undefined && tokenKind(mechToken) === 'ntlm' && !this.#ntlm) throw ntlmDisabled(context)
    }
    if (supportedMech === undefined) {
      if (mechTypes.includes(Oid.ntlm)) throw ntlmDisabled(context)
      throw new AuthError('ERR_MECHANISM_UNSUPPORTED', `The client offers only ${mechTypes.join(', ') || 'nothing'}`)
    }
    const mechanism = supportedMech === Oid.ntlm ? 'ntlm' : 'kerberos'
    const offer: MechOffer = { list: mechTypesDer.toString('base64'), mechanism, preferred: index === 0 }
    if (offer.preferred && mechToken !== undefined) {
      const kind = tokenKind(mechToken)
      if (kind === 'ntlm' && this.#ntlm === undefined) throw ntlmDisabled(context)
      if (kind !== mechanism) throw malformed(`The SPNEGO token offers ${mechanism} first, but holds no such token`)
      return this.#mechanismStep(mechToken, context, { supportedMech, mic: mechListMic, offers: () => [offer] })
    }
    // Any token that came with the list is for a mechanism that we lack, so we ask for one of ours.
    await this.#offers.add(offer, context)
    const signs = mechanism === 'ntlm' ? !isRelay(this.verifier as NtlmVerifier) : this.#kerberosSigns
    const negState = offer.preferred || !signs ? 'accept-incomplete' : 'request-mic'
    return { status: 'continue', token: encodeNegTokenResp({ negState, supportedMech }) }
  }

  #mechanismStep(token: Buffer, context: HandshakeContext, spnego?: SpnegoWrapper): Promise<HandshakeStep> {
    const kind = tokenKind(token)
    if (kind === 'kerberos') return this.#kerberosStep(token, context, spnego)
    if (kind === 'ntlm') return this.#ntlmStep(token, context, spnego)
    throw malformed('The token is neither Kerberos nor NTLM, bare or inside SPNEGO')
  }

  async #kerberosStep(token: Buffer, context: HandshakeContext, spnego?: SpnegoWrapper): Promise<HandshakeStep> {
    context.mechanism = 'kerberos'
    if (this.kerberos === undefined) {
      throw new AuthError('ERR_MECHANISM_UNSUPPORTED', 'The client sent a Kerberos ticket, and no keytab is configured')
    }
    let result: KerberosResult
    try {
      result = await this.kerberos.accept(token, {
        channelBinding: (sent, claimsSupport) => this.#binding.check(sent, claimsSupport, context),
      })
    } catch (error) {
      if (!(error instanceof AuthError) || error.code !== 'ERR_KRB_CLOCK_SKEW') throw error
      const reply = skewReply(token, this.#clock())
      if (reply === undefined) throw error
      // The second try may come as a SPNEGO reply, whose mechListMIC needs this list.
      if (spnego?.supportedMech !== undefined) {
        for (const offer of await spnego.offers('kerberos')) await this.#offers.add(offer, context)
      }
      return { status: 'refused', error, token: wrap(spnego, false, reply, undefined) as Buffer }
    }
    const { account, ticket, expiresAt, delegatedCredential, responseToken, protection } = result
    const offers = spnego === undefined ? [] : await spnego.offers('kerberos')
    const mic = this.#kerberosSigns ? exchangeKerberosMic(protection, offers, spnego?.mic) : undefined
    // Our mechListMIC goes first, and the client's is still to come.
    const awaitedList = mic && spnego?.mic === undefined ? offers[0]?.list : undefined
    const final = awaitedList === undefined || !context.connection.exclusive
    return {
      status: 'complete',
      mechanism: 'kerberos',
      spnego: spnego !== undefined,
      token: wrap(spnego, final, responseToken, mic),
      account,
      ticket,
      expiresAt,
      delegatedCredential,
      protection,
      awaitedList,
    }
  }

  async #ntlmStep(token: Buffer, context: HandshakeContext, spnego?: SpnegoWrapper): Promise<HandshakeStep> {
    if (this.#ntlm === undefined) throw ntlmDisabled(context)
    context.mechanism = 'ntlm'
    if (ntlmMessageType(token) === 1) {
      const offers = await spnego?.offers('ntlm')
      if (offers?.length === 0) throw new AuthError('ERR_HANDSHAKE_UNKNOWN', 'The SPNEGO reply follows no offer')
      const type2 = await this.#ntlm.challenge(token, context, offers)
      return { status: 'continue', token: wrap(spnego, false, type2, undefined) as Buffer }
    }
    const { account, viaTrust, mic, protection } = await this.#ntlm.authenticate(token, context, spnego?.mic)
    return {
      status: 'complete',
      mechanism: 'ntlm',
      spnego: spnego !== undefined,
      token: wrap(spnego, true, undefined, mic),
      account,
      viaTrust,
      protection,
    }
  }
}

function wrap(
  spnego: SpnegoWrapper | undefined,
  final: boolean,
  responseToken: Buffer | undefined,
  mechListMic: Buffer | undefined,
): Buffer | undefined {
  if (spnego === undefined) return responseToken
  const negState = final ? 'accept-completed' : 'accept-incomplete'
  return encodeNegTokenResp({ negState, supportedMech: spnego.supportedMech, responseToken, mechListMic })
}

function ntlmDisabled(context: HandshakeContext): AuthError {
  context.mechanism = 'ntlm'
  return new AuthError('ERR_NTLM_DISABLED', 'The client fell back to NTLM, which is switched off')
}

function userToUser(context: HandshakeContext): AuthError {
  context.mechanism = 'kerberos'
  return new AuthError('ERR_KRB_USER_TO_USER', 'The client began user-to-user Kerberos')
}
