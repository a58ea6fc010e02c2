import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, requiredText } from '@integrated-auth/protocols/options'
import { parseAccount } from '../names.ts'
import type { KdcCredentials } from '../options.ts'
import { AccountLogon } from './account-logon.ts'
import { CacheFile } from './cache-file.ts'
import { checkPassword, keytabAccount, keytabSecrets, passwordSecrets, readKeys } from './secrets.ts'

/** `credentials.password` is read at each logon, so its owner may replace it. */
export function openCredentials(
  credentials: KdcCredentials,
  realm: string | undefined,
  clock: () => number,
): AccountLogon | CacheFile {
  if (typeof credentials !== 'object' || credentials === null) throw configError('credentials must be an object')
  if ('cache' in credentials) {
    checkOptions('credentials with a cache', credentials, ['cache'])
    return new CacheFile(credentials.cache === true || requiredText('cache', credentials.cache))
  }
  if ('keytab' in credentials) {
    checkOptions('credentials with a keytab', credentials, ['username', 'keytab'])
    const { username, keytab } = credentials
    const source = keytab instanceof Uint8Array ? readKeys(keytab) : keytab
    if (typeof source !== 'function' && !Array.isArray(source)) throw configError('keytab must be bytes or keys')
    const keys = typeof source === 'function' ? source : () => source
    const first = keytabAccount(keys(), realm)
    const account =
      username === undefined ? first : parseAccount(requiredText('username', username), first.principal.realm)
    return new AccountLogon(account, () => keytabSecrets(keys(), account.principal), clock)
  }
  checkOptions('credentials', credentials, ['username', 'password'])
  if (typeof credentials.password !== 'function') checkPassword(credentials.password)
  return new AccountLogon(
    parseAccount(requiredText('username', credentials.username), realm),
    async () =>
      passwordSecrets(typeof credentials.password === 'function' ? await credentials.password() : credentials.password),
    clock,
  )
}
