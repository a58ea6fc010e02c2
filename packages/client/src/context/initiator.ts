import { AuthError, configError, malformed } from '@integrated-auth/protocols/errors'
import type { MessageProtection, SecurityContext, StepResult, Unwrapped } from '@integrated-auth/protocols/gss'
import { checkOptions, flag } from '@integrated-auth/protocols/options'
import { kerberosMechanism } from './kerberos.ts'
import type { GetBinding, Mechanism } from './mechanism.ts'
import { ntlmMechanism } from './ntlm.ts'
import {
  type MechanismSettings,
  mechanismSettings,
  SIGN_IN_OPTIONS,
  type SignInOptions,
  serviceName,
} from './settings.ts'
import { withSpnego } from './spnego.ts'

export interface InitiatorOptions extends SignInOptions {
  /** The server's name, such as `HTTP/app.corp.test` or `ldap@dc1.corp.test`. */
  service: string
  /** The application data of a channel binding, such as tlsServerEndPoint() gives. */
  channelBinding?: Uint8Array
}

/** The client's side of one handshake, for any transport. */
export function createInitiator(options: InitiatorOptions): SecurityContext {
  checkOptions('createInitiator()', options, ['service', 'channelBinding', ...SIGN_IN_OPTIONS])
  const { channelBinding } = options
  if (channelBinding !== undefined && !(channelBinding instanceof Uint8Array)) {
    throw configError('channelBinding must be bytes')
  }
  const settings = mechanismSettings(options, { share: true, needsChannelBinding: channelBinding !== undefined })
  const service = serviceName('service', options.service)
  return new Initiator(settings, service, flag('spnego', options.spnego, false), () => channelBinding)
}

export class Initiator implements SecurityContext {
  readonly mechanism: 'kerberos' | 'ntlm'
  readonly #mechanism: Mechanism
  #state: 'new' | 'continue' | 'complete' | 'unusable' = 'new'

  constructor(settings: MechanismSettings, service: string, spnego: boolean, binding: GetBinding) {
    const inner =
      settings.mechanism === 'ntlm'
        ? ntlmMechanism(settings, service, binding)
        : kerberosMechanism(settings, service, binding)
    this.mechanism = settings.mechanism
    this.#mechanism = spnego ? withSpnego(inner, settings.mechanism) : inner
  }

  get status(): 'continue' | 'complete' {
    return this.#state === 'complete' ? 'complete' : 'continue'
  }

  async step(token?: Uint8Array): Promise<StepResult> {
    const state = this.#state
    if (state === 'complete') throw new AuthError('ERR_CLIENT_CONTEXT_STATE', 'The handshake is complete already')
    if (state === 'unusable')
      throw new AuthError('ERR_CLIENT_CONTEXT_STATE', 'An earlier step failed or is still running')
    // If the step throws, the context stays unusable.
    this.#state = 'unusable'
    // A token before the first step is a server's NegTokenInit2: hints that change nothing here.
    const result = state === 'new' ? await this.#mechanism.start() : await this.#next(serverToken(token))
    this.#state = result.status
    return result
  }

  /** Call it when the server refuses the sign-in without a token, as with a plain 401. */
  onRefused(): void {
    this.#mechanism.onRefused?.()
  }

  async wrap(message: Uint8Array, options: { seal?: boolean } = {}): Promise<Buffer> {
    checkOptions('wrap()', options, ['seal'])
    return this.#protection().wrap(Buffer.from(message), flag('seal', options.seal, true))
  }

  async unwrap(token: Uint8Array): Promise<Unwrapped> {
    return this.#protection().unwrap(Buffer.from(token))
  }

  async #next(token: Buffer): Promise<StepResult> {
    try {
      return await this.#mechanism.next(token)
    } catch (error) {
      this.onRefused()
      throw error
    }
  }

  #protection(): MessageProtection {
    if (this.#state !== 'complete') throw new AuthError('ERR_CLIENT_CONTEXT_STATE', 'The handshake is not complete')
    return this.#mechanism.protection()
  }
}

function serverToken(token: Uint8Array | undefined): Buffer {
  if (token instanceof Uint8Array && token.length > 0) return Buffer.from(token)
  throw malformed('This step needs the bytes of the token that the server sent')
}
