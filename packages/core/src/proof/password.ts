import { randomBytes } from 'node:crypto'
import { PasswordQueue } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  decodeType2,
  encodeType1,
  encodeType3,
  NtlmFlag,
  ntHash,
  ntlmTimestamp,
  ntlmV2Responses,
  ntowfV2,
  readTargetInfo,
  sambaUpperCase,
  upperCaseFor,
  windowsUpperCase,
} from '@integrated-auth/protocols/ntlm'
import { type LogonName, parseLogonName, typedDomains } from '@integrated-auth/protocols/text'
import type { Directory, KerberosAcceptor, NtlmVerifier, Proof } from '../contracts/index.ts'
import { withNtlmForOtherDomains } from './foreign-password.ts'
import { challengeOf, verifiedBy } from './handshake/ntlm-challenge.ts'
import { isRelay } from './handshake/ntlm-options.ts'

/** Checks a typed password. Rejects with an AuthError if the domain refuses it. */
export interface PasswordVerifier {
  verify(username: string, password: string): Promise<Proof>
}

/** Active Directory's own limits are 256 characters for a password and 1,024 for a UPN. */
const MAX_LENGTH = 1024

/** A relay holds a connection for each check, and has no queue of its own. */
const RELAY = { maxRunning: 8, timeout: 5000 }

const TYPE1 = encodeType1({
  flags:
    NtlmFlag.UNICODE |
    NtlmFlag.REQUEST_TARGET |
    NtlmFlag.NTLM |
    NtlmFlag.ALWAYS_SIGN |
    NtlmFlag.EXTENDED_SESSION_SECURITY |
    NtlmFlag.VERSION |
    NtlmFlag.KEY_128,
})

/**
 * In order of preference: `fallback.verifier`, Kerberos, the NTLM verifier, and an LDAP bind. The bind comes last
 * because it sends the password itself, but before an NTLM relay, which would go over LDAP anyway.
 */
export function choosePasswordVerifier(
  available: { formVerifier?: NtlmVerifier; kerberos?: KerberosAcceptor; ntlm?: NtlmVerifier; directory?: Directory },
  clock: () => number,
): PasswordVerifier | undefined {
  const { formVerifier, kerberos, ntlm, directory } = available
  const byNtlm = (verifier: NtlmVerifier): PasswordVerifier => ({
    verify: (username, password) => checkByNtlm(verifier, username, password, clock()),
  })
  if (formVerifier === undefined && kerberos?.checkPassword) {
    const byKerberos = { verify: kerberos.checkPassword }
    return ntlm && directory?.trusts
      ? withNtlmForOtherDomains(byKerberos, byNtlm(ntlm), directory.trusts, clock)
      : byKerberos
  }
  const verifier = formVerifier ?? ntlm
  const bind = directory?.verifyPassword?.bind(directory)
  if (verifier !== undefined && !(isRelay(verifier) && bind)) {
    const { verify } = byNtlm(verifier)
    if (!isRelay(verifier)) return { verify }
    const queue = new PasswordQueue(RELAY.maxRunning, RELAY.timeout)
    return {
      verify: (username, password) =>
        queue.run(() => verify(username, password), typedDomains(parseLogonName(username)).join()),
    }
  }
  if (bind === undefined) return undefined
  return { verify: async (username, password) => ({ account: await bind(username, password), mechanism: 'password' }) }
}

/** Refuses what no account can have. LDAP would treat an empty password as an anonymous bind, and report success. */
export function checkPasswordSyntax(username: string, password: string): void {
  if (parseLogonName(username).user === '' || username.length > MAX_LENGTH || /\p{Cc}/u.test(username.trim())) {
    throw new AuthError('ERR_ACCOUNT_UNKNOWN', 'The user name is empty, too long or holds control characters')
  }
  if (password === '' || password.length > MAX_LENGTH || password.includes('\0')) {
    throw new AuthError('ERR_BAD_CREDENTIALS', 'The password is empty, too long or holds a NUL character')
  }
}

/**
 * Windows and Samba disagree on the capitals of some letters, and a response made with the wrong table counts as a wrong
 * password. A name that is all capitals suits both. If Samba finds no account under it, that is not counted.
 */
async function checkByNtlm(verifier: NtlmVerifier, username: string, password: string, now: number): Promise<Proof> {
  const name = parseLogonName(username)
  const forSamba = sambaUpperCase(name.user)
  // A relay's challenge is the controller's own, and tells which it is.
  if (isRelay(verifier) || forSamba === windowsUpperCase(name.user)) return logOn(verifier, name, password, now)
  return logOn(verifier, { ...name, user: windowsUpperCase(forSamba) }, password, now).catch((error: unknown) => {
    if (!(error instanceof AuthError) || error.code !== 'ERR_ACCOUNT_UNKNOWN') throw error
    return logOn(verifier, name, password, now)
  })
}

async function logOn(
  verifier: NtlmVerifier,
  { user, domain }: LogonName,
  password: string,
  now: number,
): Promise<Proof> {
  const { type2, handle = '' } = await challengeOf(verifier, TYPE1, now)
  const { serverChallenge, targetInfo: pairs = [], flags, version } = decodeType2(type2)
  // Any other verifier gets a name on which the tables disagree only once it has shown itself to be Samba.
  const upper = isRelay(verifier) ? upperCaseFor(version) : sambaUpperCase
  const { ntResponse } = ntlmV2Responses({
    responseKey: ntowfV2(ntHash(password), user, domain, upper),
    serverChallenge,
    clientChallenge: randomBytes(8),
    timestamp: readTargetInfo(pairs).timestamp ?? ntlmTimestamp(now),
    pairs,
  })
  const account = isRelay(verifier)
    ? await verifier.authenticate(
        handle,
        encodeType3({ flags, user, domain, ntResponse, lmResponse: Buffer.alloc(24) }),
      )
    : (await verifier.verify({ user, domain, workstation: verifier.target.computer, serverChallenge, ntResponse }))
        .account
  return verifiedBy(pairs, account, 'password')
}
