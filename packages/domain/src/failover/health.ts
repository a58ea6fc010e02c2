import type { HealthCheck } from '@integrated-auth/core/contracts'
import type { DnsError } from '@integrated-auth/protocols/dns'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'

export interface DnsFaults {
  dnsFault?(server: string): DnsError | undefined
}

/** A server whose name has no address was never tried, so the error names DNS in its place. */
export function blameDns(locator: DnsFaults, server: string, error: unknown): unknown {
  const cause = locator.dnsFault?.(server)
  if (cause === undefined || (error instanceof AuthError && error.code !== 'ERR_DC_UNAVAILABLE')) return error
  const details = { ...(error instanceof AuthError && error.details), dns: true }
  return new AuthError('ERR_DC_UNAVAILABLE', cause.message, { cause, details, remedy: cause.remedy })
}

export function isDnsFault(error: unknown): boolean {
  return error instanceof AuthError && error.details.dns === true
}

/** One result for each server, named "PROTOCOL SERVER". `check` rejects for a failure, and may resolve to a detail. */
export function checkServers(
  protocol: string,
  locator: DnsFaults,
  servers: Promise<string[]>,
  check: (server: string) => Promise<{ detail?: string }>,
): Promise<HealthCheck[]> {
  const failed = (name: string, error: unknown): HealthCheck => ({ name, ok: false, ...errorCode(error) })
  const checkOne = async (server: string): Promise<HealthCheck> => {
    const name = `${protocol} ${server}`
    return check(server)
      .then((result) => ({ name, ok: true, ...result }))
      .catch((error) => failed(name, blameDns(locator, server, error)))
  }
  return servers.then((all) => Promise.all(all.map(checkOne))).catch((error) => [failed(protocol, error)])
}

/** An error as the fields of a log line. */
export function errorFields(error: unknown): object {
  return { ...errorCode(error), ...(error instanceof AuthError && { remedy: error.remedy }) }
}

function errorCode(error: unknown): { code: string; detail: string } {
  return { code: error instanceof AuthError ? error.code : 'ERR_DC_UNAVAILABLE', detail: messageOf(error) }
}
