import { FILETIME_EPOCH } from '@integrated-auth/protocols/filetime'
import {
  AvFlag,
  decodeNtlmMessage,
  decodeNtlmV2Response,
  NtlmFlag,
  readTargetInfo,
  type TargetInfo,
  type Type3Message,
} from '@integrated-auth/protocols/ntlm'
import { formatSecret, isoTime } from '../terminal.ts'
import { type DecodeContext, type Fields, flagNames } from './context.ts'

export const NTLM_TYPES = {
  1: 'NTLM Type 1 (negotiate)',
  2: 'NTLM Type 2 (challenge)',
  3: 'NTLM Type 3 (authenticate)',
} as const
const V1_RESPONSE_LENGTH = 24

export function describeNtlm(token: Buffer, context: DecodeContext): Fields {
  const message = decodeNtlmMessage(token)
  const { version } = message
  const common = {
    type: NTLM_TYPES[message.type],
    flags: flagNames(message.flags, NtlmFlag),
    version: version && `${version.major}.${version.minor}.${version.build}`,
  }
  if (message.type === 1) {
    return { ...common, domain: message.domain || undefined, workstation: message.workstation || undefined }
  }
  if (message.type === 3) return { ...common, ...describeType3(message, context) }
  return {
    ...common,
    targetName: message.targetName,
    serverChallenge: message.serverChallenge.toString('hex'),
    targetInfo: context.tryRead(() => message.targetInfo && describeTargetInfo(readTargetInfo(message.targetInfo))),
  }
}

function describeType3(message: Type3Message, context: DecodeContext): Fields {
  const { user, domain, workstation, ntResponse } = message
  // With its challenge, a response lets anyone guess at the password.
  const masked = (bytes: Buffer | undefined): string | undefined =>
    bytes?.length ? formatSecret(bytes, context.showSecrets) : undefined
  const isV2 = ntResponse.length > V1_RESPONSE_LENGTH
  const v2 = isV2 ? context.tryRead(() => decodeNtlmV2Response(ntResponse)) : undefined
  if (ntResponse.length === 0) {
    context.notes.push(
      'There is no NT response: the logon is anonymous, LM only, or local to the client. It is refused.',
    )
  } else if (!isV2) {
    context.notes.push('NTLMv1 is weak, and refused by default. Set LmCompatibilityLevel to 3 or more on the client.')
  }
  return {
    user,
    domain,
    workstation,
    response: isV2 ? 'NTLMv2' : ntResponse.length > 0 ? 'NTLMv1' : 'none',
    lmResponse: masked(message.lmResponse),
    ntResponse: masked(ntResponse),
    encryptedSessionKey: masked(message.encryptedSessionKey),
    mic: masked(message.mic),
    time: v2 && fileTime(v2.timestamp),
    clientChallenge: v2?.clientChallenge.toString('hex'),
    targetInfo: v2 && describeTargetInfo(v2.info),
  }
}

function describeTargetInfo({ flags, timestamp, singleHost, channelBindings, ...names }: TargetInfo): Fields {
  return {
    ...names,
    flags: flags === undefined ? undefined : flagNames(flags, AvFlag),
    time: timestamp === undefined ? undefined : fileTime(timestamp),
    singleHost: singleHost?.toString('hex'),
    channelBinding: channelBindings && (channelBindings.some(Boolean) ? channelBindings.toString('hex') : 'none'),
  }
}

function fileTime(ticks: bigint): string {
  return isoTime(Number(ticks / 10_000n) - FILETIME_EPOCH)
}
