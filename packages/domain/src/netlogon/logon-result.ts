import type { Account, NtlmVerdict } from '@integrated-auth/core/contracts'
import { parseRealm } from '@integrated-auth/protocols/addresses'
import { AuthError } from '@integrated-auth/protocols/errors'
import { type LogonReply, logonError } from '@integrated-auth/protocols/netlogon'
import { accountKind, isGuest, type ValidationInfo } from '@integrated-auth/protocols/validation-info'
import type { NetlogonSettings } from './options.ts'

type OwnDomain = Pick<NetlogonSettings, 'domain' | 'realm'>

/** The account that the domain controller confirmed. Nothing that the client typed goes into it. */
export function logonResult({ status, info }: LogonReply, ours: OwnDomain): NtlmVerdict {
  if (info === undefined) throw logonError(status)
  if (isGuest(info)) throw new AuthError('ERR_GUEST_REFUSED', 'The domain controller signed the user in as a guest')
  if (info.name === '' || info.domain === '') throw unusable('did not name the account and its domain')
  // Anyone could compute a MIC under a key of zeros.
  if (info.sessionKey.every((byte) => byte === 0)) throw unusable('gave no session key')
  const account: Account = {
    name: info.name,
    realm: realmOf(info, ours),
    domain: info.domain,
    sid: info.sid,
    kind: accountKind(info),
    groupSids: info.groupSids,
  }
  if (info.upn !== '') account.upn = info.upn
  if (info.fullName !== '') account.displayName = info.fullName
  return { account, sessionBaseKey: Buffer.from(info.sessionKey) }
}

/** A user of a trusted domain must never get our realm: that would be the principal of our user of the same name. */
function realmOf(info: ValidationInfo, ours: OwnDomain): string {
  const domain = info.domain.toUpperCase()
  const realm = parseRealm(info.dnsDomain) ?? ''
  if (domain === ours.domain) return realm || ours.realm
  if (ours.domain === undefined && realm !== '') return realm
  if ((realm || domain) !== ours.realm) return realm || domain
  throw new AuthError(
    'ERR_NETLOGON_REFUSED',
    `A user of ${domain} came with the realm of ${ours.domain ?? ours.realm}`,
    {
      remedy: `If ${domain} is the NetBIOS name of ${ours.realm}, give it to netlogon() as \`domain\`.`,
    },
  )
}

function unusable(problem: string): AuthError {
  return new AuthError('ERR_NETLOGON_REFUSED', `The domain controller accepted the logon but ${problem}`)
}
