import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { formatPrincipal, type Principal } from '@integrated-auth/protocols/kerberos'
import { Enctype } from '@integrated-auth/protocols/kerberos-crypto'
import type { KeytabKey } from '../../keytab/index.ts'
import type { AcceptorSettings, ServiceName } from './options.ts'

/**
 * The keys in one version of a keytab that may decrypt tickets. A ticket's service name is not authenticated, so it
 * only selects among these. Another service's tickets are refused because its key is never tried.
 */
export class ServiceKeys {
  readonly all: readonly KeytabKey[]
  /** The accepted service principals, for messages. */
  readonly names: string[] = []
  readonly #settings: AcceptorSettings
  readonly #principals: Pick<Principal, 'components' | 'realm'>[] = []
  readonly #byName = new Map<string, KeytabKey[]>()
  /** Set when the account's keys stand for whichever HTTP names the account has. */
  readonly #anyHost: KeytabKey[] | undefined

  constructor(all: readonly KeytabKey[], settings: AcceptorSettings) {
    this.all = all
    this.#settings = settings
    const account = accountKeys(all)
    if (settings.services !== undefined) {
      for (const name of settings.services) this.#addService(name, account)
    } else if (all.some(isHttp)) {
      for (const key of all.filter(isHttp)) this.#add(key, key)
    } else if (account[0] !== undefined) {
      for (const key of account) this.#add(key, key)
      this.#anyHost = account
      this.names.push(`HTTP/*@${account[0].realm}`)
    }
  }

  /** Letter case is ignored, as Active Directory ignores it and repeats whatever the client asked for. */
  find(service: Principal): readonly KeytabKey[] | undefined {
    const keys = this.#byName.get(formatPrincipal(service).toLowerCase())
    if (keys !== undefined || !isHttp(service)) return keys
    return this.#anyHost?.[0]?.realm.toLowerCase() === service.realm.toLowerCase() ? this.#anyHost : undefined
  }

  /** The names by which to ask a KDC for a ticket that these keys open. Of several realms, the first is ours. */
  ownNames(): { realm: string; services: string[] } {
    const realm = this.#principals[0]?.realm
    if (realm === undefined) throw new AuthError('ERR_KEYTAB_NO_USABLE_KEY', 'The keytab has no key for this service')
    const own = this.#principals.filter((principal) => principal.realm === realm)
    return { realm, services: own.map(({ components }) => components.join('/')) }
  }

  /** The keytab's one account, whose keys would serve this name if `servicePrincipals` listed it. */
  accountFor(service: Principal): string | undefined {
    const [key] = accountKeys(this.all)
    return isHttp(service) && key?.realm.toLowerCase() === service.realm.toLowerCase() ? key.components[0] : undefined
  }

  /** Throws for a keytab with which a configured service, or every service, would refuse all its users. */
  assertUsable(): void {
    const held = [...new Set(this.all.map((key) => key.principal))].join(', ')
    const account = accountKeys(this.all)
    for (const name of this.#settings.services ?? []) {
      if (keysFor(name, this.all, account).length === 0) {
        throw configError(`kerberos.servicePrincipals has ${name.typed}, but the keytab holds only ${held}`)
      }
    }
    if (this.#byName.size === 0) {
      throw configError(
        `The keytab holds neither an HTTP/ principal nor the keys of a single account, but ${held}. Export it for HTTP/host, or set kerberos.servicePrincipals`,
      )
    }
    if (!this.#settings.allowRc4 && [...this.#byName.values()].flat().every((key) => key.enctype === Enctype.rc4)) {
      throw configError(
        `The keytab holds only RC4 keys for ${this.names.join(', ')}. Export it with AES keys, or set kerberos.allowRc4`,
      )
    }
  }

  #addService(name: ServiceName, account: KeytabKey[]): void {
    for (const key of keysFor(name, this.all, account)) {
      const components = key.components.length === 2 ? key.components : [name.service.toUpperCase(), name.host]
      this.#add({ components, realm: key.realm }, key)
    }
  }

  #add(principal: Pick<Principal, 'components' | 'realm'>, key: KeytabKey): void {
    const name = formatPrincipal(principal)
    const keys = this.#byName.get(name.toLowerCase()) ?? []
    if (keys.length === 0) {
      this.names.push(name)
      this.#principals.push(principal)
    }
    if (!keys.includes(key)) keys.push(key)
    this.#byName.set(name.toLowerCase(), keys)
  }
}

function isHttp({ components }: Pick<Principal, 'components'>): boolean {
  return components.length === 2 && components[0]?.toUpperCase() === 'HTTP'
}

/**
 * Active Directory encrypts tickets for all the names of an account with that account's keys. With several accounts
 * none is chosen: the owner of any of them could make tickets for anybody.
 */
function accountKeys(all: readonly KeytabKey[]): KeytabKey[] {
  const keys = all.filter((key) => key.components.length === 1)
  return new Set(keys.map((key) => key.principal.toLowerCase())).size === 1 ? keys : []
}

function keysFor({ service, host, realm }: ServiceName, all: readonly KeytabKey[], account: KeytabKey[]): KeytabKey[] {
  const inRealm = (key: KeytabKey): boolean => realm === undefined || key.realm.toLowerCase() === realm
  const own = all.filter(
    (key) =>
      key.components.length === 2 && key.components.join('/').toLowerCase() === `${service}/${host}` && inRealm(key),
  )
  return own.length > 0 ? own : account.filter(inRealm)
}
