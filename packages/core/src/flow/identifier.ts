import { AuthError } from '@integrated-auth/protocols/errors'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { LRUCache } from 'lru-cache'
import type { Identity } from '../contracts/index.ts'
import type { Reporter } from '../events.ts'
import { andThen, type MaybePromise } from '../maybe.ts'
import type { Cookies } from '../request/cookies.ts'
import { type Credentials, decodeBasic, opensNtlm, parseAuthorization } from '../request/credentials.ts'
import type { Links } from '../request/links.ts'
import type { AuthRequest } from '../request/types.ts'
import type { Fallback } from '../response/fallback.ts'
import type { Dialect } from '../response/responder.ts'
import type { FreshPasses } from '../session/fresh-passes.ts'
import type { Session, Sessions } from '../session/sessions.ts'
import { sessionId } from '../session/token.ts'
import { type LiveSessions, REJECTIONS } from './live-sessions.ts'
import { NOTHING_OFFERED, type Outcome, type Proven, resumed } from './outcome.ts'
import type { SignIn } from './sign-in.ts'

export interface IdentifierParts {
  sessions: Sessions
  live: LiveSessions
  passes: FreshPasses
  links: Links
  signIn: SignIn
  cookies: Cookies | undefined
  fallback: Fallback
  reporter: Reporter
  dialect: Dialect
  clock: () => number
}

/** `fresh`: the route wants a new sign-in. `explicit`: so does the user, who asked for it. */
export type Demand = 'any' | 'fresh' | 'explicit'

/** Decides which of a request's cookie and Authorization header speaks for it. */
export class Identifier {
  readonly #parts: IdentifierParts
  /** By session, a name that was typed for it by Basic and is none of its own, such as a UPN. */
  readonly #typedNames = new LRUCache<string, string>({ max: 10_000 })

  constructor(parts: IdentifierParts) {
    this.#parts = parts
  }

  credentials(request: AuthRequest): Credentials | undefined {
    const { dialect, fallback, cookies } = this.#parts
    const credentials = parseAuthorization(request.headers[dialect.credentialsHeader])
    if (credentials?.scheme === 'basic' && !fallback.basic) return undefined
    return credentials?.scheme === 'bearer' && cookies === undefined ? undefined : credentials
  }

  identify(request: AuthRequest, demand: Demand): MaybePromise<Outcome> {
    const credentials = this.credentials(request)
    if (credentials?.scheme === 'bearer') {
      return demand === 'any' ? this.byBearer(request, credentials.value) : NOTHING_OFFERED
    }
    return andThen(this.cookieSession(request), (session): MaybePromise<Outcome> => {
      if (credentials === undefined || (demand !== 'explicit' && !this.#heeds(request, credentials, session))) {
        return this.#byCookie(request, session, demand)
      }
      if (credentials.scheme === 'basic') return this.#byBasic(request, credentials.value, session, demand)
      // Whoever typed a password stays signed in when the browser volunteers the token of the computer's user.
      const typed = demand !== 'explicit' && session?.identity.mechanism === 'password' ? session.identity : undefined
      return this.#parts.signIn
        .byToken(request, credentials, typed)
        .then((outcome) => outcome ?? this.#byCookie(request, session, demand))
    })
  }

  #byCookie(request: AuthRequest, session: Session | undefined, demand: Demand): MaybePromise<Outcome> {
    if (session === undefined || demand === 'explicit') return NOTHING_OFFERED
    if (demand === 'any') return this.#resume(request, session)
    return this.#parts.passes
      .take(session, this.#parts.links.here(request))
      .then((has) => (has ? this.#resume(request, session) : NOTHING_OFFERED))
  }

  byBearer(request: AuthRequest, token: string): MaybePromise<Proven> {
    return andThen(this.#parts.live.open(token, request), (found) => {
      if (typeof found === 'string') throw new AuthError(found, REJECTIONS[found])
      if (found instanceof AuthError) throw found
      return resumed(found, 'bearer')
    })
  }

  /** The first of the request's session cookies that is valid. */
  cookieSession(request: AuthRequest): MaybePromise<Session | undefined> {
    const tokens = this.#parts.cookies?.session.read(request)
    return tokens && this.#firstValid(request, tokens, 0)
  }

  #firstValid(request: AuthRequest, tokens: string[], index: number): MaybePromise<Session | undefined> {
    const { live, reporter } = this.#parts
    const token = tokens[index]
    if (token === undefined) return undefined
    return andThen(live.open(token, request), (found) => {
      if (typeof found !== 'string' && 'token' in found) return found
      if (found === 'ERR_SESSION_EXPIRED') request.log.debug({ code: found }, REJECTIONS[found])
      else reporter.refusal(typeof found === 'string' ? new AuthError(found, REJECTIONS[found]) : found, request, {})
      return this.#firstValid(request, tokens, index + 1)
    })
  }

  /**
   * A browser may volunteer credentials that it has cached: after a logout, or those of the computer's user after the
   * session of someone who typed a password.
   */
  #heeds(request: AuthRequest, credentials: Credentials, session: Session | undefined): boolean {
    const { cookies, sessions } = this.#parts
    if (cookies === undefined) return true
    const unwanted =
      cookies.silentState(request).signedOut ||
      (session === undefined && credentials.scheme !== 'basic' && sessions.anyByPassword(cookies.session.read(request)))
    return !unwanted || opensNtlm(credentials)
  }

  #byBasic(request: AuthRequest, value: string, session: Session | undefined, demand: Demand): MaybePromise<Outcome> {
    const sent = decodeBasic(value)
    const typed = sent.username.toLowerCase()
    // A browser repeats Basic on every request, and the domain need not hear of each.
    if (demand === 'any' && session !== undefined) {
      const isSame = isNamed(session.identity, typed) || this.#typedNames.get(sessionId(session.token)) === typed
      if (isSame) return this.#resume(request, session)
    }
    return this.#parts.signIn.byPassword(request, 'basic', sent).then((outcome) => {
      if (outcome.type === 'proven' && !isNamed(outcome.session.identity, typed)) {
        // Copied, since a slice would keep the whole token alive.
        this.#typedNames.set(Buffer.from(sessionId(outcome.session.token)).toString(), typed)
      }
      return outcome
    })
  }

  #resume(request: AuthRequest, session: Session): Proven {
    const { sessions, live, cookies, clock } = this.#parts
    if (cookies === undefined || clock() < session.renewAt) return resumed(session, 'cookie')
    const renewed = sessions.renew(session, request)
    live.follow(renewed)
    return resumed(renewed, 'cookie', { 'set-cookie': [cookies.session.write(request, renewed.token)] })
  }
}

/** Never by the UPN, which another domain may set to one of our users' names. */
function isNamed({ name, principal, domain, realm }: Identity, typed: string): boolean {
  const logon = parseLogonName(typed)
  const among = (text: string, known: (string | undefined)[]): boolean =>
    known.some((one) => one?.toLowerCase() === text)
  return among(logon.user, [name, principal]) && among(logon.domain, ['', domain, realm])
}
