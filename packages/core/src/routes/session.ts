import { AuthError } from '@integrated-auth/protocols/errors'
import type { Reporter } from '../events.ts'
import type { Guard } from '../flow/guard.ts'
import type { Identifier } from '../flow/identifier.ts'
import type { LiveSessions } from '../flow/live-sessions.ts'
import { type Outcome, type Proven, type Refusal, refusal, resumed } from '../flow/outcome.ts'
import type { SignIn } from '../flow/sign-in.ts'
import { andThen, type MaybePromise } from '../maybe.ts'
import type { Cookies } from '../request/cookies.ts'
import { opensNtlm, type Password } from '../request/credentials.ts'
import { askedNext, type Links } from '../request/links.ts'
import type { AuthRequest, Respond, ResponseHeaders } from '../request/types.ts'
import { json, type Responder, respond } from '../response/responder.ts'
import type { FreshPasses } from '../session/fresh-passes.ts'
import type { Sessions } from '../session/sessions.ts'

/** A route that the core answers by itself. */
export interface Endpoint {
  method: 'GET' | 'POST' | 'DELETE'
  path: string
  handle(request: AuthRequest): MaybePromise<Respond>
}

export interface EndpointParts {
  prefix: string
  links: Links
  guard: Guard
  identifier: Identifier
  signIn: SignIn
  sessions: Sessions
  live: LiveSessions
  passes: FreshPasses
  cookies: Cookies
  responder: Responder
  reporter: Reporter
}

type Answer = Respond | Refusal

/** The routes of a session's life: who am I, sign in, sign out. docs/sessions.md lists them. */
export class SessionEndpoints {
  readonly #parts: EndpointParts

  constructor(parts: EndpointParts) {
    this.#parts = parts
  }

  list(): Endpoint[] {
    const { prefix, links, guard } = this.#parts
    const route = (
      method: Endpoint['method'],
      path: string,
      work: (request: AuthRequest) => MaybePromise<Answer>,
    ): Endpoint => ({
      method,
      path: prefix + path,
      handle: (request) =>
        andThen(
          guard.run(request, () => work(request)),
          (answer) =>
            answer.type === 'refused' ? guard.refuse(request, { ...answer, next: links.next(request) }) : answer,
        ),
    })
    const goOn = (request: AuthRequest, outcome: Outcome): Answer =>
      ifProven(outcome, ({ headers }) => respond(303, { ...headers, location: links.next(request) }))
    return [
      route('GET', '/session', (request) => this.#whoAmI(request)),
      route('POST', '/session', (request) => this.#issueToken(request)),
      route('DELETE', '/session', (request) => this.#signOut(request, 204, {})),
      route('GET', '/login', (request) => this.#showPage(request)),
      route('POST', '/login', async (request) => goOn(request, await this.#byForm(request, true))),
      route('POST', '/sso', async (request) => goOn(request, await this.#explicitly(request))),
      route('POST', '/logout', (request) =>
        this.#signOut(request, 303, { location: links.route(request, 'login', links.next(request)) }),
      ),
    ]
  }

  async #whoAmI(request: AuthRequest): Promise<Answer> {
    return ifProven(await this.#parts.identifier.identify(request, 'any'), ({ session, headers }) =>
      json(200, headers, { identity: session.identity, idleExpiresAt: session.idleExpiresAt }),
    )
  }

  /** A cookie alone gets no token: that would hand a page's scripts what HttpOnly keeps from them. */
  async #issueToken(request: AuthRequest): Promise<Answer> {
    const { identifier, sessions, live } = this.#parts
    const credentials = identifier.credentials(request)
    let outcome: Outcome
    if (credentials?.scheme === 'bearer') {
      const { session } = await identifier.byBearer(request, credentials.value)
      outcome = resumed(sessions.renew(session, request), 'bearer')
      live.follow(outcome.session)
    } else {
      outcome = await this.#byForm(request, false)
    }
    return ifProven(outcome, ({ session: { identity, idleExpiresAt, token }, headers }) =>
      json(200, headers, { identity, idleExpiresAt, token }),
    )
  }

  #showPage(request: AuthRequest): Respond {
    const { responder, cookies, links } = this.#parts
    const reason = cookies.silentState(request).signedOut ? 'signed-out' : 'sign-in'
    return responder.page(request, 200, {}, reason, { next: links.next(request) })
  }

  /** What the user typed counts for more than what the browser adds by itself. */
  async #byForm(request: AuthRequest, required: boolean): Promise<Outcome> {
    const { identifier, signIn, passes } = this.#parts
    if (opensNtlm(identifier.credentials(request))) return this.#explicitly(request)
    const sent = readPassword(await request.readFields(), required)
    if (sent === undefined) return this.#explicitly(request)
    const outcome = await signIn.byPassword(request, 'form', sent)
    if (outcome.type === 'refused') return { ...outcome, username: sent.username }
    await passes.give(outcome.session, askedNext(request))
    return outcome
  }

  async #explicitly(request: AuthRequest): Promise<Outcome> {
    const outcome = await this.#parts.identifier.identify(request, 'explicit')
    return outcome.type === 'refused' ? { ...outcome, explicit: true } : outcome
  }

  async #signOut(request: AuthRequest, status: number, also: ResponseHeaders): Promise<Answer> {
    const { identifier, sessions, cookies, reporter } = this.#parts
    const startedAt = performance.now()
    const credentials = identifier.credentials(request)
    const tokens = cookies.session.read(request)
    const headers: ResponseHeaders = {}
    if (tokens.length > 0 || credentials?.scheme !== 'bearer') {
      // The session cookie last: curl keeps a cleared cookie when another Set-Cookie follows it.
      headers['set-cookie'] = [cookies.signedOut(request), cookies.session.clear(request)]
    }
    if (credentials?.scheme === 'bearer') tokens.push(credentials.value)
    let failure: Refusal | undefined
    for (const token of tokens) {
      try {
        const ended = await sessions.signOut(token)
        if (ended !== undefined) reporter.success('logout', request, { ...ended, startedAt })
      } catch (error) {
        failure = refusal(error, { startedAt, headers })
      }
    }
    return failure ?? respond(status, { ...headers, ...also })
  }
}

function ifProven(outcome: Outcome, answer: (proven: Proven) => Respond): Answer {
  return outcome.type === 'proven' ? answer(outcome) : outcome
}

function readPassword({ username, password }: Record<string, unknown>, required: boolean): Password | undefined {
  if (typeof username === 'string' && typeof password === 'string') return { username, password }
  if (!required && username === undefined && password === undefined) return undefined
  throw new AuthError('ERR_REQUEST_MALFORMED', 'The body needs one username and one password, both as text')
}
