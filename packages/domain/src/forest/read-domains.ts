import { parseRealm } from '@integrated-auth/protocols/addresses'
import { AuthError } from '@integrated-auth/protocols/errors'
import { decodeForestTrustInfo } from '@integrated-auth/protocols/forest-trust-info'
import { sidToString } from '@integrated-auth/protocols/sid'
import { EqualityFilter } from 'ldapts'
import type { LdapConnection } from '../ldap/connection.ts'
import { type DomainInfo, sameName } from '../ldap/domain-info.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import type { KnownDomain } from './domain-list.ts'

/** MS-ADTS 6.1.6.7.12. Outbound means that we trust the other domain. */
const Direction = { inbound: 1, outbound: 2 } as const
/** MS-ADTS 6.1.6.7.9. */
const TrustAttribute = { quarantined: 0x4, forestTransitive: 0x8, withinForest: 0x20, treatAsExternal: 0x40 } as const
/** FLAG_CR_NTDS_DOMAIN of MS-ADTS 6.1.1.2.1.1. Other partitions hold DNS zones and the like. */
const IS_DOMAIN = 0x2
const NO_SUFFIXES = { suffixes: [], excludedSuffixes: [] }

/** Our own domain, the others of its forest, and those that it trusts directly. */
export async function readDomains(
  connection: LdapConnection,
  info: DomainInfo,
): Promise<{ own: KnownDomain; others: KnownDomain[] }> {
  const [[root], [head], trusts] = await Promise.all([
    connection.search({
      base: '',
      scope: 'base',
      attributes: ['configurationNamingContext', 'rootDomainNamingContext'],
    }),
    connection.search({ base: info.baseDn, scope: 'base', attributes: ['objectSid'] }),
    searchTrusts(connection, info),
  ])
  const [sid] = head?.sids('objectSid') ?? []
  if (sid === undefined) throw new AuthError('ERR_LDAP_FAILED', `${connection.server} hides the SID of ${info.realm}`)
  const partitions = await searchDomainPartitions(connection, root?.text('configurationNamingContext') ?? '')
  const rootDn = root?.text('rootDomainNamingContext') ?? ''
  const forest = partitions.find(({ baseDn }) => sameName(baseDn, rootDn))?.realm ?? info.realm
  const own: KnownDomain = { ...info, sid, kind: 'own', forest, twoWay: true, quarantined: false, ...NO_SUFFIXES }
  const siblings = partitions.flatMap((partition): KnownDomain[] => {
    const trust = trusts.find((entry) => sameName(entry.text('trustPartner') ?? '', partition.realm))
    const sid = partition.sid ?? trust?.sids('securityIdentifier')[0]
    if (sid === undefined || partition.realm === own.realm) return []
    const quarantined = trust !== undefined && hasAttribute(trust, TrustAttribute.quarantined)
    return [{ ...own, ...partition, sid, kind: 'same forest', quarantined }]
  })
  return { own, others: [...siblings, ...trusts.flatMap(domainsBehind)] }
}

/** A forest trust is stored in the root domain alone, and serves every domain of the forest. */
export async function readForestTrusts(connection: LdapConnection, root: DomainInfo): Promise<KnownDomain[]> {
  return (await searchTrusts(connection, root)).flatMap(domainsBehind).filter(({ kind }) => kind === 'forest trust')
}

function searchTrusts(connection: LdapConnection, { baseDn }: DomainInfo): Promise<LdapEntry[]> {
  return connection.search({
    base: `CN=System,${baseDn}`,
    scope: 'one',
    filter: new EqualityFilter({ attribute: 'objectClass', value: 'trustedDomain' }),
    attributes: [
      'trustPartner',
      'flatName',
      'securityIdentifier',
      'trustDirection',
      'trustAttributes',
      'msDS-TrustForestTrustInfo',
    ],
  })
}

async function searchDomainPartitions(
  connection: LdapConnection,
  configuration: string,
): Promise<(DomainInfo & { sid: string | undefined })[]> {
  const entries = await connection.search({
    base: `CN=Partitions,${configuration}`,
    scope: 'one',
    filter: new EqualityFilter({ attribute: 'objectClass', value: 'crossRef' }),
    attributes: ['nCName', 'dnsRoot', 'nETBIOSName', 'systemFlags'],
    extendedDn: true,
  })
  return entries.flatMap((entry) => {
    const realm = parseRealm(entry.text('dnsRoot') ?? '')
    if (realm === undefined || !(Number(entry.text('systemFlags')) & IS_DOMAIN)) return []
    const extended = entry.text('nCName') ?? ''
    const hex = /<SID=([\da-f]+)>/i.exec(extended)?.[1]
    const sid = hex && sidToString(Buffer.from(hex, 'hex'))
    return { realm, name: entry.text('nETBIOSName') ?? realm, baseDn: extended.replace(/^(<[^>]*>;)*/, ''), sid }
  })
}

/** The domains whose users can come to us over this trust. A trust with a plain Kerberos realm has no SID. */
function domainsBehind(trust: LdapEntry): KnownDomain[] {
  const direction = Number(trust.text('trustDirection'))
  const forest = parseRealm(trust.text('trustPartner') ?? '')
  const [sid] = trust.sids('securityIdentifier')
  if (!forest || !sid || !(direction & Direction.outbound) || hasAttribute(trust, TrustAttribute.withinForest))
    return []
  const isForest = hasAttribute(trust, TrustAttribute.forestTransitive)
  const [stored] = isForest ? trust.values('msDS-TrustForestTrustInfo') : []
  const info = stored && decodeForestTrustInfo(stored)
  const domains = info?.domains ?? [{ sid, dnsName: forest, netbiosName: trust.text('flatName') }]
  const quarantined = hasAttribute(trust, TrustAttribute.quarantined)
  const upper = (names: string[] = []): string[] => names.map((name) => name.toUpperCase())
  return domains.flatMap(({ sid, dnsName, netbiosName }): KnownDomain[] => {
    const realm = parseRealm(dnsName)
    if (realm === undefined) return []
    const suffixes = { suffixes: upper(info?.suffixes), excludedSuffixes: upper(info?.excludedSuffixes) }
    return [
      {
        realm,
        name: netbiosName ?? realm,
        baseDn: `DC=${realm.toLowerCase().replaceAll('.', ',DC=')}`,
        sid,
        kind: isForest ? 'forest trust' : 'external trust',
        forest,
        twoWay: (direction & Direction.inbound) !== 0,
        quarantined: !isForest || quarantined,
        sidHistory: !quarantined && (!isForest || hasAttribute(trust, TrustAttribute.treatAsExternal)),
        ...(realm === forest ? suffixes : NO_SUFFIXES),
      },
    ]
  })
}

function hasAttribute(trust: LdapEntry, bit: number): boolean {
  return (Number(trust.text('trustAttributes')) & bit) !== 0
}
