import type { NtlmResponse } from '@integrated-auth/core/contracts'
import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import { type RunLimits, runProgram, unavailable } from './run-program.ts'

/** ntlm_auth prints the description of an NTSTATUS, or else its name, and never its number. */
const REFUSALS: readonly [RegExp, AuthErrorCode][] = [
  [/WRONG_PASSWORD|LOGON_FAILURE|password is not correct|attempted logon is invalid/i, 'ERR_BAD_CREDENTIALS'],
  [/NO_SUCH_USER|NO_SUCH_DOMAIN|(account|domain) d(oes|id) not exist/i, 'ERR_ACCOUNT_UNKNOWN'],
  [/ACCOUNT_DISABLED|currently disabled/i, 'ERR_ACCOUNT_DISABLED'],
  [/LOCKED_OUT|automatically locked/i, 'ERR_ACCOUNT_LOCKED'],
  [/PASSWORD_(EXPIRED|MUST_CHANGE)|password (has expired|must be changed)/i, 'ERR_PASSWORD_EXPIRED'],
  [/ACCOUNT_EXPIRED|account has expired/i, 'ERR_ACCOUNT_EXPIRED'],
  [/LOGON_HOURS|INVALID_WORKSTATION|NOLOGON|FIREWALL|NTLM_BLOCKED|restrict|trust account/i, 'ERR_ACCOUNT_RESTRICTED'],
  [/INVALID_PARAMETER|invalid parameter/i, 'ERR_BAD_CREDENTIALS'],
]

/**
 * Asks winbindd to verify a response, and resolves to the session key. With `sid`, the logon succeeds only if the
 * controller's own answer holds that SID. That setting lasts as long as the process, so each logon gets a new one.
 */
export async function checkResponse(
  program: string,
  response: NtlmResponse,
  sid: string | undefined,
  limits: RunLimits,
): Promise<Buffer> {
  const base64 = (text: string): string => Buffer.from(text).toString('base64')
  // A double colon marks base64, in which no name can end its line. The response stays off the command line.
  const request = [
    `Username:: ${base64(response.user)}`,
    `NT-Domain:: ${base64(response.domain)}`,
    `LANMAN-Challenge: ${response.serverChallenge.toString('hex')}`,
    `NT-Response: ${response.ntResponse.toString('hex')}`,
    'Request-User-Session-Key: Yes',
    '.\n',
  ]
  const args = ['--helper-protocol=ntlm-server-1', ...(sid === undefined ? [] : [`--require-membership-of=${sid}`])]
  const { stdout, stderr } = await runProgram(program, args, limits, request.join('\n'))
  const field = (name: string): string | undefined => new RegExp(`^${name}: (.*)$`, 'm').exec(stdout)?.[1]

  if (field('Authenticated') === 'Yes') {
    const key = Buffer.from(field('User-Session-Key') ?? '', 'hex')
    if (key.length === 16) return key
    // A guest logon has a key of zeros, which ntlm_auth leaves out.
    throw new AuthError('ERR_GUEST_REFUSED', 'The domain accepted the logon without a session key, as for a guest')
  }
  const reason = field('Authentication-Error') ?? field('Error') ?? (stderr.trim() || 'no answer')
  const code = REFUSALS.find(([pattern]) => pattern.test(reason))?.[1]
  const nameInDoubt = code === 'ERR_BAD_CREDENTIALS' && !/WRONG_PASSWORD|password is not correct/i.test(reason)
  const details = nameInDoubt ? { nameInDoubt } : {}
  throw code
    ? new AuthError(code, `The domain refused the logon: ${reason}`, { details })
    : unavailable(`${program}: ${reason}`)
}
