import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import { type LdapResult, ResultCode } from './exchange.ts'

/** Result 49 names its cause in the message, as `data` and a Win32 error in hex (MS-ERREF 2.2). */
const CAUSES = new Map<string, [AuthErrorCode, string]>([
  ['525', ['ERR_ACCOUNT_UNKNOWN', 'there is no such account']],
  ['52e', ['ERR_BAD_CREDENTIALS', 'the user name or password is wrong']],
  ['52f', ['ERR_ACCOUNT_RESTRICTED', 'a policy restricts the account']],
  ['530', ['ERR_ACCOUNT_RESTRICTED', 'the account may not sign in at this time']],
  ['531', ['ERR_ACCOUNT_RESTRICTED', 'the account may not sign in from this computer']],
  ['532', ['ERR_PASSWORD_EXPIRED', 'the password has expired']],
  ['533', ['ERR_ACCOUNT_DISABLED', 'the account is disabled']],
  ['569', ['ERR_ACCOUNT_RESTRICTED', 'the account may not sign in over the network']],
  ['701', ['ERR_ACCOUNT_EXPIRED', 'the account has expired']],
  ['773', ['ERR_PASSWORD_EXPIRED', 'the password must be changed']],
  ['775', ['ERR_ACCOUNT_LOCKED', 'the account is locked']],
])

/** SEC_E_BAD_BINDINGS, which Windows reports under result 49. */
const BAD_BINDINGS = /\b80090346\b/

const PROTECTION_RESULTS: readonly number[] = [
  ResultCode.AUTH_METHOD_NOT_SUPPORTED,
  ResultCode.STRONGER_AUTH_REQUIRED,
  ResultCode.CONFIDENTIALITY_REQUIRED,
  // These two answer a client that asked NTLM for signing, which a controller does not allow inside TLS.
  ResultCode.INAPPROPRIATE_AUTHENTICATION,
  ResultCode.UNWILLING_TO_PERFORM,
]

export function simpleBindRefusal(server: string, result: LdapResult): AuthError {
  return result.code === ResultCode.INVALID_CREDENTIALS ? accountRefusal(server, result) : serverFault(server, result)
}

/** Every refusal is a 401, so that the status never reveals whether the password was right. */
export function ntlmBindRefusal(server: string, result: LdapResult): AuthError {
  const { code, message } = result
  if (code === ResultCode.BUSY || code === ResultCode.UNAVAILABLE) return serverFault(server, result)
  if (!PROTECTION_RESULTS.includes(code) && !BAD_BINDINGS.test(message)) return accountRefusal(server, result)
  return new AuthError(
    'ERR_LDAP_PROTECTION_REQUIRED',
    `${server} does not accept a passed-through NTLM bind (result ${code}: ${message})`,
    { details: { server, result: code } },
  )
}

function accountRefusal(server: string, result: LdapResult): AuthError {
  const data = /\bdata ([\da-f]+)/i.exec(result.message)?.[1]?.toLowerCase()
  const [code, reason] = CAUSES.get(data ?? '') ?? ['ERR_BAD_CREDENTIALS', `result ${result.code}, ${result.message}`]
  return new AuthError(code, `${server} refused the bind: ${reason}`, {
    details: { server, result: result.code, data, ...(code === 'ERR_BAD_CREDENTIALS' && { nameInDoubt: true }) },
  })
}

export function serverFault(server: string, { code, message }: LdapResult): AuthError {
  return new AuthError('ERR_LDAP_FAILED', `${server} answered a bind with result ${code}: ${message}`)
}
