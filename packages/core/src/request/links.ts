import { configError } from '@integrated-auth/protocols/errors'
import { hasDotSegment } from './dot-segments.ts'
import type { AuthRequest } from './types.ts'

const BASE = 'http://base.invalid'
const MAX_LENGTH = 2048

/** Turns the paths that this server sees into those that the browser must ask for. */
export class Links {
  readonly #basePath: string
  readonly #prefix: string

  constructor(basePath: unknown, prefix: string) {
    this.#basePath = readBasePath(basePath)
    this.#prefix = prefix
  }

  /** One of the session routes. */
  route(request: AuthRequest, name: 'login' | 'logout' | 'sso', next: string): string {
    return link(`${this.#basePath}${request.mountPath}${this.#prefix}/${name}`, next)
  }

  /** The request's own path and query, as the browser sees them. */
  currentUrl({ publicUrl, url }: AuthRequest): string {
    return localTarget(publicUrl) ?? this.#basePath + (localTarget(url) ?? '/')
  }

  /** Where to redirect after signing in or out. */
  next(request: AuthRequest): string {
    return askedNext(request) ?? this.#basePath + (localTarget(`${request.mountPath}/`) ?? '/')
  }
}

export function askedNext(request: AuthRequest): string | undefined {
  return localTarget(queryOf(request.url).get('next'))
}

function readBasePath(basePath: unknown = ''): string {
  const path = typeof basePath === 'string' ? basePath.trim().replace(/\/$/, '') : undefined
  if (path === '') return path
  const isPlain = path !== undefined && /^(\/[^/\\?#\p{Cc}]+)+$/u.test(path) && !hasDotSegment(path)
  const encoded = isPlain ? localTarget(path) : undefined
  if (encoded !== undefined) return encoded
  throw configError('basePath must be a path such as /hr, with no host, query or dot segment')
}

/** The path and query of a target on this site, or undefined for one that a browser could take elsewhere. */
export function localTarget(target: string | null | undefined): string | undefined {
  if (!target?.startsWith('/') || target.length > MAX_LENGTH || !URL.canParse(target, BASE)) return undefined
  const url = new URL(target, BASE)
  // "/.//host" stays on this origin here, and leaves it once it is written out as "//host".
  if (url.origin !== BASE || url.pathname.startsWith('//')) return undefined
  return url.pathname + url.search + url.hash
}

export function queryOf(url: string): URLSearchParams {
  const at = url.indexOf('?')
  return new URLSearchParams(at < 0 ? '' : url.slice(at + 1))
}

/** A link that holds no character with a meaning in HTML. */
export function link(path: string, next?: string): string {
  const target = (localTarget(path) ?? '/') + (next === undefined ? '' : `?next=${encodeURIComponent(next)}`)
  return target.replace(/['"&<>]/g, (character) => `%${character.charCodeAt(0).toString(16)}`)
}
