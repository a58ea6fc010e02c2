import type { Identity, Logger } from '@integrated-auth/core/contracts'
import { AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { checkOptions, positiveNumber } from '@integrated-auth/protocols/options'
import { type CouchdbRequest, couchdbRefusal, type ProxyRefusal } from './couchdb-rules.ts'
import { CouchdbVersion } from './couchdb-version.ts'
import type { Emitter } from './emitter.ts'
import type { HeaderMap } from './scrub.ts'
import { type SubjectOptions, type UpstreamUser, upstreamUserMapper } from './subject.ts'

export interface CouchdbCheckOptions {
  /** The user for the test requests. Default: a made-up one. */
  identity?: Identity
  /** Logs each problem. Default: Node's process warnings. */
  logger?: Pick<Logger, 'warn'>
  /** For each request, in milliseconds. Default: 5000. */
  timeout?: number
}

export interface CouchdbCheck {
  ok: boolean
  problems: AuthError[]
}

export interface CouchdbEmitter extends Emitter {
  /** Calls CouchDB's `/_session` with a valid token and with invalid ones. Rejects only for bad options. */
  check(url: string | URL, options?: CouchdbCheckOptions): Promise<CouchdbCheck>
  /** For the forwarder: why a request must not reach CouchDB, or undefined. */
  refusal(request: CouchdbRequest, identity: Identity | null | undefined, prefix: string): ProxyRefusal | undefined
}

/** How an emitter authenticates to CouchDB. */
interface TokenScheme {
  header: string
  /** Makes headers with an expired token, if this kind of token expires. */
  expired?(identity: Identity): HeaderMap
}

interface UserCtx {
  status: number
  name?: unknown
  roles?: unknown
}

const MAX_BODY_BYTES = 256 * 1024
const PROBE_IDENTITY: Identity = {
  name: 'integrated-auth-check',
  realm: 'CHECK.INVALID',
  principal: 'integrated-auth-check@CHECK.INVALID',
  domain: 'CHECK',
  sid: 'S-1-0-0',
  upn: 'integrated-auth-check@check.invalid',
  email: 'integrated-auth-check@check.invalid',
  groupSids: ['S-1-0-0'],
  roles: ['integrated-auth-check'],
  mechanism: 'kerberos',
  authenticatedAt: 0,
  expiresAt: 0,
}

export function isCouchdb(emit: Emitter): emit is CouchdbEmitter {
  return 'refusal' in emit
}

export function forCouchdb(where: string, emit: Emitter, naming: SubjectOptions, token: TokenScheme): CouchdbEmitter {
  const tokenHeader = token.header
  const userOf = upstreamUserMapper(where, naming)
  const version = new CouchdbVersion()

  async function check(url: string | URL, options: CouchdbCheckOptions = {}): Promise<CouchdbCheck> {
    checkOptions('check()', options, ['identity', 'logger', 'timeout'])
    const timeout = Math.ceil(positiveNumber('check(): timeout', options.timeout, 5000))
    const session = sessionUrl(url)
    const { identity = PROBE_IDENTITY, logger } = options
    const valid = emit(identity)
    const invalid = { ...valid, [tokenHeader]: corrupt(String(valid[tokenHeader])) }
    const user = userOf(identity)
    const send = (headers: HeaderMap): Promise<UserCtx> => fetchSession(session, headers, timeout, version)
    const replies = [send(valid), send(invalid), token.expired && send(token.expired(identity))] as const
    const problems = await Promise.all(replies).then(
      (answers) => findProblems(user, ...answers),
      (cause: Error) => {
        const message = `${session} cannot be asked: ${messageOf(cause.cause ?? cause) || cause.message}`
        return [new AuthError('ERR_COUCHDB_UNREACHABLE', message, { cause })]
      },
    )
    for (const { code, remedy, message } of problems) {
      if (logger === undefined) process.emitWarning(message, { code, detail: remedy })
      else logger.warn({ code, remedy }, message)
    }
    return { ok: problems.length === 0, problems }
  }

  const refusal: CouchdbEmitter['refusal'] = (request, identity, prefix) => {
    const isAdmin = (): boolean => !!identity && userOf(identity).roles.includes('_admin')
    return couchdbRefusal(request, { prefix, tokenHeader, hidesTokens: version.hidesTokens === true, isAdmin })
  }
  const scrub = emit.response
  const response: Emitter['response'] = (headers) => {
    version.record(headers.server)
    return scrub(headers)
  }
  return Object.assign(emit, { check, refusal, response })
}

function findProblems({ name, roles }: UpstreamUser, valid: UserCtx, invalid: UserCtx, expired?: UserCtx): AuthError[] {
  const problems: AuthError[] = []
  const seenRoles = Array.isArray(valid.roles) ? valid.roles : []
  if (valid.name !== name || !roles.every((role) => seenRoles.includes(role))) {
    const sent = JSON.stringify({ name, roles })
    const message = `CouchDB was sent ${sent}, and answered ${JSON.stringify(valid).slice(0, 512)}`
    problems.push(new AuthError('ERR_COUCHDB_USER_NOT_SEEN', message))
  }
  if (invalid.name === name) {
    problems.push(new AuthError('ERR_COUCHDB_ACCEPTS_ANY_TOKEN', 'CouchDB accepts a user whose token is wrong'))
  }
  if (expired?.name === name) {
    problems.push(new AuthError('ERR_COUCHDB_ACCEPTS_EXPIRED_TOKEN', 'CouchDB accepts a JWT that has expired'))
  }
  return problems
}

function sessionUrl(url: string | URL): URL {
  const base = URL.canParse(String(url)) ? new URL(url) : undefined
  if (base === undefined || !/^https?:$/.test(base.protocol) || base.username || base.password) {
    throw configError("check() takes CouchDB's URL, such as http://127.0.0.1:5984, with no name or password in it")
  }
  base.pathname = `${base.pathname.replace(/\/$/, '')}/_session`
  return base
}

/** Changes a character in the signature of either kind of token. Not the last, whose low bits base64 may ignore. */
function corrupt(token: string): string {
  return token.slice(0, -8) + (token.at(-8) === 'a' ? 'b' : 'a') + token.slice(-7)
}

async function fetchSession(url: URL, headers: HeaderMap, timeout: number, version: CouchdbVersion): Promise<UserCtx> {
  const answer = await fetch(url, {
    headers: { ...(headers as Record<string, string>), accept: 'application/json' },
    // A redirect would take the token elsewhere.
    redirect: 'error',
    signal: AbortSignal.timeout(timeout),
  })
  const { status, body } = answer
  version.record(answer.headers.get('server'))
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of body ?? []) {
    size += chunk.length
    if (size > MAX_BODY_BYTES) throw new Error('the answer is too long')
    chunks.push(chunk)
  }
  // CouchDB refuses a bad JWT with 400 or 401. With require_valid_user, it refuses a bad proxy token too.
  if (status === 400 || status === 401 || status === 403) return { status }
  const user = status === 200 ? JSON.parse(Buffer.concat(chunks).toString())?.userCtx : undefined
  if (!user) throw new Error(`the answer has status ${status} and no userCtx`)
  return { status, name: user.name, roles: user.roles }
}
