import { AuthError } from '@integrated-auth/protocols/errors'
import type { MessageProtection } from '@integrated-auth/protocols/gss'
import { ntlmSessionSecurity, refuseWeakKeys } from '@integrated-auth/protocols/ntlm'
import type { MechOffer } from './types.ts'

export interface MicResult {
  /** Our own mechListMIC, if the client expects one. */
  mic?: Buffer
  protection(): MessageProtection
}

/**
 * RFC 4178 5 for NTLM, whose last message comes from the client and so carries the first mechListMIC. There is no
 * `session` when the verifier does not give the key.
 */
export function exchangeNtlmMic(
  session: { flags: number; key: Buffer } | undefined,
  offers: readonly MechOffer[],
  mic: Buffer | undefined,
): MicResult {
  // We cannot tell which offer is this client's, and anyone can add one. So the MIC is required if any requires it.
  if (mic === undefined && offers.some(({ preferred }) => !preferred)) {
    throw new AuthError('ERR_SPNEGO_MIC', "NTLM was not the client's first choice, and it sent no mechListMIC")
  }
  if (session === undefined) return { protection: noSessionKey }
  const { flags, key } = session
  const signed =
    mic &&
    findSignedList(offers, (candidate) => {
      // A new context for each try, because verifying advances its state.
      const fresh = ntlmSessionSecurity('server', flags, key)
      fresh.verifyMechListMic(candidate, mic)
      return fresh
    })
  let security = signed?.protection
  return {
    mic: signed?.protection.getMechListMic(signed.list),
    protection(): MessageProtection {
      refuseWeakKeys(flags)
      security ??= ntlmSessionSecurity('server', flags, key)
      return security
    },
  }
}

/** Our own mechListMIC, if the client expects one. It has one to send only when it needs no AP-REP to finish. */
export function exchangeKerberosMic(
  protection: () => MessageProtection,
  offers: readonly MechOffer[],
  mic: Buffer | undefined,
): Buffer | undefined {
  if (mic !== undefined) {
    const { list } = findSignedList(offers, (candidate) => protection().verifyMic(candidate, mic))
    return protection().getMic(list)
  }
  const [offer] = offers
  return offer === undefined || offer.preferred ? undefined : protection().getMic(Buffer.from(offer.list, 'base64'))
}

/** The client's answer to a mechListMIC that we sent first. */
export function verifyLastMic(protection: MessageProtection, list: string, mic: Buffer | undefined): void {
  findSignedList([{ list }], (candidate) => protection.verifyMic(candidate, mic ?? Buffer.alloc(0)))
}

function findSignedList<T>(
  offers: readonly Pick<MechOffer, 'list'>[],
  verify: (list: Buffer) => T,
): { list: Buffer; protection: T } {
  let cause: unknown
  for (const offer of offers) {
    const list = Buffer.from(offer.list, 'base64')
    try {
      return { list, protection: verify(list) }
    } catch (error) {
      cause = error
    }
  }
  throw new AuthError('ERR_SPNEGO_MIC', 'The mechListMIC does not match the list of mechanisms that arrived', { cause })
}

function noSessionKey(): never {
  throw new AuthError('ERR_UNSUPPORTED', 'ldapPassThrough() does not learn the NTLM session key. netlogon() does')
}
