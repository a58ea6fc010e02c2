import { KdcClient } from '@integrated-auth/kdc'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { type Check, failed, passed, skipped } from './checklist.ts'
import { fixAccount } from './fixes.ts'
import type { DoctorAccount, DoctorSettings } from './settings.ts'

interface OwnDomain {
  realm: string
  /** NetBIOS name. */
  domain: string | undefined
  kdc: string | undefined
}

/**
 * Tries the password of a `--user` from another domain on that user's own account, and marks the user as foreign. Gives
 * no check for a user of our domain. Our account of the same name would be locked by a password that is not its own.
 */
export async function checkForeignUser(settings: DoctorSettings, { realm, domain, kdc }: OwnDomain): Promise<Check[]> {
  const { user, timeout, allowRc4, joinedFile } = settings
  if (user?.typed === undefined) return []
  const { typed, password } = user
  const named = user.realm ?? parseLogonName(typed).domain.toUpperCase()
  if (['', '.', realm, domain].includes(named.replace(/(?<=.)\.$/, ''))) return []
  const name = 'user'
  user.foreign = true
  if (kdc === undefined) return [skipped(name, 'No domain controller answers on the Kerberos port')]
  const { dnsServers } = joinedFile?.credentials ?? {}
  const credentials = { username: typed, password }
  const client = new KdcClient({ credentials, realm, servers: [kdc], dnsServers, timeout, allowRc4 })
  try {
    const home = await client.realmOf(typed)
    // A suffix that no domain knows may be the user's mail domain.
    user.foreign = home === undefined ? user.realm === undefined : home !== realm
    if (!user.foreign) return []
    const { client: principal } = await client.keyInfo()
    return [passed(name, `${principal.components.join('/')}@${principal.realm} signs in to their own domain`)]
  } catch (error) {
    return [explain(name, user, error)]
  } finally {
    client.close()
  }
}

function explain(name: string, user: DoctorAccount, error: unknown): Check {
  if (!(error instanceof AuthError) || error.status === 503) {
    user.kdcUnreachable = true
    return skipped(name, `The domain of ${user.typed} cannot be reached from here. ${messageOf(error)}`)
  }
  user.refused = true
  return failed(name, error, fixAccount(error.code, user.name))
}
