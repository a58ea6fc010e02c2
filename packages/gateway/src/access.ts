import type { IncomingMessage } from 'node:http'
import { hasDotSegment, parsePolicy, type RouteAuth } from '@integrated-auth/core'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { optionalFunction, textList } from '@integrated-auth/protocols/options'

type Route = (request: IncomingMessage) => RouteAuth | undefined

export interface AccessOptions {
  route?: Route
  /** Everyone needs one of these roles, except where `route` says otherwise. */
  requireRole?: readonly string[]
  roles?: object
  onSignIn?: unknown
}

/** What each request needs. `resolvesDots` is false for an upstream to which ".." is a name like any other. */
export function accessRule(options: AccessOptions, resolvesDots: boolean): Route {
  const route = optionalFunction('route', options.route)
  const role = textList('requireRole', options.requireRole ?? [])
  const unknown = role.find((name) => !Object.hasOwn(options.roles ?? {}, name))
  // The hook may grant roles that the options do not list.
  if (unknown !== undefined && options.onSignIn === undefined) {
    throw configError(`The role "${unknown}" is required, but nobody has it. Add --role ${unknown}=GROUP`)
  }
  const defaultAuth = role.length === 0 ? undefined : { role }
  if (route === undefined) return () => defaultAuth
  return (request) => {
    const dotted = hasDotSegment(request.url ?? '')
    if (dotted && resolvesDots) {
      throw new AuthError('ERR_REQUEST_MALFORMED', 'The path has a dot segment, so route() cannot tell what it names', {
        remedy: 'Ask for the plain path.',
      })
    }
    const asked = route(request)
    if (asked === undefined || asked === true) return defaultAuth
    if (asked === false || asked === 'optional') return dotted ? defaultAuth : asked
    const { roles, fresh, sharedCache } = parsePolicy(asked, 'The result of route()')
    return { ...(roles ? { role: roles } : defaultAuth), fresh, sharedCache }
  }
}
