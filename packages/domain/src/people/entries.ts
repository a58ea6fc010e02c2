import type { Group, Person } from '@integrated-auth/core/contracts'
import type { ObjectKey } from '@integrated-auth/core/people'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import { EqualityFilter, ExtensibleFilter, type Filter } from 'ldapts'
import { accountState, STATE_ATTRIBUTES } from '../ldap/account-state.ts'
import { ACCOUNT_ATTRIBUTES, SAM_USER_OBJECT } from '../ldap/accounts.ts'
import type { DomainInfo } from '../ldap/domain-info.ts'
import type { LdapEntry } from '../ldap/entry.ts'
import { GroupType, isOfType } from '../ldap/group-type.ts'
import { attributeValues, ldapNames, type SchemaAttribute } from '../ldap/schema.ts'

/** MS-ADTS 3.1.1.3.4.4.1. */
const BITWISE_AND = '1.2.840.113556.1.4.803'

export const IS_PERSON: Filter = equals('sAMAccountType', SAM_USER_OBJECT)
export const IS_GROUP: Filter = equals('objectClass', 'group')
export const GROUP_ATTRIBUTES: readonly string[] = ['sAMAccountName', 'objectSid', 'groupType']

export function equals(attribute: string, value: string): Filter {
  return new EqualityFilter({ attribute, value })
}

export function hasBit(matchType: string, bit: number): Filter {
  return new ExtensibleFilter({ matchType, rule: BITWISE_AND, value: String(bit) })
}

export function personAttributes(chosen: readonly SchemaAttribute[]): string[] {
  return [...ACCOUNT_ATTRIBUTES, ...STATE_ATTRIBUTES, ...ldapNames(chosen)]
}

export function sidOf(entry: LdapEntry): string {
  return entry.sids('objectSid')[0] ?? ''
}

export function toPerson(entry: LdapEntry, domain: DomainInfo, chosen: readonly SchemaAttribute[]): Person {
  const [name = '', displayName, email] = ['sAMAccountName', 'displayName', 'mail'].map((one) => entry.text(one))
  const { disabled = false, expiresAt = Number.POSITIVE_INFINITY } = accountState(entry)
  return {
    sid: sidOf(entry),
    name,
    domain: domain.name,
    realm: domain.realm,
    principal: `${name}@${domain.realm}`,
    ...(displayName && { displayName }),
    ...(email && { email }),
    disabled: disabled || expiresAt <= Date.now(),
    attributes: attributeValues(entry, chosen),
  }
}

export function toGroup(entry: LdapEntry, { name: domain, realm }: DomainInfo): Group {
  const name = entry.text('sAMAccountName') ?? ''
  return { sid: sidOf(entry), name, domain, realm, distribution: !isOfType(entry, GroupType.security) }
}

/** What a value of `member` or `manager` points to. Another forest's account has a placeholder, named for its SID. */
export function linkTarget(dn: string): Extract<ObjectKey, { sid: string } | { dn: string }> {
  const sid = normalizeSid(/^CN=(S-[\d-]+),CN=ForeignSecurityPrincipals,DC=/i.exec(dn)?.[1] ?? '')
  return sid === undefined ? { dn } : { sid }
}
