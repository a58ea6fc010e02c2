import { AuthError } from '@integrated-auth/protocols/errors'
import { checkOptions, requiredText, textList } from '@integrated-auth/protocols/options'
import type { JsonValue } from '../contracts/index.ts'
import type { RequestInfo } from '../request/types.ts'
import type { Candidate } from './roles.ts'

/** Added to the identity. */
export interface Enrichment {
  roles?: readonly string[]
  attributes?: Readonly<Record<string, JsonValue>>
  displayName?: string
  email?: string
}

// biome-ignore lint/suspicious/noConfusingVoidType: a hook that only looks on may return nothing
type HookResult = Enrichment | boolean | undefined | void

/** Runs once for each sign-in. `false` refuses it with 403. */
export type SignInHook = (user: Candidate, request: RequestInfo) => HookResult | Promise<HookResult>

/** Applies the result of the app's `onSignIn`, which may refuse the user or add to the identity. */
export async function runSignInHook(hook: SignInHook, user: Candidate, request: RequestInfo): Promise<Candidate> {
  const added = await hook(user, request)
  if (added === undefined || added === true) return user
  // An error has no keys, and so would pass for an enrichment that adds nothing.
  if (added instanceof Error) throw added
  if (!added) throw new AuthError('ERR_SIGN_IN_REFUSED', `onSignIn refused ${user.principal}`)
  const where = 'The result of onSignIn'
  checkOptions(where, added, ['roles', 'attributes', 'displayName', 'email'])
  return {
    ...user,
    roles: [...new Set([...user.roles, ...textList(`${where}: roles`, added.roles ?? [])])],
    attributes: added.attributes === undefined ? user.attributes : { ...user.attributes, ...added.attributes },
    displayName: added.displayName ? requiredText(`${where}: displayName`, added.displayName) : user.displayName,
    email: added.email ? requiredText(`${where}: email`, added.email) : user.email,
  }
}
