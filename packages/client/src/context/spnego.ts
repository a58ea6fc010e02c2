import { AuthError, malformed } from '@integrated-auth/protocols/errors'
import type { StepResult } from '@integrated-auth/protocols/gss'
import {
  decodeNegTokenResp,
  encodeMechTypes,
  encodeNegTokenInit,
  encodeNegTokenResp,
  isKerberosOid,
  Oid,
} from '@integrated-auth/protocols/spnego'
import type { Mechanism } from './mechanism.ts'

/** SPNEGO (RFC 4178) with a single mechanism on offer, so a downgrade is impossible. */
export function withSpnego(inner: Mechanism, name: 'kerberos' | 'ntlm'): Mechanism {
  const mechTypes = [Oid[name]]
  const list = encodeMechTypes(mechTypes)
  let innerComplete = false
  let answered = false
  return {
    async start(): Promise<Required<StepResult>> {
      const { status, token } = await inner.start()
      innerComplete = status === 'complete'
      return { status: 'continue', token: encodeNegTokenInit({ mechTypes, mechToken: token }) }
    },
    async next(token: Buffer): Promise<StepResult> {
      const { negState, supportedMech, responseToken, mechListMic } = decodeNegTokenResp(token)
      if (negState === 'reject') throw new AuthError('ERR_CLIENT_REJECTED', `The server rejected the ${name} sign-in`)
      // MS-SPNG 3.3.5: only the first reply's choice counts.
      if (!answered && supportedMech && (isKerberosOid(supportedMech) ? Oid.kerberos : supportedMech) !== Oid[name]) {
        throw new AuthError('ERR_CLIENT_REJECTED', `The server chose mechanism ${supportedMech}, which was not offered`)
      }
      answered = true
      if (!innerComplete) {
        // negState is not signed, so only the mechanism's own token may complete the handshake.
        if (!responseToken?.length) throw malformed(`The SPNEGO reply of the server has no ${name} token`)
        const result = await inner.next(responseToken)
        innerComplete = result.status === 'complete'
        if (result.token) {
          const mic = inner.mechListSigner?.()?.getMechListMic(list)
          return { status: 'continue', token: encodeNegTokenResp({ responseToken: result.token, mechListMic: mic }) }
        }
      }
      if (mechListMic) inner.mechListSigner?.()?.verifyMechListMic(list, mechListMic)
      if (negState !== undefined && negState !== 'accept-completed') {
        throw new AuthError('ERR_CLIENT_REJECTED', `The server wants more SPNEGO steps than ${name} has`)
      }
      return { status: 'complete' }
    },
    protection: () => inner.protection(),
    onRefused: () => inner.onRefused?.(),
  }
}
