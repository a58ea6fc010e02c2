import type { X509Certificate } from 'node:crypto'
import { AuthError, configError, malformed } from '@integrated-auth/protocols/errors'
import type { MessageProtection, SecurityContext, StepResult, Unwrapped } from '@integrated-auth/protocols/gss'
import { checkOptions } from '@integrated-auth/protocols/options'
import { decodeNegTokenResp } from '@integrated-auth/protocols/spnego'
import { AccountPolicy, type AdmissionOptions } from '../admission/account-policy.ts'
import { principalOf } from '../admission/account-rules.ts'
import type { Account, Component, DelegatedCredential, Domain, Environment, Proof, Store } from '../contracts/index.ts'
import { applyDomain, type ResolvedOptions, type WithDomain } from '../domain.ts'
import { createEnvironment, type EnvironmentOptions } from '../environment.ts'
import { Handshake, type HandshakeOptions } from '../proof/handshake/handshake.ts'
import { verifyLastMic } from '../proof/handshake/mech-list-mic.ts'
import { type CompleteStep, type HandshakeContext, MAX_TOKEN_BYTES } from '../proof/handshake/types.ts'
import { RevocationSync } from '../session/revocation-sync.ts'

export interface AcceptorOptions
  extends HandshakeOptions,
    Pick<AdmissionOptions, 'realms' | 'accounts' | 'directory'>,
    EnvironmentOptions {
  domain?: Domain
}

export interface AcceptorContext extends SecurityContext {
  /** Who the peer is, once the status is `complete`. */
  readonly account: (Account & { principal: string }) | undefined
  readonly delegatedCredential: DelegatedCredential | undefined
}

export interface Acceptor {
  /** One context serves one peer. */
  createContext(): AcceptorContext
  close(): Promise<void>
}

/** The server's side of Kerberos, NTLM and SPNEGO for protocols other than HTTP. */
export function createAcceptor(given: AcceptorOptions | WithDomain<AcceptorOptions>): Acceptor {
  checkOptions('createAcceptor()', given, [
    'domain',
    'kerberos',
    'ntlm',
    'realms',
    'accounts',
    'directory',
    'channelBinding',
    'store',
    'clock',
    'logger',
  ])
  if ((given.domain ?? given.kerberos ?? given.ntlm) === undefined) {
    throw configError('createAcceptor() needs domain, or else kerberos: { keytab }, ntlm: { verifier }, or both')
  }
  const { environment, store } = createEnvironment(given)
  const { options, attached } = applyDomain(given, environment)
  try {
    return start(options, environment, store, attached)
  } catch (error) {
    void attached?.close?.()
    throw error
  }
}

function start(options: ResolvedOptions, environment: Environment, store: Store, attached?: Component): Acceptor {
  const revocations = new RevocationSync(store, environment)
  const accountPolicy = new AccountPolicy(options, environment, revocations.copy)
  const handshake = new Handshake(options, store, environment)
  const components = [store, handshake.kerberos, handshake.verifier, options.directory, attached]
  const started = Promise.all(components.map((component) => component?.start?.(environment))).then(() =>
    revocations.start(options.store !== undefined),
  )
  // Each step awaits it. Until one does, a failure must not count as unhandled.
  started.catch(() => undefined)
  return {
    createContext: () =>
      new Context(
        handshake,
        (proof) => accountPolicy.authorizeAccount(proof, environment.log).then(({ account }) => account),
        started,
      ),
    async close(): Promise<void> {
      await revocations.close()
      await Promise.all(components.map((component) => component?.close?.()))
    },
  }
}

class Context implements AcceptorContext {
  readonly #handshake: Handshake
  readonly #authorize: (proof: Proof) => Promise<Account>
  readonly #started: Promise<unknown>
  readonly #context: HandshakeContext = {
    connection: { exclusive: true },
    address: () => '',
    secure: () => false,
    certificate: (): X509Certificate | undefined => undefined,
    attempt: (_user, check) => check(),
  }
  #accepted: CompleteStep | undefined
  #established: CompleteStep | undefined
  /** True during a step, and for good after one that failed. */
  #closed = false

  constructor(handshake: Handshake, authorize: (proof: Proof) => Promise<Account>, started: Promise<unknown>) {
    this.#handshake = handshake
    this.#authorize = authorize
    this.#started = started
  }

  get status(): 'continue' | 'complete' {
    return this.#established === undefined ? 'continue' : 'complete'
  }

  get mechanism(): 'kerberos' | 'ntlm' | undefined {
    return this.#context.mechanism as 'kerberos' | 'ntlm' | undefined
  }

  get account(): AcceptorContext['account'] {
    const account = this.#established?.account
    return account && { ...structuredClone(account), principal: principalOf(account) }
  }

  get delegatedCredential(): DelegatedCredential | undefined {
    return this.#established?.delegatedCredential
  }

  async step(token?: Uint8Array): Promise<StepResult> {
    if (this.#closed || this.#established !== undefined) {
      throw new AuthError('ERR_UNSUPPORTED', 'This context is complete, has failed, or is in the middle of a step')
    }
    if (token === undefined) throw malformed("An acceptor's step needs the peer's token")
    if (token.length > MAX_TOKEN_BYTES)
      throw new AuthError('ERR_TOKEN_TOO_LARGE', `The token has ${token.length} bytes`)
    this.#closed = true
    await this.#started
    const reply = await this.#advance(Buffer.from(token))
    this.#closed = false
    return reply === undefined ? { status: this.status } : { status: this.status, token: reply }
  }

  async wrap(message: Uint8Array, options: { seal?: boolean } = {}): Promise<Buffer> {
    return this.#protection().wrap(Buffer.from(message), options.seal !== false)
  }

  async unwrap(token: Uint8Array): Promise<Unwrapped> {
    return this.#protection().unwrap(Buffer.from(token))
  }

  async #advance(token: Buffer): Promise<Buffer | undefined> {
    const accepted = this.#accepted
    if (accepted?.awaitedList !== undefined) {
      verifyLastMic(accepted.protection(), accepted.awaitedList, decodeNegTokenResp(token).mechListMic)
      this.#established = accepted
      return undefined
    }
    const step = await this.#handshake.step(token, this.#context)
    if (step.status === 'refused') throw step.error
    if (step.status === 'complete') {
      this.#accepted = { ...step, account: await this.#authorize(step) }
      if (step.awaitedList === undefined) this.#established = this.#accepted
    }
    return step.token
  }

  #protection(): MessageProtection {
    if (this.#established !== undefined) return this.#established.protection()
    throw new AuthError('ERR_UNSUPPORTED', 'wrap and unwrap need a complete context. Call step() until it is')
  }
}
