import {
  type AuthControls,
  AuthCore,
  type Authentication,
  type AuthOptions,
  type Decision,
  optionNames,
  policyAt,
  type RouteAuth,
  rememberDecision,
  type WithDomain,
} from '@integrated-auth/core'
import type { DelegatedCredential, Identity } from '@integrated-auth/core/contracts'
import { compileTrust } from '@integrated-auth/core/node-http'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { checkOptions } from '@integrated-auth/protocols/options'
import { WebAuthRequest } from './request.ts'
import { RequestLifetime } from './request-lifetime.ts'
import { toResponse, withHeaders } from './response.ts'
import { RunningRequests } from './running-requests.ts'

export interface WebOptions extends AuthOptions {
  /** Addresses or subnets of proxies whose X-Forwarded- headers count. They are compared with `address`. */
  trustProxy?: string | readonly string[]
}

/** What a handler is told of a request that was let in. */
export interface WebContext {
  /** Null only where `auth` is `false` or `'optional'`. */
  identity: Identity | null
  authentication: Authentication | null
  /** With `kerberos.delegation`, on the request that brought a forwarded ticket. */
  delegatedCredential: DelegatedCredential | undefined
}

type Handler = (context: WebContext) => Response | Promise<Response>

interface HandleSettings {
  /** The address that the request came from, which a `Request` does not tell. */
  address?: string | null | undefined
  /**
   * What the request needs: `false`, `'optional'` or `{ role }`. Default: a signed-in user. A function is given the path
   * and query, and is also asked about wherever dot segments lead. Without one, a path that has them gets 400.
   */
  auth?: RouteAuth | ((url: string) => RouteAuth | undefined) | undefined
}

export interface WebAuth extends AuthControls {
  /** Answers the session routes and refusals itself. The handler runs only for a request that was let in. */
  handle(request: Request, handler: Handler, settings?: HandleSettings): Promise<Response>
  /** Rejects when a role's name is unknown or an engine cannot load. Left unhandled, that ends the process. */
  readonly ready: Promise<void>
  close(): Promise<void>
}

/** For servers that speak the Fetch API's `Request` and `Response`: Hono, Next.js, Bun, Deno. */
export function integratedAuth(options: WebOptions | WithDomain<WebOptions>): WebAuth {
  checkOptions('integratedAuth()', options, [...optionNames, 'trustProxy'])
  refuseWhatNeedsSocket(options)
  const trust = compileTrust(options.trustProxy)
  const core = new AuthCore(options)
  const runningRequests = new RunningRequests()
  let warned = false

  function checkAddress(address: unknown): void {
    if (typeof address === 'string' && address !== '') return
    if (address) throw configError('handle(): address must be text, such as 192.0.2.1')
    if (options.session?.bindToAddress) throw configError('session.bindToAddress needs an address in handle()')
    if (!warned) core.log.warn({}, 'handle() was given no address, so all clients share one throttle')
    warned = true
  }

  function decide(
    request: Request,
    authRequest: WebAuthRequest,
    settings: HandleSettings,
  ): Decision | Promise<Decision> {
    try {
      checkOptions('handle()', settings, ['address', 'auth'])
      const endpoint = core.endpoint(authRequest.method, authRequest.path)
      const policy = policyAt(authRequest.url, (url) =>
        core.policy(settingAt(url, authRequest, settings), 'handle(): auth'),
      )
      if (endpoint !== undefined || policy.access !== 'open') checkAddress(settings.address)
      return (
        endpoint?.handle(authRequest) ??
        core.protect(authRequest, policy, runningRequests.find(request, authRequest.peer)?.decision)
      )
    } catch (error) {
      return core.refuse(authRequest, error)
    }
  }

  async function handle(request: Request, handler: Handler, settings: HandleSettings = {}): Promise<Response> {
    const authRequest = new WebAuthRequest(
      request,
      typeof settings?.address === 'string' ? settings.address : '',
      trust,
      core.log,
    )
    const decision = await decide(request, authRequest, settings)
    if (decision.type === 'respond') return toResponse(decision, authRequest)
    const outer = runningRequests.find(request, authRequest.peer)
    const running = outer ?? { request, address: authRequest.peer, decision, lifetime: new RequestLifetime(request) }
    if (decision.identity !== null) running.decision = decision
    rememberDecision(request, running.decision, running.lifetime)
    const { identity, authentication, delegatedCredential } = decision
    // A WebSocket's 101 and Response.error() cannot be copied, and Bun's upgrade gives no response.
    const finish = (response: Response): Response =>
      running.decision.identity !== null && response?.status >= 200
        ? withHeaders(response, outer ? response.body : running.lifetime.follow(response.body), decision, authRequest)
        : response
    const call = (): Response | Promise<Response> => handler({ identity, authentication, delegatedCredential })
    const tokenIsSpent = authentication !== null && authentication.via !== 'cookie' && authentication.via !== 'bearer'
    const run = tokenIsSpent ? (): Promise<Response> => runningRequests.withSpentToken(running, call) : call
    try {
      return finish(await (outer ? run() : runningRequests.run(running, run)))
    } catch (thrown) {
      // Frameworks redirect by throwing, so an error is theirs to answer.
      if (thrown instanceof Response) throw finish(thrown)
      if (outer === undefined) running.lifetime.end()
      throw thrown
    }
  }

  function signal(request: object): AbortSignal {
    runningRequests.markCopy(request)
    return core.controls.signal(request)
  }

  return { ...core.controls, signal, handle, ready: core.ready, close: () => core.close() }
}

/** The app chose a fixed setting by where the path begins, and cannot be asked about where it ends. */
function settingAt(url: string, authRequest: WebAuthRequest, { auth }: HandleSettings): RouteAuth | undefined {
  if (typeof auth === 'function') return auth(url)
  if (url === authRequest.url) return auth
  throw new AuthError('ERR_REQUEST_MALFORMED', 'The path has a dot segment, so its setting may be that of another', {
    remedy: 'Ask for the plain path. To serve such paths, give handle() a function of the URL as auth.',
  })
}

function refuseWhatNeedsSocket({ channelBinding, ntlm, proxy }: AuthOptions | WithDomain<AuthOptions>): void {
  const { mode = 'when-present', certificates = [] } =
    typeof channelBinding === 'object' ? { ...channelBinding } : { mode: channelBinding ?? 'off' }
  if ((mode === 'when-present' || mode === 'required') && certificates?.length === 0) {
    throw configError("A Request does not show the server's certificate. List it in channelBinding.certificates")
  }
  if (ntlm?.allowV1 === true) {
    throw configError('ntlm.allowV1 needs to know the connection, which a Request does not tell. Drop it')
  }
  if (proxy === true) throw configError('proxy mode needs the socket. Use integrated-auth/express with node:http')
}
