import { openKeytab } from '@integrated-auth/core/keytab'
import type { DomainConnection } from '../connection/index.ts'
import type { AppAccount } from './account.ts'

/** An account given by its keytab, which is followed if it is a file. */
export function keytabAccount(
  domain: DomainConnection,
  source: string | Uint8Array,
  username: string | undefined,
): AppAccount {
  const keytab = openKeytab(source, { log: domain.log, clock: Date.now })
  const name = username ?? keytab.keys.find(({ components }) => components.length === 1)?.components[0]
  const connection = domain.withAccount({ ownAccount: true, credentials: { username, keytab: () => keytab.keys } })
  try {
    // Fails now if the keytab has no key for the realm.
    connection.kdc()
  } catch (error) {
    void keytab.close()
    throw error
  }
  const remedy = name
    ? 'Check `account` of activeDirectory(), and that the keytab was made after the last change of its password.'
    : 'The keytab names only services. Give activeDirectory() their `account`, such as svc-app or APP1$.'
  return Object.assign(keytab, { name: name ?? keytab.keys[0]?.components.join('/') ?? '', connection, remedy })
}
