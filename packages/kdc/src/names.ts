import { readRealm } from '@integrated-auth/protocols/addresses'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { formatPrincipal, NameType, type Principal } from '@integrated-auth/protocols/kerberos'
import { requiredText } from '@integrated-auth/protocols/options'
import { parseLogonName } from '@integrated-auth/protocols/text'

/** A name as people type it, or an account's own name in its realm, which is taken as it stands. */
export type UserName = string | { name: string; realm: string; sid?: string | undefined }

export interface KerberosAccount {
  principal: Principal
  /** The name is a UPN or has a domain's short name, so the KDC may answer with the account's own (RFC 6806 6). */
  isAlias: boolean
}

/** Takes `name`, `DOMAIN\name`, `name@realm`, a UPN, or `service/host@realm`. `realm` is where to ask first. */
export function parseAccount(text: string, realm: string | undefined): KerberosAccount {
  const typed = text.normalize('NFC')
  // A slash separates a domain from a name, unless what follows it is a host or has a realm.
  const isPrincipal = /^[^\\]+\/.*[.@]/.test(typed)
  const { domain, user } = isPrincipal ? { domain: '', user: typed.trim() } : parseLogonName(typed)
  const at = user.lastIndexOf('@')
  const name = at < 0 ? user : user.slice(0, at)
  const suffix = at < 0 ? domain.replace(/^\.$/, '') : user.slice(at + 1)
  if (name === '' || /\p{Cc}/u.test(user)) {
    throw new AuthError('ERR_ACCOUNT_UNKNOWN', 'The user name is empty or holds control characters')
  }
  if (realm === undefined && at < 0 && !suffix.includes('.')) {
    throw configError('Kerberos needs the realm. Set `realm`, or write the user name as name@EXAMPLE.COM')
  }
  const first = realm ?? readRealm('realm', suffix)
  if (suffix === '' || suffix.toUpperCase() === first) {
    return { principal: plainName(name, first), isAlias: at >= 0 }
  }
  // The KDC knows which domain has the suffix or the short name (RFC 6806 5).
  return {
    principal: { nameType: NameType.enterprise, components: [`${name}@${suffix}`], realm: first },
    isAlias: true,
  }
}

export function plainName(name: string, realm: string): Principal {
  return { nameType: NameType.principal, components: name.split('/'), realm }
}

/** Takes `HTTP/host`, `HTTP/host@REALM`, or an account's name. Without a realm, `realm` is asked and may refer us on. */
export function parseService(spn: string, realm: string): Principal {
  const [name = '', own, ...rest] = requiredText('The service name', spn).split('@')
  const components = name.split('/')
  if (rest.length > 0 || components.includes('')) {
    throw configError(`${JSON.stringify(spn)} is not a service name, such as HTTP/app.example.com`)
  }
  const nameType = components.length > 1 ? NameType.serviceInstance : NameType.principal
  return { nameType, components, realm: own === undefined ? realm : readRealm('realm', own) }
}

export function ticketGrantingService(realm: string): Principal {
  return { nameType: NameType.serviceInstance, components: ['krbtgt', realm], realm }
}

/** The realm in which a ticket-granting ticket is good. Undefined for any other ticket. */
export function grantedRealm({ components }: Principal): string | undefined {
  return components.length === 2 && components[0] === 'krbtgt' ? components[1]?.toUpperCase() : undefined
}

/** Active Directory ignores letter case, and may answer in its own. */
export function sameName(a: Principal, b: Principal): boolean {
  return formatPrincipal(a).toUpperCase() === formatPrincipal(b).toUpperCase()
}

/** The salt of Active Directory's AES keys (MS-KILE 3.1.1.2). A user's keeps the letter case of the name. */
export function defaultSalt(account: string, realm: string): string {
  if (!account.endsWith('$')) return realm + account
  return `${realm}host${account.slice(0, -1).toLowerCase()}.${realm.toLowerCase()}`
}
