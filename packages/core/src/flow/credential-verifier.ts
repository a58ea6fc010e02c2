import type { X509Certificate } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { AccountPolicy } from '../admission/account-policy.ts'
import type { DelegatedCredential, Proof } from '../contracts/index.ts'
import type { Handshake } from '../proof/handshake/handshake.ts'
import type { ConnectionState, HandshakeContext } from '../proof/handshake/types.ts'
import { checkPasswordSyntax, type PasswordVerifier } from '../proof/password.ts'
import { decodeToken } from '../request/authorization-header.ts'
import type { Authentication, AuthRequest, Respond, ResponseHeaders } from '../request/types.ts'
import type { Fallback } from '../response/fallback.ts'
import { type AuthHeaderNames, respond } from '../response/responder.ts'
import type { DeviceCookies } from '../throttle/devices.ts'
import type { Throttle } from '../throttle/throttle.ts'
import type { SignInCredentials } from './credential-resolver.ts'
import { type AuthRefusal, refusal } from './outcome.ts'
import { yieldIfBusy } from './yield-if-busy.ts'

/** Credentials that proved who the sender is. Whether that account may come in is not decided yet. */
export interface Verified extends Omit<Authentication, 'idleExpiresAt'> {
  type: 'verified'
  proof: Proof
  /** For the response, such as the final token of mutual authentication. */
  headers: ResponseHeaders
  /** The name as the client sent it with a password or by NTLM. */
  claimedName: string | undefined
  /** When the ticket ends. */
  expiresAt?: number
  delegatedCredential?: DelegatedCredential
}

interface VerifierDependencies {
  handshake: Handshake
  passwordVerifier: PasswordVerifier | undefined
  fallback: Pick<Fallback, 'accepts'>
  throttle: Throttle
  devices: DeviceCookies | undefined
  accountPolicy: Pick<AccountPolicy, 'checkProof'>
  headerNames: AuthHeaderNames
}

/** Checks a Kerberos, SPNEGO or NTLM token, or a password. Whatever tests a password goes through the throttle. */
export class CredentialVerifier {
  readonly #deps: VerifierDependencies
  readonly #connections = new WeakMap<object, ConnectionState & { certificate?: X509Certificate }>()

  constructor(dependencies: VerifierDependencies) {
    this.#deps = dependencies
  }

  /** Resolves to a response when the handshake needs another round trip. */
  verify(request: AuthRequest, credentials: SignInCredentials): Promise<Verified | AuthRefusal | Respond> {
    return credentials.type === 'token'
      ? this.#verifyToken(request, credentials.via, credentials.base64)
      : this.#verifyPassword(request, credentials.via, credentials.username, credentials.password)
  }

  async #verifyToken(
    request: AuthRequest,
    via: 'negotiate' | 'ntlm',
    base64: string,
  ): Promise<Verified | AuthRefusal | Respond> {
    const { handshake, headerNames } = this.#deps
    const context = this.#handshakeContext(request)
    try {
      const step = await yieldIfBusy(() => handshake.step(decodeToken(base64), context))
      const token = step.token && `${via === 'ntlm' ? 'NTLM' : 'Negotiate'} ${step.token.toString('base64')}`
      if (step.status === 'refused') return refusal(step.error, { mechanism: context.mechanism, token })
      const headers: ResponseHeaders = token === undefined ? {} : { [headerNames.challengeHeader]: token }
      if (step.status === 'continue') return respond(headerNames.status, headers)

      // Tells Windows clients that the sign-in does not carry over to later requests on this connection.
      headers['persistent-auth'] = 'false'
      const { spnego, expiresAt, delegatedCredential } = step
      const claimedName = step.mechanism === 'ntlm' ? context.claimedName : undefined
      const finalToken = token !== undefined
      return {
        type: 'verified',
        proof: step,
        via,
        spnego,
        finalToken,
        headers,
        claimedName,
        expiresAt,
        delegatedCredential,
      }
    } catch (error) {
      return refusal(error, { mechanism: context.mechanism, claimedName: context.claimedName })
    }
  }

  async #verifyPassword(
    request: AuthRequest,
    via: 'form' | 'basic',
    username: string,
    password: string,
  ): Promise<Verified | AuthRefusal> {
    const { passwordVerifier, fallback, throttle } = this.#deps
    let claimedName: string | undefined
    try {
      if (passwordVerifier === undefined || !fallback.accepts(via, request)) {
        const message = `A password came over ${request.secure ? 'HTTPS' : 'HTTP'}, where none is taken`
        throw new AuthError('ERR_PASSWORD_NOT_ACCEPTED', message)
      }
      checkPasswordSyntax(username, password)
      claimedName = username
      const proof = await this.#throttled(request, username, () =>
        passwordVerifier.verify(username.trim(), password).catch(hideUnknownName),
      )
      return { type: 'verified', proof, via, spnego: false, finalToken: false, headers: {}, claimedName }
    } catch (error) {
      const loggableName = claimedName && (await throttle.loggableName(claimedName, error))
      return refusal(error, { mechanism: 'password', claimedName: loggableName })
    }
  }

  /** A refused realm or guest counts as a failed attempt too. Otherwise the throttle would reveal a right password. */
  #throttled<T extends Proof>(request: AuthRequest, user: string, verify: () => Promise<T>): Promise<T> {
    const { throttle, devices, accountPolicy } = this.#deps
    return throttle.attempt(user, { address: request.address, browser: devices?.ownerOf(request, user) }, async () => {
      const proof = await verify()
      accountPolicy.checkProof(proof)
      return proof
    })
  }

  #handshakeContext(request: AuthRequest): HandshakeContext {
    const known = this.#connections.get(request.connection)
    const connection = known ?? { exclusive: false }
    if (known === undefined) this.#connections.set(request.connection, connection)
    return {
      connection,
      address: () => request.address,
      secure: () => request.secure,
      certificate: () => (connection.certificate ??= request.certificate()),
      attempt: (user, verify) => this.#throttled(request, user, verify),
    }
  }
}

/** People type passwords into the name field, and the verifier's error would carry that name to the log. */
function hideUnknownName(error: unknown): never {
  if (!(error instanceof AuthError) || error.code !== 'ERR_ACCOUNT_UNKNOWN') throw error
  throw new AuthError(error.code, 'No account has the name that was typed')
}
