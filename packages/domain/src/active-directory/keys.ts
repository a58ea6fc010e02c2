import type { KeytabKey } from '@integrated-auth/core/contracts'
import { defaultSalt } from '@integrated-auth/kdc'
import { NameType } from '@integrated-auth/protocols/kerberos'
import { Enctype, stringToKey } from '@integrated-auth/protocols/kerberos-crypto'
import type { StoredCredentials, StoredPassword } from '../credentials/format.ts'

/** RC4 counts only under `kerberos.allowRc4`. */
const ENCTYPES: readonly number[] = [Enctype.aes256Sha1, Enctype.aes128Sha1, Enctype.rc4]

/** The passwords in a credentials file whose tickets are accepted at `now`. */
export function ticketPasswords(
  { realm, account, current, next, previous }: StoredCredentials,
  now: number,
): StoredPassword[] {
  // An account that was renamed gets a new salt with its next password.
  const coming = next ? [next, { ...next, salt: defaultSalt(account, realm) }] : []
  return [current, ...coming, ...previous.filter(({ until }) => Date.parse(until) > now)]
}

/** Derives the keys of an account's passwords, once each. They carry the account's name, so they fit all its SPNs. */
export class PasswordKeys {
  readonly #realm: string
  #byPassword = new Map<string, KeytabKey[]>()
  #all: readonly KeytabKey[] = []

  constructor(realm: string) {
    this.#realm = realm
  }

  /** Returns the same array as last time if the passwords have not changed. */
  of(account: string, passwords: readonly StoredPassword[]): readonly KeytabKey[] {
    const byPassword = new Map<string, KeytabKey[]>()
    for (const one of passwords) {
      const id = JSON.stringify([account, one.password, one.salt, one.kvno])
      byPassword.set(id, byPassword.get(id) ?? this.#byPassword.get(id) ?? this.#derive(account, one))
    }
    const isSame =
      byPassword.size === this.#byPassword.size && [...byPassword.keys()].every((id) => this.#byPassword.has(id))
    this.#byPassword = byPassword
    if (!isSame) this.#all = [...byPassword.values()].flat()
    return this.#all
  }

  #derive(account: string, { password, salt, kvno }: StoredPassword): KeytabKey[] {
    const realm = this.#realm
    const name = { nameType: NameType.principal, components: [account], realm, principal: `${account}@${realm}` }
    return ENCTYPES.map((enctype) => ({
      ...name,
      timestamp: 0,
      kvno,
      enctype,
      key: stringToKey(enctype, password, salt),
    }))
  }
}
