import { parseLogonName } from '@integrated-auth/protocols/text'
import { isDomainSid } from '../domain-sids.ts'
import { type DomainInfo, isInDomain, namesDomain, sameName } from '../ldap/domain-info.ts'

/** Our own domain or one that it trusts. Every value comes from our own forest's directory. */
export interface KnownDomain extends DomainInfo {
  sid: string
  kind: 'own' | 'same forest' | 'forest trust' | 'external trust'
  /** The realm of its forest's root. For an external trust, its own. */
  forest: string
  /** Whether it trusts us too, without which our account cannot read its directory. */
  twoWay: boolean
  /** Its directory may vouch only for the SIDs of this very domain (MS-PAC 4.1.2.2). */
  quarantined: boolean
  /** Its tickets may bring SIDs from outside its forest, which its users and groups had before a migration. */
  sidHistory?: boolean
  /** The UPN suffixes of a trusted forest, in upper case. Its root has them. */
  suffixes: readonly string[]
  excludedSuffixes: readonly string[]
}

/** Tells which domain a realm, SID, distinguished name or logon name belongs to. */
export class DomainList {
  readonly own: KnownDomain
  /** Our own comes first. */
  readonly all: readonly KnownDomain[]

  /** A domain that claims the SID or a name of an earlier one is left out, or loses its short name. */
  constructor(own: KnownDomain, others: readonly KnownDomain[]) {
    const all = [own]
    for (const domain of others) {
      if (all.some((earlier) => earlier.sid === domain.sid || namesDomain(domain.realm, earlier))) continue
      all.push(all.some((earlier) => namesDomain(domain.name, earlier)) ? { ...domain, name: domain.realm } : domain)
    }
    this.own = own
    this.all = all
  }

  /** By its DNS or NetBIOS name. */
  named(name: string): KnownDomain | undefined {
    return this.all.find((domain) => namesDomain(name.replace(/(?<=\..+)\.$/, ''), domain))
  }

  /** The domain that issued the SID of an account or group. */
  ofSid(sid: string): KnownDomain | undefined {
    const prefix = sid.slice(0, sid.lastIndexOf('-'))
    return this.all.find((domain) => domain.sid === prefix)
  }

  ofDn(dn: string): KnownDomain | undefined {
    const compact = dn.trim().replace(/,\s*DC\s*=\s*/gi, ',DC=')
    return this.all.find((domain) => isInDomain({ dn: compact }, domain))
  }

  /**
   * For `DOMAIN\name`, a UPN or a bare name. A suffix counts for more than a prefix, as it does for a controller. A
   * suffix that no other domain has is ours, and a prefix that none has gives undefined.
   */
  ofName(typed: string): KnownDomain | undefined {
    const { domain, user } = parseLogonName(typed)
    const at = user.lastIndexOf('@')
    if (at < 0) return domain === '' || domain === '.' ? this.own : this.named(domain)
    const suffix = user.slice(at + 1)
    return this.named(suffix) ?? this.#ofSuffix(suffix.replace(/\.$/, '').toUpperCase()) ?? this.own
  }

  /** Every domain that may hold a UPN, the likeliest first. The domains of a forest share their suffixes. */
  ofUpn(upn: string): KnownDomain[] {
    const first = this.ofName(upn) ?? this.own
    return [first, ...this.all.filter((domain) => domain !== first && domain.forest === first.forest)]
  }

  /** Whether a ticket from `domain` could bring this SID to us (MS-PAC 4.1.2.2). */
  mayVouchFor(domain: KnownDomain, sid: string): boolean {
    if (!isDomainSid(sid)) return false
    const issuer = this.ofSid(sid)
    if (domain.quarantined) return issuer?.sid === domain.sid
    return domain.forest === this.own.forest || issuer?.forest === domain.forest
  }

  #ofSuffix(suffix: string): KnownDomain | undefined {
    const covers = (parent: string): boolean => sameName(suffix, parent) || suffix.endsWith(`.${parent}`)
    return this.all.find(({ suffixes, excludedSuffixes }) => suffixes.some(covers) && !excludedSuffixes.some(covers))
  }
}
