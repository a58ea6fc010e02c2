import { request as httpRequest, type ServerResponse } from 'node:http'
import { request as httpsRequest } from 'node:https'
import type { AuthControls } from '@integrated-auth/core'
import type { HealthCheck, Logger } from '@integrated-auth/core/contracts'
import type { HostResolver } from '@integrated-auth/protocols/dns'

const TIMEOUT = 3000
/** The route is open, so strangers must not be able to multiply the load on the domain or the upstream. */
const REUSED_FOR = 1000

/** Answers 200 or 503, and nothing more. What failed goes to the log. */
export function healthRoute(
  auth: AuthControls,
  upstream: string,
  resolver: HostResolver,
  log: Logger,
): (response: ServerResponse) => void {
  let latest: Promise<boolean> | undefined
  let staleAt = 0

  async function checkHealth(): Promise<boolean> {
    const [own, theirs] = await Promise.all([auth.health(), checkUpstream(new URL(upstream), resolver)])
    const ok = own.ok && theirs.ok
    if (!ok) log.warn({ checks: [...own.checks, theirs].filter((check) => !check.ok) }, 'The gateway is not healthy')
    staleAt = performance.now() + REUSED_FOR
    return ok
  }

  return (response) => {
    if (latest === undefined || performance.now() >= staleAt) {
      staleAt = Number.POSITIVE_INFINITY
      latest = checkHealth()
    }
    void latest.then((ok) => {
      response.writeHead(ok ? 200 : 503, { 'content-type': 'application/json', 'cache-control': 'no-store' })
      response.end(JSON.stringify({ ok }))
    })
  }
}

/** The request has no credentials, so any status below 502 shows that the upstream is alive. */
function checkUpstream(url: URL, resolver: HostResolver): Promise<HealthCheck> {
  const request = url.protocol === 'https:' ? httpsRequest : httpRequest
  return new Promise((resolve) => {
    const options = { method: 'HEAD', agent: false, lookup: resolver.lookup, signal: AbortSignal.timeout(TIMEOUT) }
    const asked = request(url, options, (answer) => {
      const { statusCode = 0 } = answer.resume()
      resolve({ name: 'upstream', ok: statusCode < 502, detail: `status ${statusCode}` })
    })
    const fail = (detail: string): void =>
      resolve({ name: 'upstream', ok: false, detail: resolver.fault(url.hostname)?.message ?? detail })
    asked.on('error', ({ message, code }: NodeJS.ErrnoException) => fail(message || String(code)))
    asked.on('close', () => fail('no answer')).end()
  })
}
