import { NdrReader } from '../ndr/index.ts'
import { sidToString } from '../sid/index.ts'

/** What a trusted forest claims, less what our administrators or a conflict have disabled. */
export interface ForestTrustInfo {
  /** DNS and UPN suffixes, each with the names below it. */
  suffixes: string[]
  excludedSuffixes: string[]
  domains: { sid: string; dnsName: string; netbiosName: string | undefined }[]
}

const RecordType = { topLevelName: 0, excludedName: 1, domain: 2 } as const
const Disabled = { name: 0xffff, sid: 0x3, netbiosName: 0xc } as const

/** The attribute msDS-TrustForestTrustInfo (MS-ADTS 6.1.6.9.3.1). */
export function decodeForestTrustInfo(data: Buffer): ForestTrustInfo {
  const what = 'The information about a trusted forest'
  const reader = new NdrReader(data, what)
  if (unaligned32(reader) !== 1) reader.fail('has an unknown version')
  const info: ForestTrustInfo = { suffixes: [], excludedSuffixes: [], domains: [] }
  for (let count = unaligned32(reader); count > 0; count--) {
    const record = new NdrReader(counted(reader), what)
    const flags = unaligned32(record)
    record.skip(8) // Timestamp
    const type = record.u8()
    if (type === RecordType.domain) {
      const [sid, dnsName, netbiosName] = [counted(record), counted(record).toString(), counted(record).toString()]
      if (flags & Disabled.sid) continue
      const enabledName = flags & Disabled.netbiosName ? undefined : netbiosName
      info.domains.push({ sid: sidToString(sid), dnsName, netbiosName: enabledName })
    } else if (type <= RecordType.excludedName && !(flags & Disabled.name)) {
      info[type === RecordType.topLevelName ? 'suffixes' : 'excludedSuffixes'].push(counted(record).toString())
    }
  }
  return info
}

function unaligned32(reader: NdrReader): number {
  return reader.bytes(4).readUInt32LE()
}

function counted(reader: NdrReader): Buffer {
  return reader.bytes(unaligned32(reader))
}
