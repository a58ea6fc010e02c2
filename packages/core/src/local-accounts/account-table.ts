import { configError } from '@integrated-auth/protocols/errors'
import { ntHash, windowsUpperCase } from '@integrated-auth/protocols/ntlm'
import { checkOptions, requiredText, textList } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import type { Account } from '../contracts/index.ts'

/** An account has either a password or an NT hash. */
export interface LocalAccount {
  name: string
  password?: string
  /** 32 hexadecimal digits. It signs in as well as the password does, so keep it as secret. */
  ntHash?: string
  displayName?: string
  email?: string
  sid?: string
  groupSids?: readonly string[]
}

export const ACCOUNT_FIELDS = ['password', 'ntHash', 'displayName', 'email', 'sid', 'groupSids'] as const

export interface AccountEntry {
  account: LocalAccount
  /** Says where the account, or one of its fields, is defined, for an error message. */
  locate(field?: string): string
}

export interface StoredAccount {
  hash: Buffer
  account: Account
}

/** Sign-ins refuse longer names, and Unicode normalization takes more than linear time. */
const MAX_NAME_LENGTH = 1024

export function nameKey(name: string): string {
  return windowsUpperCase(name.trim().normalize('NFC'))
}

/** Validates the entries and indexes them by nameKey(). Errors never quote a value, which may be a misplaced password. */
export function accountTable(
  entries: readonly AccountEntry[],
  domain: string,
  realm: string,
): Map<string, StoredAccount> {
  const table = new Map<string, StoredAccount>()
  const seen = new Map<string, string>()
  for (const entry of entries) {
    checkOptions(entry.locate(), entry.account, ['name', ...ACCOUNT_FIELDS])
    const account = toAccount(entry, domain, realm)
    for (const [what, value] of Object.entries({ name: nameKey(account.name), sid: account.sid })) {
      const first = seen.get(`${what} ${value}`)
      if (first) throw configError(`${entry.locate(what)} repeats ${first}. No two accounts may share a ${what}`)
      if (value) seen.set(`${what} ${value}`, entry.locate(what))
    }
    table.set(nameKey(account.name), { hash: hashOf(entry), account })
  }
  return table
}

function toAccount({ account, locate }: AccountEntry, domain: string, realm: string): Account {
  const given = requiredText(locate('name'), account.name)
  if (given.length > MAX_NAME_LENGTH) throw configError(`${locate('name')} is over ${MAX_NAME_LENGTH} characters`)
  const name = given.normalize('NFC')
  if (/[\\/@\p{Cc}]/u.test(name)) {
    throw configError(`${locate('name')} must be a bare name, without \\, / or @. Use the options domain and realm`)
  }
  const sid = (field: string, value: unknown): string => {
    const normal = normalizeSid(requiredText(locate(field), value))
    if (!normal) throw configError(`${locate(field)} holds something other than a SID such as S-1-5-21-1-2-3-1105`)
    return normal
  }
  const groups = textList(locate('groupSids'), account.groupSids ?? []).map((group) => sid('groupSids', group))
  const result: Account = { name, domain, realm, groupSids: Object.freeze([...new Set(groups)]) }
  if (account.sid !== undefined) result.sid = sid('sid', account.sid)
  for (const field of ['displayName', 'email'] as const) {
    if (account[field] !== undefined) result[field] = requiredText(locate(field), account[field])
  }
  return result
}

function hashOf({ account, locate }: AccountEntry): Buffer {
  if ((account.password === undefined) === (account.ntHash === undefined)) {
    throw configError(`${locate()} needs exactly one of password and ntHash`)
  }
  if (account.password !== undefined) {
    requiredText(locate('password'), account.password)
    return ntHash(account.password)
  }
  const digits = requiredText(locate('ntHash'), account.ntHash)
  if (!/^[0-9a-f]{32}$/i.test(digits)) throw configError(`${locate('ntHash')} must be 32 hexadecimal digits`)
  const hash = Buffer.from(digits, 'hex')
  if (hash.equals(ntHash(''))) throw configError(`${locate('ntHash')} is the hash of an empty password. Set a password`)
  return hash
}
