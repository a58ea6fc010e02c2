import type { DirectoryEntry, Identity, Trusts } from '../contracts/index.ts'
import { digest } from '../digest.ts'
import { groupChanges, withSidHistory } from './groups.ts'
import type { Roles } from './roles.ts'

interface AccountChange {
  what: string
  details?: Record<string, unknown>
}

/** Tells whether the directory has changed in a way that a session depends on. */
export class AccountChanges {
  /** Whether a role function or `onSignIn` exists. Those may depend on anything that the directory says. */
  readonly hasCustomRules: boolean
  readonly #roles: Roles
  readonly #hasHook: boolean
  readonly #trusts: Trusts | undefined

  constructor(roles: Roles, hasHook: boolean, trusts?: Trusts) {
    this.#trusts = trusts
    this.#roles = roles
    this.#hasHook = hasHook
    this.hasCustomRules = hasHook || roles.hasFunctions
  }

  /** Until the names in `roles` have SIDs, a group that was gained may yet turn out to matter. */
  get knowsRoles(): boolean {
    return this.#roles.isResolved
  }

  /** Kept with a session, since `onSignIn` may replace these values in its identity. */
  hashAttributes({ upn, email, displayName, attributes }: DirectoryEntry): string {
    const details = this.hasCustomRules ? [upn, email, displayName, sortedAttributes(attributes)] : [upn, email]
    return digest(JSON.stringify(details)).slice(0, 11)
  }

  /** What has changed since the sign-in, if anything. `attributesHash` is what `hashAttributes()` gave then. */
  since(identity: Identity, attributesHash: string | undefined, entry: DirectoryEntry): AccountChange | undefined {
    if (isRenamed(identity, entry)) return { what: 'name', details: { name: entry.name } }
    if (
      attributesHash === undefined
        ? this.#attributesDiffer(identity, entry)
        : attributesHash !== this.hashAttributes(entry)
    ) {
      return { what: 'attributes' }
    }
    return entry.groupSids && this.groupsSince(identity, withSidHistory(identity, entry.groupSids, this.#trusts))
  }

  groupsSince(identity: Identity, groupSids: readonly string[]): AccountChange | undefined {
    const { lost, gained } = groupChanges(identity.groupSids, groupSids)
    if (lost.length === 0 && !gained.some((sid) => this.hasCustomRules || this.#roles.mentions(sid))) return undefined
    return { what: 'groups', details: { lost: lost.slice(0, 20), gained: gained.slice(0, 20) } }
  }

  /** For a session that has no hash, such as one from before version 0.3.0. */
  #attributesDiffer(identity: Identity, entry: DirectoryEntry): boolean {
    if (!this.hasCustomRules || this.#hasHook) return false
    return JSON.stringify(sortedAttributes(identity.attributes)) !== JSON.stringify(sortedAttributes(entry.attributes))
  }
}

/** Whether the entry is of this very account, and has another name. A change of letter case is no rename. */
export function isRenamed(
  account: { name: string; sid?: string },
  { name, sid = account.sid }: Pick<DirectoryEntry, 'name' | 'sid'>,
): boolean {
  if (name === undefined || name === account.name || account.sid === undefined || sid !== account.sid) return false
  return name.toUpperCase() !== account.name.toUpperCase()
}

/** Controllers list an attribute's values in any order. */
function sortedAttributes(attributes: Identity['attributes'] = {}): string[] {
  return Object.entries(attributes)
    .map(([name, value]) => JSON.stringify([name, Array.isArray(value) ? value.toSorted() : value]))
    .sort()
}
