import type { Account, Trusts } from '../contracts/index.ts'

/** A group of a domain, and not one of the SIDs that say how someone logged on, such as S-1-18-1 (MS-DTYP 2.4.2.4). */
function isMembership(sid: string): boolean {
  return sid.startsWith('S-1-5-21-') && !sid.startsWith('S-1-5-21-0-0-0-')
}

/** The directory's groups, and those SIDs of the proof that no directory lists. */
export function currentGroups(proven: readonly string[], listed: readonly string[]): string[] {
  return [...listed, ...proven.filter((sid) => !isMembership(sid))]
}

/** What the directory lists, and the account's SIDs that it cannot speak for. */
export function withSidHistory(account: Account, listed: readonly string[], trusts?: Trusts): readonly string[] {
  const kept = trusts?.sidsBeyondDirectory(account)
  return kept === undefined ? listed : [...new Set([...listed, ...kept])]
}

export function sameGroups(held: readonly string[], listed: readonly string[]): boolean {
  const { lost, gained } = groupChanges(held, listed)
  return lost.length + gained.length === 0
}

export function groupChanges(held: readonly string[], listed: readonly string[]): { lost: string[]; gained: string[] } {
  const [before, after] = [new Set(held), new Set(listed)]
  return {
    lost: held.filter((sid) => !after.has(sid) && isMembership(sid)),
    gained: listed.filter((sid) => !before.has(sid)),
  }
}
