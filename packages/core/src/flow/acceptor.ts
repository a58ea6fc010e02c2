import { AuthError, configError, malformed } from '@integrated-auth/protocols/errors'
import type { MessageProtection, SecurityContext, StepResult } from '@integrated-auth/protocols/gss'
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
  const accountPolicy = new AccountPolicy(options, environment, revocations.local)
  const handshake = new Handshake(options, store, environment)
  const components = [store, handshake.kerberos, handshake.verifier, options.directory, attached]
  const started = Promise.all(components.map((component) => component?.start?.(environment))).then(() =>
    revocations.start(options.store !== undefined),
  )
  // Each step awaits it. Until one does, a failure must not count as unhandled.
  started.catch(() => undefined)
  const authorize = async (proof: Proof): Promise<Account> =>
    (await accountPolicy.authorizeAccount(proof, environment.log)).account
  return {
    createContext: () => createContext(handshake, authorize, started),
    async close(): Promise<void> {
      await revocations.close()
      await Promise.all(components.map((component) => component?.close?.()))
    },
  }
}

function createContext(
  handshake: Handshake,
  authorize: (proof: Proof) => Promise<Account>,
  started: Promise<unknown>,
): AcceptorContext {
  const context: HandshakeContext = {
    connection: { exclusive: true },
    address: () => '',
    secure: () => false,
    certificate: () => undefined,
    attempt: (_user, check) => check(),
  }
  let accepted: CompleteStep | undefined
  let established: CompleteStep | undefined
  /** True during a step, and for good after one that failed. */
  let closed = false
  const status = (): StepResult['status'] => (established === undefined ? 'continue' : 'complete')

  async function advance(token: Buffer): Promise<Buffer | undefined> {
    if (accepted?.awaitedList !== undefined) {
      verifyLastMic(accepted.protection(), accepted.awaitedList, decodeNegTokenResp(token).mechListMic)
      established = accepted
      return undefined
    }
    const step = await handshake.step(token, context)
    if (step.status === 'refused') throw step.error
    if (step.status === 'complete') {
      accepted = { ...step, account: await authorize(step) }
      if (step.awaitedList === undefined) established = accepted
    }
    return step.token
  }

  function protection(): MessageProtection {
    if (established !== undefined) return established.protection()
    throw new AuthError('ERR_UNSUPPORTED', 'wrap and unwrap need a complete context. Call step() until it is')
  }

  return {
    get status(): StepResult['status'] {
      return status()
    },
    get mechanism(): AcceptorContext['mechanism'] {
      return context.mechanism as AcceptorContext['mechanism']
    },
    get account(): AcceptorContext['account'] {
      const account = established?.account
      return account && { ...structuredClone(account), principal: principalOf(account) }
    },
    get delegatedCredential(): DelegatedCredential | undefined {
      return established?.delegatedCredential
    },
    async step(token): Promise<StepResult> {
      if (closed || established !== undefined) {
        throw new AuthError('ERR_UNSUPPORTED', 'This context is complete, has failed, or is in the middle of a step')
      }
      if (token === undefined) throw malformed("An acceptor's step needs the peer's token")
      if (token.length > MAX_TOKEN_BYTES)
        throw new AuthError('ERR_TOKEN_TOO_LARGE', `The token has ${token.length} bytes`)
      closed = true
      await started
      const reply = await advance(Buffer.from(token))
      closed = false
      return reply === undefined ? { status: status() } : { status: status(), token: reply }
    },
    wrap: async (message, options = {}) => protection().wrap(Buffer.from(message), options.seal !== false),
    unwrap: async (token) => protection().unwrap(Buffer.from(token)),
  }
}
