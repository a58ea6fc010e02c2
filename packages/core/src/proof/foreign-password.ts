import { AuthError } from '@integrated-auth/protocols/errors'
import type { Proof, Trusts } from '../contracts/index.ts'
import type { PasswordVerifier } from './password.ts'

const UNREACHABLE: readonly string[] = ['ERR_DC_UNAVAILABLE', 'ERR_DC_NOT_FOUND']
const MISTYPED: readonly string[] = ['ERR_BAD_CREDENTIALS', 'ERR_ACCOUNT_UNKNOWN']
/** How long a realm's KDCs are left alone after they could not be reached. */
const RETRY_AFTER_MS = 60_000

/**
 * Kerberos needs a way to the KDCs of the user's own domain. Where this server has none, our controller can pass an NTLM
 * logon on over the trust. A KDC's refusal is final, so a wrong password counts once towards a lockout.
 */
export function withNtlmForOtherDomains(
  kerberos: PasswordVerifier,
  ntlm: PasswordVerifier,
  trusts: Trusts,
  clock: () => number,
): PasswordVerifier {
  const retryAt = new Map<string, number>()
  return {
    async verify(username, password): Promise<Proof> {
      const realm = trusts.realmOfName(username)
      if (realm === undefined) return kerberos.verify(username, password)
      if (clock() >= (retryAt.get(realm) ?? 0)) {
        try {
          return await kerberos.verify(username, password)
        } catch (error) {
          if (!(error instanceof AuthError) || !UNREACHABLE.includes(error.code)) throw error
          retryAt.set(realm, clock() + RETRY_AFTER_MS)
        }
      }
      return ntlm.verify(username, password).catch((error: unknown) => {
        // Where the other domain has NTLM switched off, or was itself down, Kerberos may be the first to work again.
        if (!(error instanceof AuthError) || !MISTYPED.includes(error.code)) retryAt.delete(realm)
        throw error
      })
    },
  }
}
