import { randomBytes } from 'node:crypto'
import { isIP } from 'node:net'
import { parseHostPort, parseRealm } from '@integrated-auth/protocols/addresses'
import { AuthError } from '@integrated-auth/protocols/errors'
import { readJson } from './text.ts'

/** A password, with what makes a Kerberos key of it. */
export interface StoredPassword {
  password: string
  salt: string
  /** The key's version. It only says which key to try first. */
  kvno: number
}

export interface RetiredPassword extends StoredPassword {
  /** When tickets for it stop being accepted, in ISO 8601. */
  until: string
}

/** What a credentials file holds. */
export interface StoredCredentials {
  realm: string
  /** The NetBIOS name of the domain. */
  domain: string
  /** With its `$`, if it is a computer. */
  account: string
  /** Distinguishes the account from a later one of the same name. */
  sid?: string | undefined
  /** As they were when the file was written. Tickets are accepted for every `HTTP/` name that the account has. */
  servicePrincipals: string[]
  servers?: string[] | undefined
  site?: string | undefined
  dnsServers?: string[] | undefined
  sessionSecret: string
  current: StoredPassword
  /** Saved before the domain is told of it, so it may or may not be in effect. */
  next?: StoredPassword | undefined
  /** The newest first. */
  previous: RetiredPassword[]
}

const VERSION = 1
export const MAX_PREVIOUS = 16
const FIELDS: readonly (keyof StoredCredentials)[] = [
  'realm',
  'domain',
  'account',
  'sid',
  'servicePrincipals',
  'servers',
  'site',
  'dnsServers',
  'sessionSecret',
  'current',
  'next',
  'previous',
]
const REALM_FORM = "the domain's DNS name"
const NAME = /^[^\p{Cc}\uFFFD"/\\:;|=,+*?<>@]{1,256}$/u

/** As long as the one that Windows makes for itself, and of characters that no shell or file format reads. */
export function randomPassword(): string {
  return randomBytes(180).toString('base64').replace(/\W/g, '').slice(0, 120)
}

export function randomSessionSecret(): string {
  return randomBytes(32).toString('base64url')
}

/**
 * The passwords to log on with, the likeliest first. A controller that has not replicated may still have the previous
 * one.
 */
export function logonPasswords({ current, next, previous }: StoredCredentials): string[] {
  return [current, next, previous[0]].flatMap((one) => one?.password ?? [])
}

/** Throws for what `parseCredentials` would refuse, so that no such file is ever written. */
export function formatCredentials(credentials: StoredCredentials): string {
  const checked = parseCredentials(JSON.stringify({ ...credentials, version: VERSION }), 'The new credentials file')
  return `${JSON.stringify({ version: VERSION, ...checked }, undefined, 2)}\n`
}

/** `subject` begins the message of an error, which never shows a value. */
export function parseCredentials(content: string | Uint8Array, subject: string): StoredCredentials {
  const invalid = (problem: string, remedy?: string): AuthError =>
    new AuthError('ERR_CREDENTIALS_INVALID', `${subject} ${problem}`, { remedy })
  const json = readJson(content, invalid)
  const { version } = json
  if (typeof version === 'number' && version > VERSION) {
    throw invalid(`is of version ${version}, and this release reads version ${VERSION}`, 'Upgrade integrated-auth.')
  }
  if (version !== VERSION) throw invalid(`has no "version": ${VERSION}, so it is not one that \`join\` wrote`)
  const file = new Fields(json, '', ['version', ...FIELDS], invalid)
  const previous = file.objects('previous', ['password', 'salt', 'kvno', 'until'])
  if (previous.length > MAX_PREVIOUS) throw invalid(`has more than ${MAX_PREVIOUS} previous passwords`)
  const password = (name: string): StoredPassword => passwordOf(file.object(name, ['password', 'salt', 'kvno']))
  const list = (name: string, form: string, test: (item: string) => unknown): string[] | undefined => {
    const items = file.texts(name, form, test)
    return items.length > 0 ? items : undefined
  }
  return {
    realm: parseRealm(file.text('realm', REALM_FORM, /./)) ?? file.refuse('realm', REALM_FORM),
    domain: file
      .text('domain', "the domain's NetBIOS name", /^(?!\.)[\w !#$%&'().@^{}~-]{1,15}$/)
      .replace(/\.$/, '')
      .toUpperCase(),
    account: file.text('account', "the account's name alone", NAME),
    sid: file.has('sid') ? file.text('sid', 'a SID', /^S-1(-\d+){2,16}$/) : undefined,
    servicePrincipals: file.texts('servicePrincipals', 'names such as HTTP/host', (name) => name.includes('/')),
    servers: list('servers', 'host names', hostOf),
    site: file.has('site') ? file.text('site', "a site's name", NAME) : undefined,
    dnsServers: list('dnsServers', 'IP addresses', (server) => isIP(hostOf(server) ?? '')),
    sessionSecret: file.text('sessionSecret', 'text of at least 32 characters', /^.{32}/),
    current: password('current'),
    next: file.has('next') ? password('next') : undefined,
    previous: previous.map((one) => ({ ...passwordOf(one), until: one.time('until') })),
  }
}

function hostOf(server: string): string | undefined {
  const address = parseHostPort(server)
  return address?.port === 0 ? undefined : address?.host
}

function passwordOf(fields: Fields): StoredPassword {
  return { password: fields.exact('password'), salt: fields.exact('salt'), kvno: fields.count('kvno') }
}

/** One object of the file. */
class Fields {
  readonly #values: Record<string, unknown>
  readonly #prefix: string
  readonly #invalid: (problem: string) => AuthError

  constructor(values: object, prefix: string, known: readonly string[], invalid: (problem: string) => AuthError) {
    this.#values = values as Record<string, unknown>
    this.#prefix = prefix
    this.#invalid = invalid
    const unknown = Object.keys(values).find((name) => !known.includes(name))
    if (unknown === undefined) return
    const shown = /^[A-Za-z ]{1,20}$/.test(unknown) ? `the unknown field "${prefix}${unknown}"` : 'an unknown field'
    throw invalid(`has ${shown}. The fields there are: ${known.join(', ')}`)
  }

  has(name: string): boolean {
    return this.#values[name] !== undefined && this.#values[name] !== null
  }

  text(name: string, form: string, pattern: RegExp): string {
    const value = this.#values[name]
    return typeof value === 'string' && pattern.test(value.trim()) ? value.trim() : this.refuse(name, form)
  }

  /** Spaces may be part of it. */
  exact(name: string): string {
    const value = this.#values[name]
    return typeof value === 'string' && value !== '' && !value.includes('\uFFFD') ? value : this.refuse(name, 'text')
  }

  count(name: string): number {
    const value = this.#values[name]
    return typeof value === 'number' && value === value >>> 0 ? value : this.refuse(name, 'a whole number')
  }

  time(name: string): string {
    const form = 'a time such as 2030-01-31T12:00:00Z'
    const value = this.text(name, form, /^\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:?\d\d)$/)
    return Number.isNaN(Date.parse(value)) ? this.refuse(name, form) : value
  }

  texts(name: string, form: string, test: (item: string) => unknown): string[] {
    const items = this.#list(name).map((item) => (typeof item === 'string' ? item.trim() : ''))
    return items.every(test) ? items : this.refuse(name, `a list of ${form}`)
  }

  object(name: string, known: readonly string[], value: unknown = this.#values[name]): Fields {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return this.refuse(name, 'an object')
    return new Fields(value, `${this.#prefix}${name}.`, known, this.#invalid)
  }

  objects(name: string, known: readonly string[]): Fields[] {
    return this.#list(name).map((item, index) => this.object(`${name}[${index}]`, known, item))
  }

  #list(name: string): unknown[] {
    const value = this.#values[name] ?? []
    return Array.isArray(value) ? value : this.refuse(name, 'a list')
  }

  refuse(name: string, form: string): never {
    throw this.#invalid(`must have ${form} in "${this.#prefix}${name}"`)
  }
}
