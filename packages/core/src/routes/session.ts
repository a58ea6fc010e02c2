import { AuthError } from '@integrated-auth/protocols/errors'
import type { Reporter } from '../events.ts'
import type { CredentialResolver } from '../flow/credential-resolver.ts'
import { type Authenticated, type AuthRefusal, type Outcome, refusal } from '../flow/outcome.ts'
import type { RouteGuard } from '../flow/route-guard.ts'
import type { SessionIssuer } from '../flow/session-issuer.ts'
import { andThen, type MaybePromise } from '../maybe-promise.ts'
import { isNtlmType1, type PasswordCredentials } from '../request/authorization-header.ts'
import type { Cookies } from '../request/cookies.ts'
import type { Links } from '../request/links.ts'
import type { AuthRequest, Respond, ResponseHeaders } from '../request/types.ts'
import { json, type Responder, respond } from '../response/responder.ts'
import type { ReauthGrants } from '../session/reauth-grants.ts'
import type { Sessions } from '../session/sessions.ts'

/** A route that the core answers by itself. */
export interface Endpoint {
  method: 'GET' | 'POST' | 'DELETE'
  path: string
  handle(request: AuthRequest): MaybePromise<Respond>
}

interface EndpointDependencies {
  prefix: string
  links: Links
  guard: RouteGuard
  resolver: CredentialResolver
  issuer: SessionIssuer
  sessions: Pick<Sessions, 'signOut'>
  reauthGrants: ReauthGrants
  cookies: Cookies
  responder: Responder
  reporter: Reporter
}

type EndpointResult = Respond | AuthRefusal

/** The routes of a session's life: who am I, sign in, sign out. docs/sessions.md lists them. */
export class SessionEndpoints {
  readonly #deps: EndpointDependencies

  constructor(dependencies: EndpointDependencies) {
    this.#deps = dependencies
  }

  list(): Endpoint[] {
    const { prefix, links, guard } = this.#deps
    const route = (
      method: Endpoint['method'],
      path: string,
      work: (request: AuthRequest) => MaybePromise<EndpointResult>,
    ): Endpoint => ({
      method,
      path: prefix + path,
      handle: (request) =>
        andThen(
          guard.checkOrigin(request, () => work(request)),
          (answer) =>
            answer.type === 'refused' ? guard.refuse(request, { ...answer, next: links.next(request) }) : answer,
        ),
    })
    const redirect = (request: AuthRequest, outcome: Outcome): EndpointResult =>
      ifAuthenticated(outcome, ({ headers }) => respond(303, { ...headers, location: links.next(request) }))
    return [
      route('GET', '/session', (request) => this.#whoAmI(request)),
      route('POST', '/session', (request) => this.#issueToken(request)),
      route('DELETE', '/session', (request) => this.#signOut(request, 204, {})),
      route('GET', '/login', (request) => this.#showPage(request)),
      route('POST', '/login', async (request) => redirect(request, await this.#signInByForm(request, true))),
      route('POST', '/sso', async (request) => redirect(request, await this.#signInByHeader(request))),
      route('POST', '/logout', (request) =>
        this.#signOut(request, 303, { location: links.route(request, 'login', links.next(request)) }),
      ),
    ]
  }

  async #whoAmI(request: AuthRequest): Promise<EndpointResult> {
    return ifAuthenticated(await this.#deps.guard.authenticate(request, 'none'), ({ session, headers }) =>
      json(200, headers, { identity: session.identity, idleExpiresAt: session.idleExpiresAt }),
    )
  }

  /** A cookie alone gets no bearer token. Otherwise a page's scripts could read the session despite HttpOnly. */
  async #issueToken(request: AuthRequest): Promise<EndpointResult> {
    const { resolver, issuer } = this.#deps
    const header = resolver.readHeader(request)
    const renewed =
      header?.scheme === 'bearer' && issuer.renew(request, await resolver.bearerSession(request, header.value))
    const outcome = renewed ? issuer.resume(request, renewed, 'bearer') : await this.#signInByForm(request, false)
    return ifAuthenticated(outcome, ({ session: { identity, idleExpiresAt, token }, headers }) =>
      json(200, headers, { identity, idleExpiresAt, token }),
    )
  }

  #showPage(request: AuthRequest): Respond {
    const { responder, cookies, links } = this.#deps
    const reason = cookies.challengeState(request).signedOut ? 'signed-out' : 'sign-in'
    return responder.page(request, 200, {}, reason, { next: links.next(request) })
  }

  /** A typed password wins over an Authorization header, which the browser may have added by itself. */
  async #signInByForm(request: AuthRequest, required: boolean): Promise<Outcome> {
    const { resolver, guard, reauthGrants } = this.#deps
    if (isNtlmType1(resolver.readHeader(request))) return this.#signInByHeader(request)
    const sent = readPassword(await request.readFields(), required)
    if (sent === undefined) return this.#signInByHeader(request)
    const outcome = await guard.signIn(request, { type: 'password', via: 'form', ...sent })
    if (outcome.type === 'refused') return { ...outcome, username: sent.username }
    if (outcome.type === 'authenticated') await reauthGrants.issue(outcome.session, request)
    return outcome
  }

  async #signInByHeader(request: AuthRequest): Promise<Outcome> {
    const outcome = await this.#deps.guard.authenticate(request, 'user')
    return outcome.type === 'refused' ? { ...outcome, explicit: true } : outcome
  }

  async #signOut(request: AuthRequest, status: number, extraHeaders: ResponseHeaders): Promise<EndpointResult> {
    const { resolver, sessions, cookies, reporter } = this.#deps
    const startedAt = performance.now()
    const header = resolver.readHeader(request)
    const tokens = cookies.session.read(request)
    const headers: ResponseHeaders = {}
    if (tokens.length > 0 || header?.scheme !== 'bearer') {
      // The session cookie last: curl keeps a cleared cookie when another Set-Cookie follows it.
      headers['set-cookie'] = [cookies.signedOut(request), cookies.session.clear(request)]
    }
    if (header?.scheme === 'bearer') tokens.push(header.value)
    let failure: AuthRefusal | undefined
    for (const token of tokens) {
      try {
        const ended = await sessions.signOut(token)
        if (ended !== undefined) reporter.success('logout', request, { ...ended, startedAt })
      } catch (error) {
        failure = refusal(error, { startedAt, headers })
      }
    }
    return failure ?? respond(status, { ...headers, ...extraHeaders })
  }
}

function ifAuthenticated(outcome: Outcome, answer: (authenticated: Authenticated) => Respond): EndpointResult {
  return outcome.type === 'authenticated' ? answer(outcome) : outcome
}

function readPassword(
  { username, password }: Record<string, unknown>,
  required: boolean,
): PasswordCredentials | undefined {
  if (typeof username === 'string' && typeof password === 'string') return { username, password }
  if (!required && username === undefined && password === undefined) return undefined
  throw new AuthError('ERR_REQUEST_MALFORMED', 'The body needs one username and one password, both as text')
}
