import { type NdrReader, readSerializedType, type StringHeader } from '../ndr/index.ts'
import type { ValidationInfo } from './info.ts'

/** KERB_VALIDATION_INFO and NETLOGON_VALIDATION_SAM_INFO4 differ only after the extra SIDs. */
type ValidationLayout = 'kerberos' | 'sam4'

const SE_GROUP_ENABLED = 0x4
const SE_GROUP_USE_FOR_DENY_ONLY = 0x10

interface ArrayHeader {
  count: number
  present: boolean
}

/** Decodes the logon information buffer of a PAC (MS-PAC 2.5), with its type-serialization header. */
export function decodeKerbValidationInfo(data: Buffer): ValidationInfo {
  const reader = readSerializedType(data, 'The logon information')
  if (!reader.pointer()) reader.fail('is empty')
  return readValidationInfo(reader, 'kerberos')
}

/** Reads the structure and its referents, and leaves `reader` just after them. */
export function readValidationInfo(reader: NdrReader, layout: ValidationLayout): ValidationInfo {
  reader.align(4)
  reader.skip(48) // Six times
  const userStrings = stringHeaders(reader, 6)
  reader.skip(4) // LogonCount, BadPasswordCount
  const userRid = reader.u32()
  const primaryRid = reader.u32()
  const groups = arrayHeader(reader)
  const userFlags = reader.u32()
  const sessionKey = reader.bytes(16)
  const logonStrings = stringHeaders(reader, 2)
  const hasDomainSid = reader.pointer()
  reader.skip(8) // LMKey
  const accountControl = reader.u32()
  reader.skip(28) // SubAuthStatus, interactive logon statistics
  const extras = arrayHeader(reader)
  const hasResourceSid = layout === 'kerberos' && reader.pointer()
  const resources = layout === 'kerberos' ? arrayHeader(reader) : { count: 0, present: false }
  const dnsStrings = stringHeaders(reader, layout === 'sam4' ? 12 : 0)

  const [name = '', fullName = ''] = stringBodies(reader, userStrings)
  const rids = readRids(reader, groups)
  const [, domain = ''] = stringBodies(reader, logonStrings)
  const domainSid = hasDomainSid ? reader.sid() : undefined
  const extraSids = readExtraSids(reader, extras)
  const resourceSid = hasResourceSid ? reader.sid() : undefined
  const resourceRids = readRids(reader, resources)
  const [dnsDomain = '', upn = ''] = stringBodies(reader, dnsStrings)

  // MS-PAC 2.5: when UserId is zero, the first extra SID is the user's.
  const sid = userRid === 0 ? extraSids.shift()?.sid : domainSid && `${domainSid}-${userRid}`
  if (sid === undefined) return reader.fail('has no SID for the user')

  const sids = new GroupSids(reader)
  // Disabled and deny-only groups first, so that a second mention cannot grant them.
  sids.addRids(domainSid, rids.denied, false)
  sids.addRids(resourceSid, resourceRids.denied, false)
  for (const extra of extraSids) if (!extra.grants) sids.addSid(extra.sid, false)
  sids.addRids(domainSid, primaryRid === 0 ? [] : [primaryRid], true)
  sids.addRids(domainSid, rids.granting, true)
  for (const extra of extraSids) sids.addSid(extra.sid, true)
  sids.addRids(resourceSid, resourceRids.granting, true)
  return { name, fullName, domain, sid, groupSids: sids.list, userFlags, accountControl, sessionKey, dnsDomain, upn }
}

/** Finds repeats by RID within each domain: hashing a thousand long strings would cost more than all the rest. */
class GroupSids {
  readonly list: string[] = []
  readonly #seen = new Map<string, Set<number>>()
  readonly #reader: NdrReader

  constructor(reader: NdrReader) {
    this.#reader = reader
  }

  addRids(domainSid: string | undefined, rids: readonly number[], grants: boolean): void {
    if (rids.length === 0) return
    const prefix = `${domainSid ?? this.#reader.fail('has groups but not the SID of their domain')}-`
    const seen = this.#seen.get(prefix) ?? new Set()
    this.#seen.set(prefix, seen)
    for (const rid of rids) {
      if (seen.size < seen.add(rid).size && grants) this.list.push(prefix + rid)
    }
  }

  addSid(sid: string, grants: boolean): void {
    const cut = sid.lastIndexOf('-')
    if (cut === 'S-1'.length) this.#reader.fail('has a group SID with no sub-authority')
    this.addRids(sid.slice(0, cut), [Number(sid.slice(cut + 1))], grants)
  }
}

function stringHeaders(reader: NdrReader, count: number): StringHeader[] {
  const headers: StringHeader[] = []
  while (headers.length < count) headers.push(reader.stringHeader())
  return headers
}

function stringBodies(reader: NdrReader, headers: StringHeader[]): string[] {
  return headers.map((header) => reader.stringBody(header))
}

function arrayHeader(reader: NdrReader): ArrayHeader {
  const count = reader.u32()
  const present = reader.pointer()
  if (count > 0 && !present) reader.fail('counts groups that it does not hold')
  return { count, present }
}

/** Windows counts a group towards access only if it is enabled, and not marked as for denying only. */
function grantsAccess(attributes: number): boolean {
  return (attributes & (SE_GROUP_ENABLED | SE_GROUP_USE_FOR_DENY_ONLY)) === SE_GROUP_ENABLED
}

/** GROUP_MEMBERSHIP entries: a RID and its attributes. */
function readRids(reader: NdrReader, { count, present }: ArrayHeader): { granting: number[]; denied: number[] } {
  const rids: { granting: number[]; denied: number[] } = { granting: [], denied: [] }
  if (!present) return rids
  reader.conformance(count, 8)
  const entries = reader.bytes(8 * count)
  for (let at = 0; at < entries.length; at += 8) {
    const list = grantsAccess(entries.readUInt32LE(at + 4)) ? rids.granting : rids.denied
    list.push(entries.readUInt32LE(at))
  }
  return rids
}

/** KERB_SID_AND_ATTRIBUTES entries: a pointer and attributes each, and then the SIDs. */
function readExtraSids(reader: NdrReader, { count, present }: ArrayHeader): { sid: string; grants: boolean }[] {
  if (!present) return []
  reader.conformance(count, 8)
  const attributes: number[] = []
  while (attributes.length < count) {
    if (!reader.pointer()) reader.fail('has an empty extra SID')
    attributes.push(reader.u32())
  }
  return attributes.map((bits) => ({ sid: reader.sid(), grants: grantsAccess(bits) }))
}
