import { writeFile } from 'node:fs/promises'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import {
  type Credential,
  decodeCredentials,
  decodeKrbCred,
  encodeCredentialCache,
  formatPrincipal,
  type Principal,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import type { Account, DelegatedCredential } from '../../contracts/index.ts'
import type { CheckedAuthenticator } from './check-authenticator.ts'

const NULL_ENCTYPE = 0

/** The keys stay in a closure, where logging or serialising the credential cannot reach them. */
export function delegatedCredential(
  message: Buffer,
  checked: CheckedAuthenticator,
  account: Account,
): DelegatedCredential {
  const { client } = checked.authenticator
  const credentials = decrypt(message, checked)
  const foreign = credentials.find((credential) => !sameUser(credential.client, client))
  if (foreign !== undefined) throw invalid(`is not of ${formatPrincipal(client)}, who signed in`)
  const tgt = credentials.find(({ service }) => service.components[0] === 'krbtgt')
  if (tgt === undefined) throw invalid('holds no ticket-granting ticket')
  return Object.freeze({
    principal: `${account.name}@${account.realm}`,
    expiresAt: tgt.endTime,
    // `wx` follows no link that someone else planted at the path.
    writeCache: (path: string): Promise<void> =>
      writeFile(path, encodeCredentialCache(tgt.client, credentials), { flag: 'wx', mode: 0o600 }),
  })
}

/** RFC 4121 4.1.1 names the session key. Some clients use the subkey, or no key, since the authenticator is encrypted. */
function decrypt(message: Buffer, { sessionKey, contextKey }: CheckedAuthenticator): Credential[] {
  try {
    const { tickets, encrypted } = decodeKrbCred(message)
    const plaintext =
      encrypted.enctype === NULL_ENCTYPE
        ? encrypted.cipher
        : (sessionKey.decrypt(Usage.credential, encrypted.cipher) ??
          contextKey.decrypt(Usage.credential, encrypted.cipher))
    if (plaintext !== undefined) return decodeCredentials(plaintext, tickets)
  } catch (error) {
    throw invalid(`cannot be read. ${messageOf(error)}`, error)
  }
  throw invalid('does not decrypt')
}

function sameUser(a: Principal, b: Principal): boolean {
  return formatPrincipal(a).toLowerCase() === formatPrincipal(b).toLowerCase()
}

function invalid(problem: string, cause?: unknown): AuthError {
  return new AuthError('ERR_KRB_DELEGATION_INVALID', `The forwarded credential ${problem}`, { cause })
}
