import { createHash } from 'node:crypto'
import { Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { NameType, type Principal } from '@integrated-auth/protocols/kerberos'
import {
  createKey,
  isSupportedEnctype,
  type KerberosKey,
  stringToKeyAsync,
} from '@integrated-auth/protocols/kerberos-crypto'
import { parseKeytabFile } from '@integrated-auth/protocols/keytab'
import type { KeyDerivation } from '../exchange/key-hint.ts'
import { type KerberosAccount, sameName } from '../names.ts'

/** A key of a keytab. */
export interface AccountKey {
  readonly realm: string
  readonly components: readonly string[]
  readonly kvno: number
  readonly key: KerberosKey
}

/** One password, or the keys of one key version. */
export interface LogonSecret {
  /** The same for the same secret. */
  id: string
  hasKey(enctype: number): boolean
  key(derivation: KeyDerivation): Promise<KerberosKey>
}

/** PBKDF2 runs on Node's pool of four threads, which the app needs for its files and DNS lookups too. */
const derivations = new Semaphore({ maxRunning: 2, maxWaiting: Infinity, whenBusy: 'run' })

export function checkPassword(password: unknown): string {
  if (typeof password === 'string' && password !== '') return password
  throw configError('The password is missing or empty. If it comes from an environment variable, check that it is set')
}

export function passwordSecrets(passwords: string | readonly string[]): LogonSecret[] {
  return (Array.isArray(passwords) && passwords.length > 0 ? passwords : [passwords]).map(checkPassword).map((one) => ({
    id: digest(one),
    hasKey: () => true,
    key: ({ enctype, salt, iterations }) => derivations.run(() => stringToKeyAsync(enctype, one, salt, iterations)),
  }))
}

export function readKeys(keytab: Uint8Array): AccountKey[] {
  return parseKeytabFile(keytab)
    .filter(({ enctype }) => isSupportedEnctype(enctype))
    .map((entry) => ({ ...entry, key: createKey(entry.enctype, entry.key) }))
}

/** Active Directory lets an account log on by its own name, and seldom by a service's, so that comes first. */
export function keytabAccount(keys: readonly AccountKey[], realm: string | undefined): KerberosAccount {
  const inRealm = keys.filter((key) => realm === undefined || key.realm.toUpperCase() === realm)
  const chosen = inRealm.find(({ components }) => components.length === 1) ?? inRealm[0]
  if (chosen === undefined) {
    throw new AuthError('ERR_KEYTAB_NO_USABLE_KEY', `The keytab has no usable key${realm ? ` in ${realm}` : ''}`)
  }
  return { principal: { ...nameOf(chosen), realm: chosen.realm.toUpperCase() }, isAlias: false }
}

/** The two newest key versions: a new key may be handed out before it takes effect. */
export function keytabSecrets(keys: readonly AccountKey[], account: Principal): LogonSecret[] {
  const named = keys.filter((key) => sameName(nameOf(key), account))
  // A keytab may hold the account's keys under the names of its services only.
  const own = named.length > 0 ? named : keys
  if (own.length === 0) throw new AuthError('ERR_KEYTAB_NO_USABLE_KEY', 'The keytab has no usable key')
  const versions = [...new Set(own.map(({ kvno }) => kvno))].sort((a, b) => b - a).slice(0, 2)
  return versions.map((version) => {
    const byType = new Map<number, KerberosKey>()
    for (const { kvno, key } of own) if (kvno === version) byType.set(key.enctype, key)
    return {
      id: digest(Buffer.concat([...byType.values()].map((key) => key.bytes))),
      hasKey: (enctype) => byType.has(enctype),
      key: async ({ enctype }) => byType.get(enctype) as KerberosKey,
    }
  })
}

function nameOf({ components, realm }: AccountKey): Principal {
  return { nameType: NameType.principal, components, realm }
}

function digest(secret: string | Buffer): string {
  return createHash('sha256').update(secret).digest('base64')
}
