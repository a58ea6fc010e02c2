import { maxHeaderSize } from 'node:http'
import { SingleFlight, withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { requiredText } from '@integrated-auth/protocols/options'
import { assemble, type CoreParts } from './assemble.ts'
import type { HealthCheck, Identity, Logger } from './contracts/index.ts'
import type { WithDomain } from './domain.ts'
import { asAuthError } from './events.ts'
import { NO_CREDENTIALS, refusal } from './flow/outcome.ts'
import { revokeUser } from './flow/revoke-user.ts'
import { ANONYMOUS, roleRefusal } from './flow/route-guard.ts'
import { SessionSignals } from './flow/signals.ts'
import type { MaybePromise } from './maybe-promise.ts'
import type { AuthOptions } from './options.ts'
import { parsePolicy, policyFor, type RouteAuth, type RoutePolicy } from './request/policy.ts'
import type { Allow, AuthRequest, Decision, Respond } from './request/types.ts'
import type { Endpoint } from './routes/session.ts'

export interface Health {
  /** Whether the keytab, the store and at least one domain controller of each list can be used. */
  ok: boolean
  checks: HealthCheck[]
}

/** What an app can ask of a running instance. */
export interface AuthControls {
  health(): Promise<Health>
  /**
   * Ends every session of a user, given as a principal, UPN, `DOMAIN\name`, bare name or SID. With `tickets`, it also
   * refuses the Kerberos tickets of their logons so far.
   */
  revokeUser(user: string, options?: { tickets?: boolean }): Promise<void>
  /** Forgets the failed guesses under a name, as the user types it. A lockout in the domain stays. */
  unlock(user: string): Promise<void>
  /** Fires when the session of a request that was let in is revoked, signed out or past its end. */
  signal(request: object): AbortSignal
}

/** Room for the largest token, 64 KiB, and the other headers. */
const ADVISED_HEADER_SIZE = 80 * 1024

/** How long start-up waits for the domain. Fastify gives a plugin 10 seconds. */
const MAX_START_WAIT_MS = 8000

/** The core as adapters see it: requests in, decisions out. */
export class AuthCore {
  /** Rejects when start-up fails. Requests that come earlier wait for it. */
  readonly ready: Promise<void>
  readonly log: Logger
  readonly endpoints: readonly Endpoint[]
  readonly controls: AuthControls = {
    health: () => this.#health(),
    revokeUser: (user, options) => this.#revokeUser(user, options),
    unlock: async (user) => this.#parts.throttle.unlock(requiredText('The user to unlock', user)),
    signal: (request) => this.#signals.of(request),
  }
  readonly #options: AuthOptions | WithDomain<AuthOptions>
  readonly #parts: CoreParts
  readonly #byRoute: ReadonlyMap<string, Endpoint>
  readonly #signals = new SessionSignals()
  #started = false
  #closed = false
  /** A fault in the configuration that showed only after `ready` had resolved. */
  #lateFailure: AuthError | undefined
  readonly #healthChecks = new SingleFlight<Health>()

  /** Throws for whatever is wrong with the options and can be told without the network. */
  constructor(options: AuthOptions | WithDomain<AuthOptions>) {
    this.#options = options
    this.#parts = assemble(options)
    this.log = this.#parts.environment.log
    this.endpoints = this.#parts.endpoints.map((endpoint) => ({
      ...endpoint,
      handle: (request) => this.#onceStarted(request, () => endpoint.handle(request)),
    }))
    this.#byRoute = new Map(this.endpoints.map((endpoint) => [`${endpoint.method} ${endpoint.path}`, endpoint]))
    this.ready = this.#start()
  }

  /** For adapters with no router: answers our own routes, and protects the others by what `policyOf` returns. */
  route(request: AuthRequest, url: string, policyOf: () => RoutePolicy, earlier?: Allow): MaybePromise<Decision> {
    try {
      const endpoint = this.endpoint(request.method, url.split('?', 1)[0] as string)
      return endpoint?.handle(request) ?? this.protect(request, policyOf(), earlier)
    } catch (error) {
      return this.refuse(request, error)
    }
  }

  endpoint(method: string, path: string): Endpoint | undefined {
    return this.#byRoute.get(`${method === 'HEAD' ? 'GET' : method} ${path}`)
  }

  /** Checks a route's `auth` setting. `where` names it in the error. */
  policy(auth: RouteAuth | undefined, where: string): RoutePolicy {
    const policy = parsePolicy(auth, where)
    const { names } = this.#parts.accountPolicy.roles
    const unknown = policy.roles?.find((role) => !names.includes(role))
    // The hook may grant roles that the options do not list.
    if (unknown !== undefined && this.#options.onSignIn === undefined) {
      throw configError(
        `${where} asks for the role "${unknown}", which is not in roles (${names.join(', ') || 'none'})`,
      )
    }
    return policy
  }

  /** Synchronous for a request with a valid cookie. Never throws or rejects. `earlier` is our decision on this same request, if it was checked before. */
  protect(request: AuthRequest, asked: RoutePolicy, earlier?: Allow): MaybePromise<Decision> {
    const policy = policyFor(asked, request)
    if (policy.access === 'open') return ANONYMOUS
    const via = earlier?.authentication?.via
    // A token cannot be verified twice, and the first decision already adds the response headers.
    if (earlier !== undefined && via !== undefined && via !== 'cookie' && via !== 'bearer') {
      const refused = policy.roles && this.authorize(request, earlier.identity, policy.roles)
      return refused ?? { ...earlier, headers: undefined }
    }
    const { guard } = this.#parts
    return this.#started
      ? guard.evaluate(request, policy)
      : this.#onceStarted(request, () => guard.evaluate(request, policy))
  }

  /** Checks a role after the request was let in. `requireRole()` of another version of this package may call it. */
  authorize(request: AuthRequest, identity: Identity | null, roles: readonly string[]): Respond | undefined {
    const refused = identity === null ? NO_CREDENTIALS : roleRefusal(identity, roles)
    return refused && this.#parts.guard.refuse(request, refused)
  }

  /** Reports an error of the adapter's own, and gives the answer to it. */
  refuse(request: AuthRequest, error: unknown): Respond {
    return this.#parts.guard.refuse(request, refusal(error))
  }

  /** Node answers a header over its limit with 431 before we see it, and large tickets are over the default. */
  checkHeaderLimit(server: object, setting: string): void {
    const limit = (server as { maxHeaderSize?: number }).maxHeaderSize || maxHeaderSize
    if ((this.#options.kerberos ?? this.#options.domain) === undefined || limit >= ADVISED_HEADER_SIZE - 8 * 1024)
      return
    this.log.warn(
      { maxHeaderSize: limit },
      `The server takes ${limit} bytes of headers, too few for the tickets of users in many groups. Set ${setting}`,
    )
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#signals.close()
    this.#parts.accountPolicy.roles.close()
    this.#parts.accountPolicy.recheck?.close()
    await this.#parts.revocations.close()
    await Promise.all(this.#parts.components.map((component) => component.close?.()))
  }

  async #start(): Promise<void> {
    const { store, environment, accountPolicy, revocations } = this.#parts
    const startStore = async (): Promise<void> => {
      await store.start?.(environment)
      await revocations.start(this.#options.store !== undefined)
    }
    try {
      await Promise.all([startStore(), this.#startDomain()])
      accountPolicy.recheck?.start()
      this.#started = this.#lateFailure === undefined
    } catch (error) {
      await this.close()
      throw error
    }
  }

  /** A silent domain must not keep the app from starting. What is not done in time goes on in the background. */
  #startDomain(): Promise<void> {
    const { store, components, environment, accountPolicy } = this.#parts
    const { roles } = accountPolicy
    const started = Promise.all(components.filter((one) => one !== store).map((one) => one.start?.(environment)))
    const resolved = started.then(() => roles.start())
    return withTimeLimit(resolved, { timeout: MAX_START_WAIT_MS }, () => {
      this.log.warn({ code: 'ERR_DC_UNAVAILABLE' }, 'The domain has not answered yet. The app starts without it')
      started.then(
        () => resolved.catch((error: unknown) => roles.retryLater(error)),
        (error: unknown) => this.#failLate(asAuthError(error)),
      )
    })
  }

  #failLate(error: AuthError): void {
    if (this.#closed) return
    this.#started = false
    this.#lateFailure = error
    const { code, remedy, message } = error
    this.log.error({ code, remedy }, `Start-up failed, and requests are refused until a restart: ${message}`)
  }

  async #revokeUser(user: string, options: unknown): Promise<void> {
    const { sessions, directory } = this.#parts
    const done = revokeUser(user, options, { revoker: sessions.revoker, directory, log: this.log })
    // The name is revoked already, and the SID once the directory has answered.
    this.#signals.check()
    await done.finally(() => this.#signals.check())
  }

  #onceStarted<T>(request: AuthRequest, work: () => MaybePromise<T>): Promise<T | Respond> {
    const refuse = (error: unknown): Respond =>
      this.refuse(request, new AuthError('ERR_CONFIG', `Start-up failed: ${asAuthError(error).message}`))
    return this.ready.then<T | Respond, Respond>(() => (this.#lateFailure ? refuse(this.#lateFailure) : work()), refuse)
  }

  /** Callers share a check that is under way, so an open health route cannot multiply the load on the domain. */
  #health(): Promise<Health> {
    return this.#healthChecks.run('', async () => {
      const { components, accountPolicy } = this.#parts
      const results = await Promise.all([...components, accountPolicy.roles].map((part) => part.check?.() ?? []))
      const late = this.#lateFailure
      if (late) results.push([{ name: 'start-up', ok: false, code: late.code, detail: late.message }])
      return {
        ok: results.every((checks) => checks.length === 0 || checks.some(({ ok }) => ok)),
        checks: results.flat(),
      }
    })
  }
}
