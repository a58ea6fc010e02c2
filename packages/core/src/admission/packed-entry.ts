import type { DirectoryEntry } from '../contracts/index.ts'

/** Null means deleted. Undefined means that there is no entry: the account's domain cannot be read, or was not read yet. */
export type KnownEntry = DirectoryEntry | null | undefined

const FIELDS = [
  'name',
  'domain',
  'upn',
  'displayName',
  'email',
  'disabled',
  'expiresAt',
  'namedAt',
  'attributes',
  'kind',
] as const
const RID = /^(0|[1-9]\d{0,9})$/

/** An entry as one short string, which no caller can change. What follows from `ownSid` is left out. */
export function packEntry(entry: KnownEntry, ownSid = ''): string {
  if (!entry) return entry === null ? 'null' : ''
  const sid = entry.sid === ownSid ? true : entry.sid
  const groups = entry.groupSids && packSids(entry.groupSids, prefixOf(ownSid))
  // The copy is one flat string. JSON.stringify gives a chain of pieces, which takes more memory.
  return Buffer.from(JSON.stringify([sid, groups, ...FIELDS.map((field) => entry[field])])).toString()
}

export function unpackEntry(packed: string, ownSid = ''): KnownEntry {
  if (packed === '' || packed === 'null') return packed === '' ? undefined : null
  const [sid, groups, ...values] = JSON.parse(packed)
  const entry: DirectoryEntry = {}
  if (sid !== null) entry.sid = sid === true ? ownSid : sid
  if (groups !== null) entry.groupSids = unpackSids(groups, prefixOf(ownSid))
  for (const [index, field] of FIELDS.entries()) if (values[index] !== null) entry[field] = values[index]
  return entry
}

/** A number is a RID in the domain of the SID before it. */
function packSids(sids: readonly string[], firstPrefix: string): (string | number)[] {
  let prefix = firstPrefix
  return sids.map((sid) => {
    const rid = sid.slice(prefix.length)
    if (sid.startsWith(prefix) && RID.test(rid)) return Number(rid)
    prefix = prefixOf(sid)
    return sid
  })
}

function unpackSids(items: readonly (string | number)[], firstPrefix: string): string[] {
  let prefix = firstPrefix
  return items.map((item) => {
    if (typeof item === 'number') return prefix + item
    prefix = prefixOf(item)
    return item
  })
}

function prefixOf(sid: string): string {
  return sid.slice(0, sid.lastIndexOf('-') + 1)
}
