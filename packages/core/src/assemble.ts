import { randomBytes } from 'node:crypto'
import { configError } from '@integrated-auth/protocols/errors'
import { flag, optionalFunction } from '@integrated-auth/protocols/options'
import { Gate } from './admission/gate.ts'
import { sessionRules } from './admission/session-rules.ts'
import type { Component, Directory, Environment, Store } from './contracts/index.ts'
import { applyDomain, type SettledOptions, type WithDomain } from './domain.ts'
import { createEnvironment } from './environment.ts'
import { Reporter } from './events.ts'
import { Guard } from './flow/guard.ts'
import { Identifier } from './flow/identifier.ts'
import { LiveSessions } from './flow/live-sessions.ts'
import { SignIn } from './flow/sign-in.ts'
import { type AuthOptions, readPrefix } from './options.ts'
import { Handshake } from './proof/handshake/handshake.ts'
import { Cookies } from './request/cookies.ts'
import { Links } from './request/links.ts'
import { OriginCheck } from './request/origin.ts'
import { Fallback } from './response/fallback.ts'
import { ORIGIN, PROXY, Responder } from './response/responder.ts'
import { forwardAuthEndpoints } from './routes/forward-auth.ts'
import { type Endpoint, SessionEndpoints } from './routes/session.ts'
import { FreshPasses } from './session/fresh-passes.ts'
import { sessionSettings } from './session/options.ts'
import { RevocationSync } from './session/revocation-sync.ts'
import { Sessions } from './session/sessions.ts'
import { Devices } from './throttle/devices.ts'
import { Throttle } from './throttle/throttle.ts'

export interface Assembly {
  environment: Environment
  components: Component[]
  gate: Gate
  directory: Directory | undefined
  revocations: RevocationSync
  sessions: Sessions
  throttle: Throttle
  guard: Guard
  endpoints: Endpoint[]
}

/** Checks the options and joins the parts. Nothing is started. */
export function assemble(given: AuthOptions | WithDomain<AuthOptions>): Assembly {
  const { environment, store } = createEnvironment(given)
  const { options, attached } = applyDomain(given, environment)
  let handshake: Handshake | undefined
  try {
    handshake = new Handshake(options, store, environment)
    const assembly = join(options, environment, store, handshake)
    if (attached) assembly.components.push(attached)
    return assembly
  } catch (error) {
    // Keys are watched from the moment they are read, and the caller gets nothing to close.
    void handshake?.kerberos?.close?.()
    void attached?.close?.()
    throw error
  }
}

function join(options: SettledOptions, environment: Environment, store: Store, handshake: Handshake): Assembly {
  const { clock } = environment
  const { directory } = options
  const proxy = flag('proxy', options.proxy, false)
  if (proxy && options.forwardAuth !== undefined) throw configError('proxy mode has no routes, so drop forwardAuth')
  const prefix = readPrefix(options.prefix)
  const links = new Links(options.basePath, prefix)
  // A proxy's sessions last for one request and never leave the process.
  const session = sessionSettings(options.session ?? (proxy ? { secret: randomBytes(32) } : undefined))
  const revocations = new RevocationSync(store, environment, session.maxAge)
  const { recheck: within, whenDirectoryDown } = session
  const gate = new Gate(
    options,
    environment,
    revocations.copy,
    within === undefined ? undefined : { within, whenDirectoryDown },
  )
  const origins = new OriginCheck(options.trustedOrigins)
  const fallback = new Fallback(options.fallback, {
    kerberos: handshake.kerberos,
    verifier: handshake.verifier,
    directory,
    clock,
    testNotice: options.testNotice,
  })
  const schemes = [...(handshake.kerberos ? ['Negotiate'] : []), ...(handshake.verifier ? ['NTLM'] : [])]
  if (schemes.length === 0 && !fallback.takesPasswords) {
    throw configError('Nobody could sign in. Add domain, or else kerberos: { keytab }, ntlm: { verifier }, or both')
  }

  const sessions = new Sessions(
    session,
    sessionRules(options, fallback.takesPasswords),
    store,
    revocations,
    environment,
  )
  const dialect = proxy ? PROXY : ORIGIN
  const cookies = proxy ? undefined : new Cookies(session.cookieName)
  const live = new LiveSessions(sessions, gate.recheck, clock)
  const passes = new FreshPasses(store)
  const reporter = new Reporter(optionalFunction('onEvent', options.onEvent))
  const responder = new Responder({
    dialect,
    schemes,
    links,
    fallback,
    cookies,
    anyByPassword: (tokens) => sessions.anyByPassword(tokens),
  })
  const shared = { dialect, cookies, sessions, live, passes, reporter, responder, fallback, links }
  const throttle = new Throttle(options.throttle, store)
  const signIn = new SignIn({
    ...shared,
    handshake,
    throttle,
    devices: cookies && new Devices(session.secrets, cookies.device, clock),
    gate,
  })
  const identifier = new Identifier({ ...shared, signIn, clock })
  const guard = new Guard({
    ...shared,
    identifier,
    origins: flag('checkOrigin', options.checkOrigin, true) && !proxy ? origins : undefined,
    answersPreflights: !proxy,
  })
  const endpoints = cookies
    ? new SessionEndpoints({ ...shared, cookies, prefix, guard, identifier, signIn }).list()
    : []
  if (options.forwardAuth !== undefined) {
    endpoints.push(...forwardAuthEndpoints(options.forwardAuth, { prefix, guard, responder }))
  }

  const components = new Set([
    store,
    handshake.kerberos,
    options.kerberos?.passwords,
    handshake.verifier,
    fallback.verifier,
    directory,
  ])
  return {
    environment,
    components: [...components].filter((component) => component !== undefined),
    gate,
    directory,
    revocations,
    sessions,
    throttle,
    guard,
    endpoints,
  }
}
