import type { HealthCheck } from '@integrated-auth/core/contracts'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'

/** One result for each server, named "PROTOCOL SERVER". `check` rejects for a failure, and may resolve to a detail. */
export function checkServers(
  protocol: string,
  servers: Promise<string[]>,
  check: (server: string) => Promise<{ detail?: string }>,
): Promise<HealthCheck[]> {
  const failed = (name: string, error: unknown): HealthCheck => ({ name, ok: false, ...errorCode(error) })
  const checkOne = async (server: string): Promise<HealthCheck> => {
    const name = `${protocol} ${server}`
    return check(server)
      .then((result) => ({ name, ok: true, ...result }))
      .catch((error) => failed(name, error))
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
