import { randomBytes } from 'node:crypto'
import { configError } from '@integrated-auth/protocols/errors'
import { channelBindingHash } from '@integrated-auth/protocols/gss'
import * as ntlm from '@integrated-auth/protocols/ntlm'
import { AvFlag, AvId, NtlmFlag } from '@integrated-auth/protocols/ntlm'
import { checkOptions, oneOf } from '@integrated-auth/protocols/options'
import { ntlmBytes, type TokenInput } from './decode.ts'
import { checkedCredentials, type NtlmCredentials, type NtlmResponseOptions, responsesFor } from './responses.ts'

export interface NtlmType1Options {
  flags?: number
  domain?: string
  workstation?: string
}

export interface NtlmType2Options {
  flags?: number
  targetName?: string
  /** Default: 8 random bytes. */
  serverChallenge?: Uint8Array
  targetInfo?: ntlm.TargetInfo
}

export interface NtlmType3Options extends NtlmCredentials {
  type2: TokenInput
  /** The Type 1 that was sent. With it, an NTLMv2 Type 3 gets a MIC. */
  type1?: TokenInput
  workstation?: string
  /** Sent as the target name, such as `HTTP/app.corp.test`. */
  service?: string
  /** The application data of a channel binding. */
  channelBinding?: Uint8Array
  /** Default: `v2`. NTLMv1 can be cracked. */
  protocol?: 'v2' | 'v1'
}

const VERSION: ntlm.NtlmVersion = { major: 0, minor: 0, build: 0, revision: 15 }

const USUAL_FLAGS =
  NtlmFlag.UNICODE |
  NtlmFlag.REQUEST_TARGET |
  NtlmFlag.SIGN |
  NtlmFlag.SEAL |
  NtlmFlag.NTLM |
  NtlmFlag.ALWAYS_SIGN |
  NtlmFlag.EXTENDED_SESSION_SECURITY |
  NtlmFlag.VERSION |
  NtlmFlag.KEY_128 |
  NtlmFlag.KEY_EXCHANGE |
  NtlmFlag.KEY_56

const versionFor = (flags: number): ntlm.NtlmVersion | undefined => (flags & NtlmFlag.VERSION ? VERSION : undefined)

export function createNtlmType1(options: NtlmType1Options = {}): Buffer {
  checkOptions('createNtlmType1()', options, ['flags', 'domain', 'workstation'])
  const { domain, workstation } = options
  const supplied = (domain ? NtlmFlag.OEM_DOMAIN_SUPPLIED : 0) | (workstation ? NtlmFlag.OEM_WORKSTATION_SUPPLIED : 0)
  const flags = (options.flags ?? USUAL_FLAGS | NtlmFlag.OEM) | supplied
  return ntlm.encodeType1({ flags, domain, workstation, version: versionFor(flags) })
}

export function createNtlmType2(options: NtlmType2Options = {}): Buffer {
  checkOptions('createNtlmType2()', options, ['flags', 'targetName', 'serverChallenge', 'targetInfo'])
  const { targetName, targetInfo } = options
  const flags = (options.flags ?? USUAL_FLAGS | NtlmFlag.TARGET_TYPE_DOMAIN) | (targetInfo ? NtlmFlag.TARGET_INFO : 0)
  return ntlm.encodeType2({
    flags,
    targetName,
    serverChallenge: Buffer.from(options.serverChallenge ?? randomBytes(8)),
    targetInfo: targetInfo && ntlm.targetInfoPairs(targetInfo),
    version: versionFor(flags),
  })
}

export function createNtlmType3(options: NtlmType3Options): Buffer {
  const known = [
    'type1',
    'type2',
    'username',
    'password',
    'workstation',
    'service',
    'channelBinding',
    'protocol',
  ] as const
  checkOptions('createNtlmType3()', options, known)
  return answerChallenge(options).type3
}

/** The client's part of MS-NLMP 3.1.5.1.2. */
export function answerChallenge(options: NtlmType3Options): { type3: Buffer; flags: number; sessionKey: Buffer } {
  const { user, domain } = checkedCredentials(options)
  const v2 = oneOf('protocol', options.protocol, ['v2', 'v1'], 'v2') === 'v2'
  if (!v2 && (options.service || options.channelBinding)) {
    throw configError('NTLMv1 has no room for service or channelBinding. Leave them out, or use NTLMv2')
  }
  const type1 = options.type1 === undefined ? undefined : ntlmBytes(options.type1)
  const type2 = ntlmBytes(options.type2)
  const { flags: offered, serverChallenge, targetInfo = [], version } = ntlm.decodeType2(type2)
  const flags = (offered & (USUAL_FLAGS | NtlmFlag.TARGET_INFO)) | (offered & NtlmFlag.UNICODE ? 0 : NtlmFlag.OEM)
  const { timestamp, flags: serverFlags = 0 } = ntlm.readTargetInfo(targetInfo)
  // A relay can strip the timestamp, so it is not our only trigger for a MIC, or for omitting the weaker LMv2 response.
  const withMic = v2 && type1 !== undefined
  const withoutLm = v2 && Boolean(timestamp !== undefined || withMic || options.service || options.channelBinding)

  const input: NtlmResponseOptions = {
    username: options.username,
    password: options.password,
    protocol: v2 ? 'v2' : flags & NtlmFlag.EXTENDED_SESSION_SECURITY ? 'v1-extended' : 'v1',
    serverChallenge,
    timestamp,
    targetInfo: clientPairs(
      targetInfo,
      (serverFlags & ~AvFlag.MIC_PRESENT) | (withMic ? AvFlag.MIC_PRESENT : 0),
      options,
    ),
  }
  const responses = responsesFor(input, ntlm.upperCaseFor(version))
  const exchangeKey = ntlm.keyExchangeKey({ flags, ...responses }, responses.sessionBaseKey, serverChallenge)
  const exchanged = (flags & NtlmFlag.KEY_EXCHANGE) !== 0
  // Without signing or sealing, Windows ignores the exchanged key and Samba does not. The same key suits both.
  const sessionKey = exchanged && flags & (NtlmFlag.SIGN | NtlmFlag.SEAL) ? randomBytes(16) : exchangeKey
  const fields: ntlm.Type3Fields = {
    flags,
    user,
    domain,
    workstation: options.workstation,
    lmResponse: withoutLm ? Buffer.alloc(24) : responses.lmResponse,
    ntResponse: responses.ntResponse,
    encryptedSessionKey: exchanged ? ntlm.encryptSessionKey(exchangeKey, sessionKey) : undefined,
    version: versionFor(flags),
  }
  if (withMic) {
    fields.mic = ntlm.computeMic(sessionKey, type1, type2, ntlm.encodeType3({ ...fields, mic: Buffer.alloc(16) }))
  }
  return { type3: ntlm.encodeType3(fields), flags, sessionKey }
}

/** A relay could plant the real server's name and binding in its Type 2, so those pairs are never echoed. */
function clientPairs(fromServer: readonly ntlm.AvPair[], flags: number, options: NtlmType3Options): ntlm.AvPair[] {
  const ours: readonly number[] = [AvId.flags, AvId.targetName, AvId.channelBindings]
  const { service, channelBinding } = options
  return [
    ...fromServer.filter(({ id }) => !ours.includes(id)),
    ...ntlm.targetInfoPairs({
      flags: flags || undefined,
      targetName: service,
      channelBindings: channelBinding ? channelBindingHash(Buffer.from(channelBinding)) : Buffer.alloc(16),
    }),
  ]
}
