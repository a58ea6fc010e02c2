import type { LdapEntry } from './entry.ts'

/** The bits of groupType (MS-ADTS 2.2.12). */
export const GroupType = { builtin: 0x1, domainLocal: 0x4, security: 0x8000_0000 } as const

export function isOfType(group: LdapEntry, type: number): boolean {
  return (Number(group.text('groupType')) & type) !== 0
}
