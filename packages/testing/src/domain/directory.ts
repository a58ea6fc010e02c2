import type { Directory, DirectoryEntry, DirectoryRefinement, Logger } from '@integrated-auth/core/contracts'
import { textList } from '@integrated-auth/protocols/options'
import type { TestAccount, TestAccounts } from './accounts.ts'

export function directoryOf(
  accounts: TestAccounts,
  realm: string,
  refinement: DirectoryRefinement,
  log: Logger,
): Directory {
  const requested = textList('directory.attributes', refinement.attributes ?? [])
  return {
    realm,
    // The entry has no groups. They come from the ticket, so each call of as() can give a user different ones.
    async lookup(wanted): Promise<DirectoryEntry | undefined> {
      const isByName = wanted.sid === undefined && wanted.realm.toUpperCase() === realm
      const account = isByName ? accounts.findBy('name', wanted.name) : accounts.find(wanted.sid)
      if (account === undefined) return undefined
      const { user, email, disabled, expiresAt } = account
      const entry = {
        name: user.name,
        sid: user.sid,
        upn: user.upn,
        displayName: user.displayName,
        email,
        disabled,
        ...(expiresAt !== undefined && { expiresAt }),
      }
      return requested.length === 0 ? entry : { ...entry, attributes: chosenAttributes(account, requested) }
    },
    // Only a warning: an app's roles usually name groups that no test user is in.
    async sidOf(name): Promise<string | undefined> {
      if (/^[^\\=]+@/.test(name)) return accounts.findBy('upn', name)?.user.sid
      const sid = accounts.sidOf(name)
      if (sid !== undefined && accounts.nameOf(sid) === undefined) {
        log.warn({ group: name }, `No user of testDomain() is in ${name}. A real domain must have that group`)
      }
      return sid
    },
    namesOf: async (sids) => namesIn(accounts, sids),
  }
}

export function namesIn(accounts: TestAccounts, sids: readonly string[]): Map<string, string> {
  return new Map(sids.flatMap((sid) => [accounts.nameOf(sid) ?? []].flat().map((name) => [sid, name] as const)))
}

/** Under the names as they were asked for. */
export function chosenAttributes(
  { attributes = {} }: TestAccount,
  requested: readonly string[],
): Record<string, string | string[]> {
  const found = Object.entries(attributes).flatMap(([attribute, value]) => {
    const name = requested.find((one) => one.toLowerCase() === attribute.toLowerCase())
    return name === undefined ? [] : [[name, typeof value === 'string' ? value : [...value]]]
  })
  return Object.fromEntries(found)
}
