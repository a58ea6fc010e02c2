import type { Identity } from '@integrated-auth/core/contracts'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, requiredText } from '@integrated-auth/protocols/options'
import { canonical, type HeaderMap, Scrubber } from './scrub.ts'
import { type SubjectOptions, type UpstreamUser, upstreamUserMapper } from './subject.ts'

export interface EmitterOptions extends SubjectOptions {
  /** The app's `session.cookieName`, if it has one of its own. */
  cookieName?: string
}

export interface Emitter {
  /** All the headers for the upstream request, in lower case. With no identity, the request is anonymous. */
  (identity: Identity | null | undefined, incoming?: Readonly<HeaderMap>): HeaderMap
  /** The upstream's response headers, less those that a browser must not get. */
  response(headers: Readonly<HeaderMap>): HeaderMap
  /** The headers that carry the identity, in lower case. */
  readonly headerNames?: readonly string[]
}

export const EMITTER_OPTIONS = ['username', 'roles', 'reservedRoles', 'cookieName'] as const

export function createEmitter(
  where: string,
  options: EmitterOptions,
  headerNames: readonly string[],
  write: (user: UpstreamUser, identity: Identity) => HeaderMap,
): Emitter {
  const userOf = upstreamUserMapper(where, options)
  const { cookieName } = options
  const scrubber = new Scrubber(
    headerNames,
    cookieName === undefined ? undefined : requiredText(`${where}: cookieName`, cookieName),
  )
  const emit = (identity: Identity | null | undefined, incoming: Readonly<HeaderMap> = {}): HeaderMap => {
    const headers = scrubber.request(incoming)
    return identity ? Object.assign(headers, write(userOf(identity), identity)) : headers
  }
  return Object.assign(emit, { headerNames, response: (headers: Readonly<HeaderMap>) => scrubber.response(headers) })
}

const RESERVED_HEADERS = /^(?:host|cookie|connection|content-length|transfer-encoding|upgrade)$/

export function readHeaderNames<Key extends string>(
  where: string,
  defaults: Record<Key, string>,
  given: Partial<Record<Key, string>> = {},
): Record<Key, string> {
  const keys = Object.keys(defaults) as Key[]
  checkOptions(`${where}: headers`, given, keys)
  const names = { ...defaults }
  for (const key of keys) {
    const name = requiredText(`${where}: headers.${key}`, given[key] ?? defaults[key]).toLowerCase()
    if (!/^[a-z][\w-]*$/.test(name) || RESERVED_HEADERS.test(name)) {
      throw configError(`${where}: headers.${key} must be a header name of its own, such as ${defaults[key]}`)
    }
    names[key] = name
  }
  if (new Set(keys.map((key) => canonical(names[key]))).size < keys.length) {
    throw configError(`${where}: headers gives two values the same name`)
  }
  return names
}
