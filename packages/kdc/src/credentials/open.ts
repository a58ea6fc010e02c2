import { requiredText } from '@integrated-auth/protocols/options'
import { parseAccount } from '../names.ts'
import type { KdcCredentials } from '../options.ts'
import { AccountLogon } from './account-logon.ts'
import { CacheFile } from './cache-file.ts'
import { checkPassword, keytabAccount, keytabSecrets, type LogonSecret, passwordSecrets, readKeys } from './secrets.ts'

/** `credentials.password` is read at each logon, so its owner may replace it. */
export function openCredentials(
  credentials: KdcCredentials,
  realm: string | undefined,
  clock: () => number,
  ownAccount: boolean,
): AccountLogon | CacheFile {
  if ('cache' in credentials)
    return new CacheFile(credentials.cache === true || requiredText('cache', credentials.cache))
  if ('keytab' in credentials) {
    const { username, keytab } = credentials
    const source = keytab instanceof Uint8Array ? readKeys(keytab) : keytab
    const keys = typeof source === 'function' ? source : () => source
    const first = keytabAccount(keys(), realm)
    const account =
      username === undefined ? first : parseAccount(requiredText('username', username), first.principal.realm)
    return new AccountLogon(account, () => keytabSecrets(keys(), account.principal), clock, ownAccount)
  }
  if (typeof credentials.password !== 'function') checkPassword(credentials.password)
  const secrets = async (): Promise<LogonSecret[]> =>
    passwordSecrets(typeof credentials.password === 'function' ? await credentials.password() : credentials.password)
  return new AccountLogon(
    parseAccount(requiredText('username', credentials.username), realm),
    secrets,
    clock,
    ownAccount,
  )
}
