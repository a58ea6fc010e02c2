import { toFileTime } from '../filetime/index.ts'
import { NdrWriter, writeSerializedType } from '../ndr/index.ts'
import { LOGON_EXTRA_SIDS, LOGON_RESOURCE_GROUPS } from './info.ts'

export interface KerbValidationInput {
  name: string
  fullName?: string
  /** NetBIOS name of the domain. */
  domain: string
  domainSid: string
  /** Zero makes the first extra SID the user's. */
  userRid: number
  /** Default: 513, Domain Users. */
  primaryGroupRid?: number
  groupRids?: readonly number[]
  extraSids?: readonly string[]
  resourceGroups?: { domainSid: string; rids: readonly number[] }
  userFlags?: number
  /** Default: USER_NORMAL_ACCOUNT. */
  accountControl?: number
  /** Epoch milliseconds. */
  logonTime?: number
}

/** Mandatory, enabled by default and enabled (MS-PAC 2.2.1). */
const GROUP_ATTRIBUTES = 0x7
const RESOURCE_GROUP_ATTRIBUTES = 0x20000007
const NEVER = 0x7fffffffffffffffn

/** Encodes the logon information buffer of a PAC (MS-PAC 2.5), with its type-serialization header. */
export function encodeKerbValidationInfo(input: KerbValidationInput): Buffer {
  const { groupRids = [], extraSids = [], resourceGroups } = input
  const resourceRids = resourceGroups?.rids ?? []
  const userStrings = [input.name, input.fullName ?? '', '', '', '', '']
  const logonStrings = ['', input.domain]
  const flags = (extraSids.length > 0 ? LOGON_EXTRA_SIDS : 0) | (resourceGroups ? LOGON_RESOURCE_GROUPS : 0)
  const logonTime = toFileTime(input.logonTime ?? 0)

  const writer = new NdrWriter(1024).pointer()
  for (const time of [logonTime, NEVER, NEVER, 0n, 0n, NEVER]) {
    writer.u32(Number(time & 0xffffffffn)).u32(Number(time >> 32n))
  }
  for (const text of userStrings) writer.stringHeader(text)
  writer.zeros(4) // LogonCount, BadPasswordCount
  writer.u32(input.userRid).u32(input.primaryGroupRid ?? 513)
  writer.u32(groupRids.length).pointer(groupRids.length > 0)
  writer.u32(((input.userFlags ?? 0) | flags) >>> 0).zeros(16)
  for (const text of logonStrings) writer.stringHeader(text)
  writer.pointer().zeros(8)
  writer.u32(input.accountControl ?? 0x10).zeros(28)
  writer.u32(extraSids.length).pointer(extraSids.length > 0)
  writer.pointer(resourceGroups !== undefined)
  writer.u32(resourceRids.length).pointer(resourceRids.length > 0)

  for (const text of userStrings) writer.stringBody(text)
  writeRids(writer, groupRids, GROUP_ATTRIBUTES)
  for (const text of logonStrings) writer.stringBody(text)
  writer.sid(input.domainSid)
  if (extraSids.length > 0) writer.u32(extraSids.length)
  for (const _ of extraSids) writer.pointer().u32(GROUP_ATTRIBUTES)
  for (const sid of extraSids) writer.sid(sid)
  if (resourceGroups) writer.sid(resourceGroups.domainSid)
  writeRids(writer, resourceRids, RESOURCE_GROUP_ATTRIBUTES)
  return writeSerializedType(writer)
}

function writeRids(writer: NdrWriter, rids: readonly number[], attributes: number): void {
  if (rids.length > 0) writer.u32(rids.length)
  for (const rid of rids) writer.u32(rid).u32(attributes)
}
