import { randomBytes } from 'node:crypto'
import { configError } from '@integrated-auth/protocols/errors'
import { flag, optionalFunction } from '@integrated-auth/protocols/options'
import { AccountPolicy } from './admission/account-policy.ts'
import { sessionRules } from './admission/session-rules.ts'
import type { Component, Directory, Environment, Store } from './contracts/index.ts'
import { applyDomain, type ResolvedOptions, type WithDomain } from './domain.ts'
import { createEnvironment } from './environment.ts'
import { Reporter } from './events.ts'
import { CredentialResolver } from './flow/credential-resolver.ts'
import { CredentialVerifier } from './flow/credential-verifier.ts'
import { RouteGuard } from './flow/route-guard.ts'
import { SessionIssuer } from './flow/session-issuer.ts'
import { SessionValidator } from './flow/session-validator.ts'
import { type AuthOptions, readPrefix } from './options.ts'
import { Handshake } from './proof/handshake/handshake.ts'
import { checkVerifier } from './proof/handshake/ntlm-options.ts'
import { choosePasswordVerifier } from './proof/password.ts'
import { Cookies } from './request/cookies.ts'
import { Links } from './request/links.ts'
import { OriginCheck } from './request/origin.ts'
import { Fallback } from './response/fallback.ts'
import { ORIGIN_HEADERS, PROXY_HEADERS, Responder } from './response/responder.ts'
import { forwardAuthEndpoints } from './routes/forward-auth.ts'
import { type Endpoint, SessionEndpoints } from './routes/session.ts'
import { sessionSettings } from './session/options.ts'
import { ReauthGrants } from './session/reauth-grants.ts'
import { RevocationSync } from './session/revocation-sync.ts'
import { Sessions } from './session/sessions.ts'
import { DeviceCookies } from './throttle/devices.ts'
import { Throttle } from './throttle/throttle.ts'

export interface CoreParts {
  environment: Environment
  store: Store
  components: Component[]
  accountPolicy: AccountPolicy
  directory: Directory | undefined
  revocations: RevocationSync
  sessions: Sessions
  throttle: Throttle
  guard: RouteGuard
  endpoints: Endpoint[]
}

/** Checks the options and creates the parts. Nothing is started. */
export function assemble(given: AuthOptions | WithDomain<AuthOptions>): CoreParts {
  const { environment, store } = createEnvironment(given)
  const { options, attached } = applyDomain(given, environment)
  let handshake: Handshake | undefined
  try {
    handshake = new Handshake(options, store, environment)
    const parts = createParts(options, environment, store, handshake)
    if (attached) parts.components.push(attached)
    return parts
  } catch (error) {
    // Keys are watched from the moment they are read, and the caller gets nothing to close.
    void handshake?.kerberos?.close?.()
    void attached?.close?.()
    throw error
  }
}

function createParts(
  options: ResolvedOptions,
  environment: Environment,
  store: Store,
  handshake: Handshake,
): CoreParts {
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
  const accountPolicy = new AccountPolicy(
    options,
    environment,
    revocations.local,
    within === undefined ? undefined : { within, whenDirectoryDown },
  )
  const originCheck = new OriginCheck(options.trustedOrigins)
  const { kerberos, verifier: ntlm } = handshake
  const formVerifier = options.fallback?.verifier
  if (formVerifier !== undefined) checkVerifier('fallback.verifier', formVerifier)
  const passwordVerifier = choosePasswordVerifier({ formVerifier, kerberos, ntlm, directory }, clock)
  const fallback = new Fallback(options.fallback, passwordVerifier !== undefined, options.testNotice)
  const schemes = [...(kerberos ? ['Negotiate'] : []), ...(ntlm ? ['NTLM'] : [])]
  if (schemes.length === 0 && !fallback.acceptsPasswords) {
    throw configError('Nobody could sign in. Add domain, or else kerberos: { keytab }, ntlm: { verifier }, or both')
  }

  const rules = sessionRules(options, fallback.acceptsPasswords)
  const sessions = new Sessions(session, rules, store, revocations, environment)
  const headerNames = proxy ? PROXY_HEADERS : ORIGIN_HEADERS
  const cookies = proxy ? undefined : new Cookies(session.cookieName)
  const devices = cookies && new DeviceCookies(session.secrets, cookies.device, clock)
  const throttle = new Throttle(options.throttle, store, directory)
  const reauthGrants = new ReauthGrants(store, links)
  const reporter = new Reporter(optionalFunction('onEvent', options.onEvent))

  const validator = new SessionValidator(sessions, accountPolicy.recheck, clock)
  const resolver = new CredentialResolver({
    headerName: headerNames.credentialsHeader,
    acceptsBasic: fallback.basic,
    cookies,
    sessions,
    validator,
    reauthGrants,
    reporter,
  })
  const verifier = new CredentialVerifier({
    handshake,
    passwordVerifier,
    fallback,
    throttle,
    devices,
    accountPolicy,
    headerNames,
  })
  const issuer = new SessionIssuer({ sessions, validator, cookies, devices, reporter, clock })
  const responder = new Responder({
    headerNames,
    schemes,
    links,
    fallback,
    cookies,
    hasPasswordSession: (tokens) => sessions.hasPasswordSession(tokens),
  })
  const guard = new RouteGuard({
    answersPreflights: !proxy,
    originCheck: flag('checkOrigin', options.checkOrigin, true) && !proxy ? originCheck : undefined,
    resolver,
    verifier,
    accountPolicy,
    issuer,
    validator,
    reporter,
    responder,
  })

  const endpoints = cookies
    ? new SessionEndpoints({
        prefix,
        links,
        guard,
        resolver,
        issuer,
        sessions,
        reauthGrants,
        cookies,
        responder,
        reporter,
      }).list()
    : []
  if (options.forwardAuth !== undefined) {
    endpoints.push(...forwardAuthEndpoints(options.forwardAuth, { prefix, guard, responder }))
  }

  const components = new Set([store, kerberos, options.kerberos?.passwords, ntlm, formVerifier, directory])
  return {
    environment,
    store,
    components: [...components].filter((component) => component !== undefined),
    accountPolicy,
    directory,
    revocations,
    sessions,
    throttle,
    guard,
    endpoints,
  }
}
