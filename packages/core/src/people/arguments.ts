import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, textList } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import { parseLogonName } from '@integrated-auth/protocols/text'
import type { SearchOptions } from '../contracts/index.ts'

/** An empty `domain` is our own. `upn` is any name with an at sign and no domain before it. */
export type ObjectKey = { sid: string } | { dn: string } | { upn: string } | { domain: string; name: string }

export interface CallOptions {
  attributes: readonly string[]
  signal: AbortSignal | undefined
  limit: number
}

export interface SearchText {
  /** What was typed before a backslash, or nothing. */
  domain: string
  prefix: string
  /** Each way to read the text as the beginnings of a first name and a surname. */
  fullNames: { givenName: string; surname: string }[]
}

const DEFAULT_LIMIT = 20
const MAX_LIMIT = 1000
/** Nothing that is searched or looked up is longer (MS-ADA1: displayName, and MS-ADA3: userPrincipalName). */
const MAX_SEARCH_LENGTH = 256
const MAX_NAME_LENGTH = 1024
const MAX_NAME_WORDS = 6
/** No name holds these, and a server may take a NUL for the end of the text. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}]/u

export function readAttributeNames(option: string, value: unknown = []): string[] {
  const names = textList(option, value)
  for (const name of names) {
    if (!/^[a-z][a-z\d-]*$/i.test(name)) {
      throw configError(`${option} holds "${name}". Each item must be one name, such as "department"`)
    }
    if (/^tokenGroups/i.test(name)) throw configError(`${option}: remove "${name}", and use groupSids`)
  }
  return names
}

export function readCallOptions(
  method: string,
  known: readonly (keyof SearchOptions)[],
  options: SearchOptions = {},
): CallOptions {
  checkOptions(`The last argument of ${method}`, options, known)
  const { signal, limit = DEFAULT_LIMIT } = options
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_LIMIT) {
    throw configError(`${method} limit must be a whole number from 1 to ${MAX_LIMIT}`)
  }
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function') {
    throw configError(`${method} signal must be an AbortSignal`)
  }
  signal?.throwIfAborted()
  return { attributes: readAttributeNames(`${method} attributes`, options.attributes), signal, limit }
}

/** Undefined for text that can name nothing. An object that has a SID is never looked up by its name. */
export function readKey(method: string, given: unknown): ObjectKey | undefined {
  if (typeof given === 'string') return parseKey(given.trim().normalize())
  const { sid, name, realm } = (given ?? {}) as Record<string, unknown>
  if (typeof sid === 'string') return sidKey(sid)
  if (typeof name === 'string' && typeof realm === 'string') return isName(name) ? { domain: realm, name } : undefined
  throw configError(
    `${method} needs a name, a SID, or an object that has a sid, and got ${given === null ? null : typeof given}`,
  )
}

function parseKey(text: string): ObjectKey | undefined {
  if (!isName(text)) return undefined
  if (normalizeSid(text) !== undefined) return sidKey(text)
  // An account name cannot hold "=".
  if (/^[a-z]+\s*=/i.test(text)) return { dn: text }
  const { domain, user } = parseLogonName(text)
  if (user === '') return undefined
  return domain === '' && user.includes('@') ? { upn: user } : { domain: domain === '.' ? '' : domain, name: user }
}

function sidKey(text: string): ObjectKey | undefined {
  const sid = normalizeSid(text)
  return sid === undefined ? undefined : { sid }
}

function isName(text: string): boolean {
  return text !== '' && text.length <= MAX_NAME_LENGTH && !UNPRINTABLE.test(text)
}

/** Undefined for text that can match nothing. */
export function readSearchText(method: string, given: unknown): SearchText | undefined {
  if (typeof given !== 'string') throw configError(`${method} needs the text to search for, and got ${typeof given}`)
  // A comma at the end is "Surname, First" half typed.
  const text = given.replace(/\s+/g, ' ').trim().replace(/ ?,$/, '').normalize()
  const [, domain = '', prefix = text] = /^([\p{L}\p{N}._-]+)\\ ?(.*)$/u.exec(text) ?? []
  if (!isName(prefix) || text.length > MAX_SEARCH_LENGTH) return undefined
  const words = prefix.split(/[ ,]+/).filter(Boolean)
  const fullNames = words.slice(1, MAX_NAME_WORDS).flatMap((_, index) => {
    const [head, tail] = [words.slice(0, index + 1).join(' '), words.slice(index + 1).join(' ')]
    return [
      { givenName: head, surname: tail },
      { givenName: tail, surname: head },
    ]
  })
  return { domain: domain === '.' ? '' : domain, prefix, fullNames }
}
