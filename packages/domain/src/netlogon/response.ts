import type { NtlmResponse } from '@integrated-auth/core/contracts'
import { AuthError, malformed } from '@integrated-auth/protocols/errors'

/** The longest user principal name that Active Directory stores, and the longest DNS name. */
const MAX_LENGTHS = { user: 1024, domain: 255, workstation: 255 } as const
/** A NUL, or half of a surrogate pair. A server may cut the name there, or fail the whole call. */
const NOT_TEXT = /[\0\p{Surrogate}]/u

/** Refuses what no domain controller could accept, before it costs a connection. */
export function checkResponse(response: NtlmResponse): void {
  const { user, ntResponse, serverChallenge } = response
  if (user === '' || ntResponse.length === 0) {
    throw new AuthError('ERR_GUEST_REFUSED', 'The NTLM logon is anonymous: it has no user name or no NT response')
  }
  for (const field of ['user', 'domain', 'workstation'] as const) {
    const limit = MAX_LENGTHS[field]
    if (response[field].length > limit) throw malformed(`The NTLM ${field} name is longer than ${limit} characters`)
    if (NOT_TEXT.test(response[field])) throw malformed(`The NTLM ${field} name is not valid text`)
  }
  if (ntResponse.length < 24 || ntResponse.length > 0xffff) throw malformed('The NT response has an impossible length')
  if (serverChallenge.length !== 8) throw malformed('The NTLM server challenge is not 8 bytes long')
}
