import { AuthError } from '@integrated-auth/protocols/errors'
import { REPLICATION_HINT } from '@integrated-auth/protocols/password-cooldown'
import type { KdcLocator } from '../transport/locator.ts'
import type { KdcCall } from './call.ts'
import { kdcCodeOf } from './errors.ts'

/** A password that is simply wrong must not be sent to every controller of a large domain. */
const MAX_KDCS = 8

/**
 * A new account or password is on one controller first. So while a KDC refuses with one of `codes`, the next is asked.
 * If that one does better, the locator is told, and the account's later requests avoid those that refused.
 */
export async function askOtherKdcs<T>(
  call: KdcCall,
  realm: string,
  codes: readonly number[],
  exchange: (call: KdcCall) => Promise<T>,
): Promise<T> {
  const refusals = new Map<string, AuthError>()
  const locator: KdcLocator = {
    resolver: call.locator.resolver,
    find: async (...args) => (await call.locator.find(...args)).filter((server) => !refusals.has(server)),
    report: (...args) => call.locator.report?.(...args),
  }
  const hasUnasked = async (): Promise<boolean> => (await locator.find(realm, call.signal).catch(() => [])).length > 0
  do {
    try {
      const result = await exchange(refusals.size === 0 ? call : { ...call, locator })
      for (const [server, error] of refusals) call.locator.report?.(realm, server, error)
      return result
    } catch (error) {
      if (!(error instanceof AuthError)) throw error
      const server = String(error.details.server)
      if (codes.includes(kdcCodeOf(error) ?? 0) && !refusals.has(server)) refusals.set(server, error)
      else if (refusals.size > 0 && error.code === 'ERR_DC_UNAVAILABLE') break
      else throw error
    }
  } while (refusals.size < MAX_KDCS && (await hasUnasked()))
  throw refusedByAll([...refusals.values()])
}

/** A KDC that knows the account says more than one that does not. */
function refusedByAll(refusals: AuthError[]): AuthError {
  const telling = refusals.find(({ code }) => code === 'ERR_BAD_CREDENTIALS') ?? (refusals[0] as AuthError)
  const others = refusals.filter((one) => one !== telling).map(({ details }) => details.server)
  const message = [telling.message, ...(others.length > 0 ? [`So did ${others.join(', ')}`] : []), REPLICATION_HINT]
  return new AuthError(telling.code, message.join('. '), { details: telling.details, remedy: telling.remedy })
}
