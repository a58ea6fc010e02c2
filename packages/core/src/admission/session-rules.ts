import type { Mechanism } from '../contracts/index.ts'
import { digest } from '../digest.ts'
import type { ResolvedOptions } from '../domain.ts'
import type { SessionRules } from '../session/scope.ts'

/** Stored cookies hold the hash, so the same options must always give the same one. The options have been checked. */
export function sessionRules(options: ResolvedOptions, acceptsPasswords: boolean): SessionRules {
  const { kerberos, ntlm, roles = {}, onSignIn, channelBinding, fallback, session, attributes } = options
  const offered: Record<Mechanism, unknown> = { kerberos, ntlm, password: acceptsPasswords }
  const mechanisms = (Object.keys(offered) as Mechanism[]).filter((mechanism) => offered[mechanism])
  const [realms, kerberosRealms] = [options.realms, kerberos?.realms].map(
    (list) => list && sorted(list).map((realm) => realm.replace(/\.$/, '')),
  )
  const grants = Object.entries(roles).map(([role, rule]) => [role, Array.isArray(rule) ? sorted(rule) : String(rule)])
  const rules = [
    [mechanisms, options.replacedParts],
    [realms, kerberosRealms],
    [grants.sort(), onSignIn && String(onSignIn), sorted(attributes ?? [])],
    [kerberos?.requirePac, kerberos?.allowRc4, ntlm?.allowV1, fallback?.allowHttp, session?.recheck].map(Boolean),
    [kerberos?.servicePrincipals, ntlm?.targetNames].map((names) => names && sorted(names)),
    typeof channelBinding === 'object' ? (channelBinding.mode ?? 'when-present') : (channelBinding ?? 'off'),
  ]
  return {
    hash: digest(JSON.stringify(rules)).slice(0, 11),
    mustMatch: options.secretIsShared === true,
    peopleOnly: options.accounts === 'people',
    allows: (mechanism, realm) =>
      mechanisms.includes(mechanism) &&
      realms?.includes(realm) !== false &&
      (mechanism !== 'kerberos' || kerberosRealms?.includes(realm) !== false),
  }
}

function sorted(names: readonly string[]): string[] {
  return names.map((name) => String(name).trim().toUpperCase()).sort()
}
