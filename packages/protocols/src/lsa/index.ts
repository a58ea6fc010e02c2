import { NdrReader, NdrWriter } from '../ndr/index.ts'
import { syntaxId } from '../rpc/index.ts'

export const LSA: Buffer = syntaxId('12345778-1234-abcd-ef00-0123456789ab', 0)
/** The two lookups that a computer may make over its secure channel. */
export const LsaOpnum = { lookupSids3: 76, lookupNames4: 77 } as const
/** SID_NAME_USE of MS-LSAT 2.2.13. An alias is a domain-local group. */
export const SidType = { user: 1, group: 2, alias: 4, computer: 9 } as const

export interface LookupReply<T> {
  /** Zero also when some or all were not found. */
  status: number
  /** In the order of the request, with undefined for what is no account or group. Empty unless the status is zero. */
  results: ((T & { type: number }) | undefined)[]
}

/** MS-LSAT 2.2.16: the controller also asks the domains that it trusts. */
const LOOKUP_WKSTA = 1
const CLIENT_REVISION = 2
const SOME_NOT_MAPPED = 0x107
const NONE_MAPPED = 0xc000_0073
const ACCOUNT_TYPES: readonly number[] = Object.values(SidType)

/** LsarLookupNames4 (MS-LSAT 3.1.4.5) */
export function encodeLookupNames(names: readonly string[]): Buffer {
  const writer = new NdrWriter().u32(names.length).u32(names.length)
  for (const name of names) writer.stringHeader(name)
  for (const name of names) writer.stringBody(name)
  return finishRequest(writer)
}

/** LsarLookupSids3 (MS-LSAT 3.1.4.9) */
export function encodeLookupSids(sids: readonly string[]): Buffer {
  const writer = new NdrWriter().u32(sids.length).pointer().u32(sids.length)
  for (const _ of sids) writer.pointer()
  for (const sid of sids) writer.sid(sid)
  return finishRequest(writer)
}

export function decodeLookupNamesReply(stub: Buffer): LookupReply<{ sid: string }> {
  return decodeReply(stub, 'LsarLookupNames4', (reader) => {
    const [type, hasSid] = [reader.u16(), reader.pointer()]
    reader.skip(8) // DomainIndex, Flags
    return () => (hasSid ? { type, sid: reader.sid() } : undefined)
  })
}

/** The names come without their domain. */
export function decodeLookupSidsReply(stub: Buffer): LookupReply<{ name: string }> {
  return decodeReply(stub, 'LsarLookupSids3', (reader) => {
    const [type, header] = [reader.u16(), reader.stringHeader()]
    reader.skip(8) // DomainIndex, Flags
    return () => ({ type, name: reader.stringBody(header) })
  })
}

/** An empty list for the results, then LookupLevel, MappedCount, LookupOptions and ClientRevision. */
function finishRequest(writer: NdrWriter): Buffer {
  return writer.u32(0).pointer(false).u16(LOOKUP_WKSTA).u32(0).u32(0).u32(CLIENT_REVISION).finish()
}

/** `readItem` reads an element's fixed part, and returns what reads the rest, which follows the whole array. */
function decodeReply<T>(
  stub: Buffer,
  call: string,
  readItem: (reader: NdrReader) => () => (T & { type: number }) | undefined,
): LookupReply<T> {
  const reader = new NdrReader(stub, `The reply to ${call}`)
  if (stub.length < 4) reader.fail('is cut short')
  const status = stub.readUInt32LE(stub.length - 4)
  if (status === NONE_MAPPED) return { status: 0, results: [] }
  if (status !== 0 && status !== SOME_NOT_MAPPED) return { status, results: [] }
  if (reader.pointer()) skipDomains(reader)
  const [count, present] = [reader.u32(), reader.pointer()]
  const items = readArray(reader, present ? count : undefined, 16, () => readItem(reader))
  reader.u32() // MappedCount
  if (reader.remaining !== 4) reader.fail('has a wrong length')
  return { status: 0, results: items.map((item) => (item && ACCOUNT_TYPES.includes(item.type) ? item : undefined)) }
}

/** LSAPR_REFERENCED_DOMAIN_LIST (MS-LSAT 2.2.12). A SID says by itself which domain it is from. */
function skipDomains(reader: NdrReader): void {
  const [count, present] = [reader.u32(), reader.pointer()]
  reader.u32() // MaxEntries
  readArray(reader, present ? count : undefined, 12, () => {
    const [name, hasSid] = [reader.stringHeader(), reader.pointer()]
    return () => [reader.stringBody(name), hasSid && reader.sid()]
  })
}

function readArray<T>(reader: NdrReader, count: number | undefined, itemSize: number, readItem: () => () => T): T[] {
  if (count === undefined) return []
  reader.conformance(count, itemSize)
  return Array.from({ length: count }, readItem).map((readRest) => readRest())
}
