// The way of a request, from top to bottom. This file holds the order of the steps, and each step is a class of its own.
import { AuthError } from '@integrated-auth/protocols/errors'
import type { AccountPolicy } from '../admission/account-policy.ts'
import { principalOf } from '../admission/account-rules.ts'
import type { Identity } from '../contracts/index.ts'
import type { Reporter } from '../events.ts'
import { andThen, type MaybePromise } from '../maybe-promise.ts'
import { isPreflight, type OriginCheck } from '../request/origin.ts'
import type { RoutePolicy } from '../request/policy.ts'
import type { Allow, AuthRequest, Decision, Respond, ResponseHeaders } from '../request/types.ts'
import { type Responder, respond } from '../response/responder.ts'
import { isSamePerson } from '../session/sessions.ts'
import type { CredentialResolver, ReauthMode, ResolvedCredentials, SignInCredentials } from './credential-resolver.ts'
import type { CredentialVerifier } from './credential-verifier.ts'
import { type AuthRefusal, NO_CREDENTIALS, type Outcome, refusal } from './outcome.ts'
import type { SessionIssuer } from './session-issuer.ts'
import type { SessionValidator } from './session-validator.ts'

export interface RequestSteps {
  /** False for a forward proxy, which guards other sites' preflights like any request. */
  answersPreflights: boolean
  /** Absent when the check is switched off. */
  originCheck: OriginCheck | undefined
  resolver: CredentialResolver
  verifier: CredentialVerifier
  accountPolicy: AccountPolicy
  issuer: SessionIssuer
  validator: SessionValidator
  reporter: Reporter
  responder: Responder
}

export const ANONYMOUS: Allow = Object.freeze({
  type: 'allow',
  identity: null,
  authentication: null,
  delegatedCredential: undefined,
  headers: undefined,
  private: false,
  ended: () => undefined,
})

export class RouteGuard {
  readonly #steps: RequestSteps

  constructor(steps: RequestSteps) {
    this.#steps = steps
  }

  /** Runs all the steps below. Synchronous for a request with a valid cookie. Never throws or rejects. */
  evaluate(request: AuthRequest, policy: RoutePolicy): MaybePromise<Decision> {
    const result = this.checkOrigin(request, () => this.decide(request, policy))
    return andThen(result, (settled) => (settled.type === 'refused' ? this.refuse(request, settled) : settled))
  }

  /** Step 1: stops cross-site requests, and runs `next` for the others. An error of any step becomes a refusal here. */
  checkOrigin<T>(request: AuthRequest, next: () => MaybePromise<T>): MaybePromise<T | Respond | AuthRefusal> {
    const { originCheck, answersPreflights } = this.#steps
    try {
      // A CORS preflight cannot carry credentials. No CORS handler has answered this one, so it is granted nothing.
      if (answersPreflights && isPreflight(request)) return respond(204, undefined)
      originCheck?.check(request)
      const result = next()
      return result instanceof Promise ? result.catch((error: unknown) => refusal(error)) : result
    } catch (error) {
      return refusal(error)
    }
  }

  /** Steps 2 to 5: finds out who sent the request, and whether the route allows them. */
  decide(request: AuthRequest, policy: RoutePolicy): MaybePromise<Decision | AuthRefusal> {
    return andThen(this.authenticate(request, policy.fresh ? 'route' : 'none'), (outcome) =>
      this.#applyRoutePolicy(outcome, policy),
    )
  }

  /** Step 2: picks the cookie, bearer token, ticket or password that counts for this request. */
  authenticate(request: AuthRequest, reauth: ReauthMode): MaybePromise<Outcome> {
    return andThen(this.#steps.resolver.resolve(request, reauth), (found) => this.#useCredentials(request, found))
  }

  /** Step 3: a request that has a valid session skips the sign-in. */
  #useCredentials(request: AuthRequest, credentials: ResolvedCredentials | undefined): MaybePromise<Outcome> {
    if (credentials === undefined) return NO_CREDENTIALS
    if (credentials.type !== 'session') return this.signIn(request, credentials)
    return this.#steps.issuer.resume(request, credentials.session, credentials.via)
  }

  /** Step 4: verifies a ticket, NTLM message or password, authorizes the account, and creates the session. */
  async signIn(request: AuthRequest, credentials: SignInCredentials): Promise<Outcome> {
    const { resolver, verifier, accountPolicy, issuer, reporter } = this.#steps
    const startedAt = performance.now()
    const snapshot = issuer.snapshot()
    const tried = credentials.via === 'form' ? 'form' : 'challenge'

    const verified = await verifier.verify(request, credentials)
    if (verified.type === 'respond') return verified
    if (verified.type === 'refused') return { ...verified, startedAt, tried }
    const { account, mechanism } = verified.proof

    // A browser may send the ticket of the computer's user unasked. That must not replace someone who typed a password.
    const kept = credentials.type === 'token' ? credentials.passwordSession : undefined
    if (kept !== undefined && !isSamePerson(kept.session.identity, account)) {
      return this.#useCredentials(request, await resolver.fromCookie(request, kept.session, kept.reauth))
    }

    try {
      const authorized = await accountPolicy.authorize(verified.proof, request)
      const outcome = await issuer.createSession(request, verified, authorized, snapshot)
      if (credentials.via === 'basic') resolver.rememberBasicName(outcome.session, credentials.username)
      reporter.success('sign-in', request, { startedAt, mechanism, principal: outcome.session.identity.principal })
      return outcome
    } catch (error) {
      return refusal(error, { startedAt, tried, mechanism, principal: principalOf(account), headers: verified.headers })
    }
  }

  /** Step 5: checks the role that the route asks for. */
  #applyRoutePolicy(outcome: Outcome, policy: RoutePolicy): Decision | AuthRefusal {
    if (outcome === NO_CREDENTIALS && policy.access === 'optional') return ANONYMOUS
    if (outcome.type !== 'authenticated') return outcome
    const { session, authentication, delegatedCredential, headers } = outcome
    return (
      (policy.roles && roleRefusal(session.identity, policy.roles, headers)) ?? {
        type: 'allow',
        identity: session.identity,
        authentication,
        delegatedCredential,
        headers,
        private: !policy.sharedCache,
        ended: () => this.#steps.validator.endReason(session),
      }
    )
  }

  /** Step 6, if any step refused: logs why, and builds the challenge or error page. */
  refuse(request: AuthRequest, refused: AuthRefusal): Respond {
    const { reporter, responder } = this.#steps
    if (refused.error === undefined) return responder.challenge(request, refused)
    reporter.refusal(refused.error, request, refused)
    return responder.refusal(request, refused.error, refused)
  }
}

export function roleRefusal(
  identity: Identity,
  roles: readonly string[],
  headers?: ResponseHeaders,
): AuthRefusal | undefined {
  if (roles.some((role) => identity.roles.includes(role))) return undefined
  const { principal, mechanism } = identity
  const error =
    roles.length > 0
      ? new AuthError('ERR_ROLE_MISSING', `${principal} lacks the role ${roles.join(' or ')}`)
      : new AuthError('ERR_ROLE_MISSING', 'The path has dot segments, and no role holds wherever they may lead', {
          remedy: 'Ask for the plain path.',
        })
  return refusal(error, { principal, mechanism, headers })
}
