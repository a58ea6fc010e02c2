import type { AuthError, AuthErrorCode } from '@integrated-auth/protocols/errors'
import { parseLogonName } from '@integrated-auth/protocols/text'

/** Refusals that only an existing account can get. */
const EXISTING_ACCOUNT_CODES: readonly AuthErrorCode[] = [
  'ERR_BAD_CREDENTIALS',
  'ERR_ACCOUNT_DISABLED',
  'ERR_ACCOUNT_LOCKED',
  'ERR_ACCOUNT_EXPIRED',
  'ERR_ACCOUNT_RESTRICTED',
  'ERR_PASSWORD_EXPIRED',
]

/**
 * A domain controller takes many spellings for one account, so they share one count: it overlooks letter case, accents,
 * repeated spaces and characters that it cannot sort, and may overlook a domain. Punctuation makes another name.
 */
export function normalizeName(typed: string): string {
  const [name = ''] = parseLogonName(typed).user.split('@', 1)
  return name
    .normalize('NFKD')
    .toUpperCase()
    .replace(/[^\p{L}\p{Mc}\p{N} -~]|\p{Default_Ignorable_Code_Point}/gu, '')
    .replace(/ +/g, ' ')
    .trim()
}

/** A verifier that gives one answer to a wrong name and a wrong password says so with `nameInDoubt`. */
export function provesAccountExists({ code, details }: AuthError): boolean {
  return EXISTING_ACCOUNT_CODES.includes(code) && details.nameInDoubt !== true
}
