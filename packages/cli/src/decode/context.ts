import type { KeytabKey } from '@integrated-auth/core/keytab'
import { Oid } from '@integrated-auth/protocols/der'
import { AuthError } from '@integrated-auth/protocols/errors'

export type FieldValue = string | number | boolean | undefined | readonly string[] | Fields

export interface Fields {
  [name: string]: FieldValue
}

export interface DecodeProblem {
  code: string
  message: string
  remedy?: string
}

/** The options for decoding one token, and the notes and problems collected along the way. */
export class DecodeContext {
  readonly keys: readonly KeytabKey[] | undefined
  readonly showSecrets: boolean
  readonly now: number
  readonly notes: string[] = []
  readonly problems: DecodeProblem[] = []

  constructor(keys: readonly KeytabKey[] | undefined, showSecrets: boolean, now: number) {
    this.keys = keys
    this.showSecrets = showSecrets
    this.now = now
  }

  /** A part that cannot be read becomes a problem, and the parts around it are still shown. */
  tryRead<T>(read: () => T): T | undefined {
    try {
      return read()
    } catch (error) {
      if (!(error instanceof AuthError)) throw error
      const { code, message } = error
      const remedy =
        code === 'ERR_TOKEN_MALFORMED' ? 'Copy the whole token: logs and proxies cut long headers.' : error.remedy
      this.problems.push({ code, message, remedy })
      return undefined
    }
  }
}

export function flagNames(flags: number, names: Readonly<Record<string, number>>): string {
  const set = Object.keys(names).filter((name) => flags & (names[name] as number))
  return [`0x${(flags >>> 0).toString(16).padStart(8, '0')}`, ...set].join(' ')
}

const MECHANISMS: Readonly<Record<string, string>> = {
  [Oid.kerberos]: 'Kerberos',
  [Oid.kerberosMicrosoft]: "Kerberos, by Microsoft's OID",
  [Oid.kerberosUserToUser]: 'Kerberos user-to-user',
  [Oid.ntlm]: 'NTLM',
  [Oid.negoEx]: 'NegoEx',
}

export function mechanismName(oid: string): string {
  return MECHANISMS[oid] ? `${MECHANISMS[oid]} (${oid})` : oid
}
