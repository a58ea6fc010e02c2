import { decodeInitialContextToken } from '@integrated-auth/protocols/der'
import { malformed } from '@integrated-auth/protocols/errors'
import { decodeNegTokenInit, decodeNegTokenResp, tokenKind } from '@integrated-auth/protocols/spnego'
import { type DecodeContext, type Fields, mechanismName } from './context.ts'
import { describeKerberos } from './kerberos.ts'
import { describeNtlm } from './ntlm.ts'
import { describeTruncated } from './truncated.ts'

export function describeToken(token: Buffer, context: DecodeContext): Fields | undefined {
  return context.tryRead(() => {
    const truncated = describeTruncated(token, context)
    if (truncated) return truncated
    const kind = tokenKind(token)
    if (kind === 'spnego-init') return describeInit(token, context)
    if (kind === 'spnego-resp') return describeResponse(token, context)
    if (kind !== 'unknown') return describeMechanismToken(token, context)
    throw malformed(`The token is for mechanism ${mechanismName(decodeInitialContextToken(token).mechanism)}`)
  })
}

function describeInit(token: Buffer, context: DecodeContext): Fields {
  const { mechTypes, mechToken, negHints, mechListMic } = decodeNegTokenInit(token)
  return {
    type: negHints ? 'SPNEGO NegTokenInit2' : 'SPNEGO NegTokenInit',
    mechanisms: mechTypes.map(mechanismName),
    hint: negHints?.hintName,
    mechListMic: mechListMic?.toString('hex'),
    token: mechToken && describeMechanismToken(mechToken, context),
  }
}

function describeResponse(token: Buffer, context: DecodeContext): Fields {
  const { negState, supportedMech, responseToken, mechListMic } = decodeNegTokenResp(token)
  return {
    type: 'SPNEGO NegTokenResp',
    state: negState,
    mechanism: supportedMech && mechanismName(supportedMech),
    mechListMic: mechListMic?.toString('hex'),
    token: responseToken && describeMechanismToken(responseToken, context),
  }
}

/** SPNEGO never nests, so this does not recurse. */
function describeMechanismToken(token: Buffer, context: DecodeContext): Fields | undefined {
  const kind = tokenKind(token)
  if (kind === 'ntlm') return context.tryRead(() => describeNtlm(token, context))
  if (kind === 'kerberos') return context.tryRead(() => describeKerberos(token, context))
  return { type: 'Neither Kerberos nor NTLM', length: token.length }
}
