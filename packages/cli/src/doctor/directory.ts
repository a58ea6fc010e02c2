import { DomainConnection, readLdapOptions } from '@integrated-auth/domain'
import { AuthError } from '@integrated-auth/protocols/errors'
import { AdClient } from '../join/directory.ts'
import { type Check, failed, passed } from './checklist.ts'
import { fixAccount, registerController, startController, trustController } from './fixes.ts'
import type { DoctorAccount, DoctorSettings } from './settings.ts'

/** An account for whose key the KDC would encrypt tickets to an SPN. */
export interface SpnOwner {
  account: string
  /** The SPN as the account has it. */
  spn: string
  kvno: number | undefined
  /** msDS-SupportedEncryptionTypes, zero when unset. */
  cipherBits: number
}

export interface DirectoryFacts {
  checks: Check[]
  /** NetBIOS name. */
  domain?: string
  /** By host: the accounts that have its `HTTP/` SPN. */
  owners?: ReadonlyMap<string, SpnOwner[]>
}

interface DirectoryQuery {
  server: string
  realm: string
  account: DoctorAccount
  /** Returns the hosts to look up. `spnHostsOf` lists the hosts in an account's `HTTP/` SPNs. */
  hosts(spnHostsOf: (account: string) => Promise<string[]>): Promise<string[]>
}

export async function readDirectory(
  { server, realm, account, hosts }: DirectoryQuery,
  settings: DoctorSettings,
): Promise<DirectoryFacts> {
  const { ca, startTls, timeout } = settings
  const { name: username, password } = account
  const common = { realm, servers: [server], timeout }
  // With a credentials file the app encrypts LDAP by Kerberos, so this check does too.
  const sealed = settings.joinedFile !== undefined
  const connection = new DomainConnection(
    sealed
      ? { ...common, credentials: { username, password } }
      : readLdapOptions('doctor', { ...common, username, password, tls: { ca }, startTls }),
  )
  const session = connection.ldap()
  const trusted = sealed ? [] : [passed('LDAP TLS', `The certificate of ${server} is trusted`)]
  try {
    const domain = await session.run(async (_connection, { name }) => name)
    const ad = new AdClient(session, server, username)
    const owners = new Map<string, SpnOwner[]>()
    for (const host of await hosts((name) => httpHostsOf(ad, name))) {
      const direct = await findSpnOwners(ad, `HTTP/${host}`)
      // Without an HTTP/ name the KDC falls back on HOST/, which every joined computer has (sPNMappings).
      owners.set(host, direct.length > 0 ? direct : await findSpnOwners(ad, `HOST/${host}`))
    }
    const detail = `Signed in to ${domain} as ${username}${sealed ? ', sealed by Kerberos' : ''}`
    return { checks: [...trusted, passed('LDAP bind', detail)], domain, owners }
  } catch (error) {
    const code = error instanceof AuthError ? error.code : undefined
    if (code === 'ERR_LDAP_TLS') return { checks: [failed('LDAP TLS', error, trustController)] }
    if (code === 'ERR_DC_UNAVAILABLE' && !sealed) return { checks: [failed('LDAP TLS', error, startController)] }
    const cause = code === 'ERR_LDAP_SERVICE_ACCOUNT' ? (error as AuthError).cause : undefined
    if (cause instanceof AuthError) {
      account.refused = true
      const problem = new AuthError(cause.code, `${username} cannot sign in. ${cause.message}`)
      return { checks: [...trusted, failed('LDAP bind', problem, fixAccount(cause.code, username))] }
    }
    const fix = code === 'ERR_LDAP_WRONG_DOMAIN' ? registerController : startController
    return { checks: [...trusted, failed('LDAP bind', error, fix)] }
  } finally {
    connection.close()
  }
}

async function httpHostsOf(ad: AdClient, account: string): Promise<string[]> {
  const spns = (await ad.account(account))?.spns ?? []
  return spns.flatMap((spn) => /^HTTP\/([\w.-]+)$/i.exec(spn)?.[1]?.toLowerCase() ?? []).sort()
}

async function findSpnOwners(ad: AdClient, spn: string): Promise<SpnOwner[]> {
  const owners = await ad.spnOwners(spn)
  return owners.map(({ name, kvno, cipherBits }) => ({
    account: name,
    spn,
    kvno,
    cipherBits: Number(cipherBits[0] ?? 0),
  }))
}
