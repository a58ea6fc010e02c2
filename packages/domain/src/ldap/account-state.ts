import type { DirectoryEntry } from '@integrated-auth/core/contracts'
import { FILETIME_EPOCH } from '@integrated-auth/protocols/filetime'
import { AndFilter, type Filter, GreaterThanEqualsFilter, LessThanEqualsFilter } from 'ldapts'
import type { LdapEntry } from './entry.ts'

export const STATE_ATTRIBUTES: readonly string[] = ['userAccountControl', 'accountExpires']
export const NAMING_ATTRIBUTES: readonly string[] = ['whenCreated', 'replPropertyMetaData']

/** MS-ADTS 2.2.16. */
export const ACCOUNT_DISABLED = 0x2
/** A count of 100 ns that is 0, or this high, means never (MS-ADA1 2.1). */
const NEVER = 2 ** 62

/** The attribute's number in replication data. */
const SAM_ACCOUNT_NAME = 0x0009_00dd
const METADATA_HEADER = 16
const METADATA_ITEM = 48

/** What the server hides is left out. */
export function accountState(entry: LdapEntry): Pick<DirectoryEntry, 'disabled' | 'expiresAt' | 'namedAt'> {
  const control = entry.text('userAccountControl')
  const expires = Number(entry.text('accountExpires'))
  const namedAt = Math.max(createdAt(entry), renamedAt(entry))
  return {
    ...(control !== undefined && { disabled: (Number(control) & ACCOUNT_DISABLED) !== 0 }),
    ...(expires > 0 && expires < NEVER && { expiresAt: Math.round(expires / 10_000) - FILETIME_EPOCH }),
    ...(namedAt > 0 && { namedAt }),
  }
}

/** Matches the accounts that had expired at `time`. */
export function expiredBy(time: number): Filter {
  const attribute = 'accountExpires'
  const value = String(BigInt(time + FILETIME_EPOCH) * 10_000n)
  return new AndFilter({
    filters: [new GreaterThanEqualsFilter({ attribute, value: '1' }), new LessThanEqualsFilter({ attribute, value })],
  })
}

function createdAt(entry: LdapEntry): number {
  const time = entry.text('whenCreated')?.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d).*/, '$1-$2-$3T$4:$5:$6Z')
  return Date.parse(time ?? '') || 0
}

/** Each item of the replication data has an attribute's number, its version, and the second of its last change. */
function renamedAt(entry: LdapEntry): number {
  const [data = Buffer.alloc(0)] = entry.values('replPropertyMetaData')
  for (let at = METADATA_HEADER; at + METADATA_ITEM <= data.length; at += METADATA_ITEM) {
    if (data.readUInt32LE(at) === SAM_ACCOUNT_NAME) {
      return Number(data.readBigUInt64LE(at + 8)) * 1000 - FILETIME_EPOCH
    }
  }
  return 0
}
