import type { X509Certificate } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import { principalOf } from '../admission/account-rules.ts'
import type { Gate } from '../admission/gate.ts'
import type { Account, Proof } from '../contracts/index.ts'
import type { Reporter } from '../events.ts'
import type { Handshake } from '../proof/handshake/handshake.ts'
import type { Attempt, Conversation, Step } from '../proof/handshake/types.ts'
import { refuseUnusable } from '../proof/password.ts'
import type { Cookies } from '../request/cookies.ts'
import { type Credentials, decodeToken, type Password } from '../request/credentials.ts'
import type { Authentication, AuthRequest, ResponseHeaders } from '../request/types.ts'
import type { Fallback } from '../response/fallback.ts'
import type { Dialect, Responder } from '../response/responder.ts'
import { isSamePerson, type Moment, type Session, type Sessions } from '../session/sessions.ts'
import { sessionId } from '../session/token.ts'
import type { Devices } from '../throttle/devices.ts'
import type { Throttle } from '../throttle/throttle.ts'
import type { LiveSessions } from './live-sessions.ts'
import { type Outcome, type Proven, type Refusal, refusal } from './outcome.ts'
import { inTurn } from './turns.ts'

export interface SignInParts {
  handshake: Handshake
  fallback: Fallback
  throttle: Throttle
  devices: Devices | undefined
  gate: Gate
  sessions: Sessions
  live: LiveSessions
  cookies: Cookies | undefined
  responder: Responder
  reporter: Reporter
  dialect: Dialect
}

type Connection = Conversation & { certificate?: X509Certificate }

/** A sign-in under way. */
interface Start {
  request: AuthRequest
  via: Authentication['via']
  began: Moment
  startedAt: number
}

/** What a sign-in gained on its way to the gate. */
interface Earned extends Pick<Proven, 'delegatedCredential'> {
  headers: ResponseHeaders
  spnego: boolean
  expiresAt?: number
  /** The name under which a password was tried. */
  guessed: string | undefined
}

/** Turns a token or a password into a new session: proof, admission, session. */
export class SignIn {
  readonly #parts: SignInParts
  readonly #conversations = new WeakMap<object, Connection>()
  #warnedOfProxy = false

  constructor(parts: SignInParts) {
    this.#parts = parts
  }

  /** With `onlyAs`, a token that proves anyone else signs nobody in, and gives undefined. */
  async byToken(request: AuthRequest, { scheme, value }: Credentials, onlyAs?: Account): Promise<Outcome | undefined> {
    const { handshake, responder, dialect } = this.#parts
    const start = this.#start(request, scheme)
    const attempt = this.#attempt(request)
    let step: Step
    try {
      step = await inTurn(() => handshake.step(decodeToken(value), attempt))
    } catch (error) {
      return refused(error, start, { mechanism: attempt.mechanism, claimedName: attempt.claimedName })
    }
    const token = step.token && `${scheme === 'ntlm' ? 'NTLM' : 'Negotiate'} ${step.token.toString('base64')}`
    if (step.status === 'continue') return responder.leg(token as string)
    if (step.status === 'refused') return refused(step.error, start, { mechanism: attempt.mechanism, token })
    if (onlyAs !== undefined && !isSamePerson(onlyAs, step.account)) return undefined

    const headers: ResponseHeaders = { 'persistent-auth': 'false' }
    if (token !== undefined) headers[dialect.challengeHeader] = token
    const { spnego, expiresAt, delegatedCredential } = step
    const guessed = step.mechanism === 'ntlm' ? attempt.claimedName : undefined
    return this.#admit(start, step, { headers, spnego, expiresAt, delegatedCredential, guessed })
  }

  async byPassword(
    request: AuthRequest,
    via: 'form' | 'basic',
    { username, password }: Password,
  ): Promise<Proven | Refusal> {
    const { fallback, throttle } = this.#parts
    const start = this.#start(request, via)
    let guessed: string | undefined
    let proof: Proof
    try {
      const { check } = fallback
      if (check === undefined || !fallback.takes(via, request)) {
        const message = `A password came over ${request.secure ? 'HTTPS' : 'HTTP'}, where none is taken`
        throw new AuthError('ERR_PASSWORD_NOT_ACCEPTED', message)
      }
      refuseUnusable(username, password)
      guessed = username
      proof = await this.#guess(request, username, () => check(username.trim(), password).catch(hideUnknownName))
    } catch (error) {
      const claimedName = guessed && (await throttle.loggableName(guessed, error))
      return refused(error, start, { mechanism: 'password', claimedName })
    }
    return this.#admit(start, proof, { headers: {}, spnego: false, guessed })
  }

  #start(request: AuthRequest, via: Start['via']): Start {
    return { request, via, began: this.#parts.sessions.moment(), startedAt: performance.now() }
  }

  /** The gate's first refusals count as failed guesses, or the throttle would tell that the password was right. */
  #guess<T extends Proof>(request: AuthRequest, user: string, check: () => Promise<T>): Promise<T> {
    const { throttle, devices, gate } = this.#parts
    return throttle.guess(user, { address: request.address, browser: devices?.ownerOf(request, user) }, async () => {
      const proof = await check()
      gate.screen(proof)
      return proof
    })
  }

  async #admit(start: Start, proof: Proof, earned: Earned): Promise<Proven | Refusal> {
    const { gate, sessions, live, cookies, devices, reporter, dialect } = this.#parts
    const { request, via, began, startedAt } = start
    const { mechanism } = proof
    const { headers, spnego, expiresAt, delegatedCredential, guessed } = earned
    const earlier = cookies?.session.read(request) ?? []
    let session: Session
    try {
      const { user, details } = await gate.admit(proof, request)
      const id =
        earlier.length > 0 ? await sessions.successorId(earlier, user, (old) => live.isOutdated(old)) : undefined
      // For a user in many groups, this costs as much again as the ticket did.
      session = await inTurn(() =>
        sessions.create(user, { began, mechanism, notAfter: expiresAt, client: request, id, details }),
      )
    } catch (error) {
      return refused(error, start, { mechanism, principal: principalOf(proof.account), headers })
    }
    live.follow(session)
    if (cookies !== undefined) {
      this.#noteProxy(request)
      for (const token of earlier)
        if (sessionId(token) !== sessionId(session.token)) await this.#endReplaced(token, request)
      const stale = mechanism === 'password' ? [] : cookies.clearSilentState(request)
      // Two cookies at most, since forward auth passes on no more. The mark can wait for the next sign-in.
      const second = stale[0] ?? (guessed && devices?.mark(request, guessed, session.identity.principal))
      headers['set-cookie'] = [cookies.session.write(request, session.token), ...(second ? [second] : [])]
    }
    reporter.success('sign-in', request, { startedAt, mechanism, principal: session.identity.principal })
    const finalToken = dialect.challengeHeader in headers
    const authentication = { via, spnego, finalToken, idleExpiresAt: session.idleExpiresAt }
    return { type: 'proven', session, authentication, delegatedCredential, headers }
  }

  /** A request that is still open could else bring the earlier user's cookie back, also one that has idled out here. */
  async #endReplaced(token: string, request: AuthRequest): Promise<void> {
    const { sessions, reporter } = this.#parts
    try {
      const replaced = await sessions.signOut(token)
      if (replaced !== undefined) reporter.success('logout', request, replaced)
    } catch {
      // It is over here, the failure is logged, and the store is told when it is back.
    }
  }

  /** Everything seems to work behind a proxy that is not trusted, so nothing else would show it. */
  #noteProxy(request: AuthRequest): void {
    if (this.#warnedOfProxy || request.headers['x-forwarded-proto'] !== 'https' || request.secure) return
    this.#warnedOfProxy = true
    request.log.warn(
      { address: request.address },
      'X-Forwarded-Proto came from an address that is not a trusted proxy. If it is your proxy, set trustProxy ' +
        '("trust proxy" in Express): until then cookies are not Secure, and all its users share one throttle',
    )
  }

  #newConversation(connection: object): Connection {
    const conversation = { exclusive: false }
    this.#conversations.set(connection, conversation)
    return conversation
  }

  #attempt(request: AuthRequest): Attempt {
    const conversation = this.#conversations.get(request.connection) ?? this.#newConversation(request.connection)
    return {
      conversation,
      address: () => request.address,
      secure: () => request.secure,
      certificate: () => (conversation.certificate ??= request.certificate()),
      guess: (user, check) => this.#guess(request, user, check),
    }
  }
}

function refused(error: unknown, { via, startedAt }: Start, known: Omit<Refusal, 'type' | 'error'>): Refusal {
  return refusal(error, { ...known, startedAt, tried: via === 'form' ? 'form' : 'challenge' })
}

/** People type passwords into the wrong field, and the verifier's error would carry that to the log. */
function hideUnknownName(error: unknown): never {
  if (!(error instanceof AuthError) || error.code !== 'ERR_ACCOUNT_UNKNOWN') throw error
  throw new AuthError(error.code, 'No account has the name that was typed')
}
