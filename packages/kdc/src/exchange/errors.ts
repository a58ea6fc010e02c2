import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import { decodeErrorData, extendedStatus, type KrbError } from '@integrated-auth/protocols/kerberos'
import { logonError } from '@integrated-auth/protocols/netlogon'

export const KdcCode = {
  unknownClient: 6,
  unknownService: 7,
  policy: 12,
  badOption: 13,
  revoked: 18,
  wrongPassword: 24,
  preauthenticationRequired: 25,
  unavailable: 29,
  badIntegrity: 31,
  clockSkew: 37,
  wrongRealm: 68,
} as const

const LOCKED_OUT = 0xc000_0234

/** The codes of RFC 4120 7.5.9 that people meet. */
const MEANINGS: Readonly<Record<number, readonly [cause: string, code?: AuthErrorCode]>> = {
  1: ['the account has expired', 'ERR_ACCOUNT_EXPIRED'],
  2: ["the service's account has expired"],
  6: ['the account is unknown', 'ERR_ACCOUNT_UNKNOWN'],
  7: ['the service principal is unknown', 'ERR_KDC_UNKNOWN_SERVICE'],
  8: ['more than one account has the service principal', 'ERR_KDC_UNKNOWN_SERVICE'],
  12: ['a policy forbids it', 'ERR_ACCOUNT_RESTRICTED'],
  13: ['the KDC will not grant what was asked'],
  14: ['there is no cipher in common', 'ERR_KDC_NO_CIPHER'],
  18: ['the account is disabled, locked or expired', 'ERR_ACCOUNT_DISABLED'],
  20: ['the ticket-granting ticket has been revoked'],
  23: ['the password has expired', 'ERR_PASSWORD_EXPIRED'],
  24: ['the password is wrong', 'ERR_BAD_CREDENTIALS'],
  25: ['preauthentication is required'],
  27: ['the account has no service principal', 'ERR_KDC_UNKNOWN_SERVICE'],
  28: ['no trust leads to that realm', 'ERR_KDC_WRONG_REALM'],
  29: ['the KDC is not serving'],
  31: ['the integrity check failed'],
  32: ['the ticket has expired'],
  33: ['the ticket is not yet valid'],
  34: ['the token is a replay'],
  35: ['the ticket is for another service'],
  36: ['the ticket is for another client'],
  37: ['the clocks differ too much', 'ERR_KRB_CLOCK_SKEW'],
  41: ["the service's key does not open the ticket"],
  44: ['the key version is not available'],
  45: ['the service has no key'],
  60: ['no reason was given'],
  68: ['the realm is wrong', 'ERR_KDC_WRONG_REALM'],
}

export function explainKerberosError(code: number): string {
  return `${MEANINGS[code]?.[0] ?? 'see RFC 4120 7.5.9'} (Kerberos error ${code})`
}

/** `what` completes "dc1 refused ...". `preauthenticated` says that the request carried preauthentication. */
export function kdcError(
  server: string,
  what: string,
  error: Pick<KrbError, 'code' | 'data'>,
  preauthenticated = false,
): AuthError {
  const kdcCode = error.code
  const isRevoked = kdcCode === KdcCode.revoked
  // Samba 4.17 gives a status for every cause but a lockout. MIT's KDC gives none, but refuses before
  // preauthentication.
  const status = extendedStatus(decodeErrorData(error.data)) ?? (isRevoked && preauthenticated ? LOCKED_OUT : undefined)
  // Active Directory adds the status that Netlogon would give, which tells a locked account from a disabled one.
  const precise = status === undefined ? undefined : logonError(status)
  const details = { kdcCode, server, ...precise?.details }
  if (precise?.code.startsWith('ERR_ACCOUNT_') && kdcCode !== KdcCode.badOption) {
    return new AuthError(precise.code, `${server} refused ${what}. ${precise.message}`, { details })
  }
  const code = MEANINGS[kdcCode]?.[1] ?? 'ERR_KDC_REFUSED'
  const remedy = isRevoked ? 'Find out whether the account is disabled, locked or expired, and mend that.' : undefined
  return new AuthError(code, `${server} refused ${what}: ${explainKerberosError(kdcCode)}`, { details, remedy })
}

/** The KDC's code, if the error is a refusal. */
export function kdcCodeOf(error: unknown): number | undefined {
  return error instanceof AuthError ? (error.details.kdcCode as number | undefined) : undefined
}

export function badReply(server: string, problem: string, details: object = {}): AuthError {
  return new AuthError('ERR_KDC_BAD_REPLY', `The reply of ${server} cannot be trusted: ${problem}`, {
    details: { server, ...details },
  })
}

/** Reports a malformed reply as the KDC's fault. ERR_TOKEN_MALFORMED would blame the HTTP client. */
export function decodeFrom<T>(server: string, decode: () => T, details?: object): T {
  try {
    return decode()
  } catch (error) {
    if (!(error instanceof AuthError) || error.code !== 'ERR_TOKEN_MALFORMED') throw error
    throw badReply(server, error.message, details)
  }
}
