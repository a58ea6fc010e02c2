import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, textList } from '@integrated-auth/protocols/options'
import { destinationsOf, hasDotSegment } from './dot-segments.ts'
import type { RequestInfo } from './types.ts'

/** What a route asks for. Leaving it out means `true`. */
export type RouteAuth =
  | boolean
  | 'optional'
  | {
      /** With a list, any one of them will do. */
      role?: string | readonly string[]
      /** Ignores the session and asks for a new sign-in, as a route that needs a delegated credential must. */
      fresh?: boolean
      /** Leaves the handler's `Cache-Control` alone, so that a shared cache may give the response to anyone. */
      sharedCache?: boolean
    }

export interface RoutePolicy {
  readonly access: 'open' | 'optional' | 'required'
  readonly roles?: readonly string[]
  readonly fresh?: boolean
  readonly sharedCache?: boolean
}

const REQUIRED: RoutePolicy = { access: 'required' }
const OPTIONAL: RoutePolicy = { access: 'optional' }
const OPEN: RoutePolicy = { access: 'open' }
const NOBODY: RoutePolicy = { access: 'required', roles: [] }

/** Throws for anything unclear, since a misspelt role must not leave a route open to every user. */
export function parsePolicy(auth: RouteAuth | undefined, where: string): RoutePolicy {
  if (auth === undefined || auth === true) return REQUIRED
  if (auth === false) return OPEN
  if (auth === 'optional') return OPTIONAL
  if (typeof auth !== 'object') throw configError(`${where} must be false, 'optional' or { role }`)
  // A promise has no keys, and so would pass for a route that asks for no role.
  if (auth !== null && 'then' in auth) throw configError(`${where} is a promise. It must be known at once`)
  checkOptions(where, auth, ['role', 'fresh', 'sharedCache'])
  const { role } = auth
  const roles = 'role' in auth ? textList(`${where}.role`, Array.isArray(role) ? role : [role]) : undefined
  if (roles?.length === 0) throw configError(`${where}.role is an empty list`)
  const fresh = flag(`${where}.fresh`, auth.fresh, false)
  return { access: 'required', roles, fresh, sharedCache: flag(`${where}.sharedCache`, auth.sharedCache, false) }
}

/** A path with dot segments may lead a file server or an upstream out of what the setting was meant for. */
export function policyFor(policy: RoutePolicy, request: RequestInfo): RoutePolicy {
  const relaxes = policy.access !== 'required' || policy.sharedCache
  return relaxes && hasDotSegment(request.url) ? { ...policy, access: 'required', sharedCache: false } : policy
}

/** For settings that go by the URL. A path with dot segments also needs what is asked for where it leads. */
export function policyAt(url: string, ask: (url: string) => RoutePolicy): RoutePolicy {
  const policy = ask(url)
  return hasDotSegment(url) ? (destinationsOf(url)?.map(ask).reduce(both, policy) ?? NOBODY) : policy
}

/** Of two lists of roles, only a role that is in both will do. */
function both(a: RoutePolicy, b: RoutePolicy): RoutePolicy {
  const roles = a.roles?.filter((role) => b.roles?.includes(role) !== false) ?? b.roles
  return { access: 'required', roles, fresh: a.fresh || b.fresh }
}
