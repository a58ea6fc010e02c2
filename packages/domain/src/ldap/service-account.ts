import type { KdcClient, KdcCredentials } from '@integrated-auth/kdc'
import { Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  isComputerAccount,
  PasswordCooldown,
  REPLICATION_HINT,
  SHORT_COOLDOWN,
  wrongPasswordCooldown,
} from '@integrated-auth/protocols/password-cooldown'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { LRUCache } from 'lru-cache'
import { passwordCredentials } from '../connection/context.ts'
import { simpleBindRefusal } from './bind-refusal.ts'
import type { LdapConnection } from './connection.ts'
import { ResultCode, simpleBindRequest } from './exchange.ts'

type Bind = (connection: LdapConnection) => Promise<void>

/** The account that a session's connections bind as. */
export interface ServiceAccount {
  /** Present when the bind is by Kerberos. */
  kdc?: KdcClient
  /** Called before each connection is made. Rejects if the bind is known to fail. */
  prepare(server: string): Promise<Bind>
}

/** A server that hangs in a bind holds up the binds to other servers for this long at most. */
const MAX_BIND_WAIT_MS = 2000

export function kerberosAccount(credentials: KdcCredentials, kdc: KdcClient): ServiceAccount {
  const name = ('username' in credentials && credentials.username) || 'of the directory'
  const bind: Bind = (connection) => connection.seal(kdc).catch((error) => Promise.reject(asServiceError(name, error)))
  return { kdc, prepare: async () => bind }
}

/**
 * A user's password that one server rejects is withheld from all of them, since they count towards the same lockout.
 * A computer is never locked out, and another server may have its new password already.
 */
export function simpleBindAccount(credentials: KdcCredentials, realm: string): ServiceAccount {
  const { username, passwords } = passwordCredentials(credentials)
  const name = bindName(username, realm)
  const isComputer = isComputerAccount(name)
  const cooldowns = new LRUCache<string, PasswordCooldown>({ max: 1000, memoMethod: () => new PasswordCooldown() })
  const cooldownAt = (server: string): PasswordCooldown => cooldowns.memo(isComputer ? server : '')
  const binds = new Semaphore({ maxRunning: 1, maxWaiting: Infinity, whenBusy: 'run' })

  async function bind(connection: LdapConnection, password: string, cooldown: PasswordCooldown): Promise<void> {
    if (cooldown.isWaiting(password)) throw cooldown.lastError(password)
    const result = await connection.send(simpleBindRequest(name, password))
    if (result.code === ResultCode.SUCCESS) return cooldown.clear()
    const cause = simpleBindRefusal(connection.server, result)
    const isWrong = cause.code === 'ERR_BAD_CREDENTIALS'
    const error = asServiceError(name, cause, isWrong && isComputer ? `. ${REPLICATION_HINT}` : '')
    const schedule = isWrong ? wrongPasswordCooldown(name) : SHORT_COOLDOWN
    if (error !== cause) cooldown.recordRejection(password, error, schedule)
    throw error
  }

  return {
    async prepare(server): Promise<Bind> {
      const cooldown = cooldownAt(server)
      const [password = ''] = await passwords()
      cooldown.clear([password])
      if (cooldown.isWaiting(password)) throw cooldown.lastError(password)
      return (connection) => binds.run(() => bind(connection, password, cooldown), MAX_BIND_WAIT_MS)
    },
  }
}

function bindName(username: string, realm: string): string {
  if (username.includes('=')) return username
  const { domain, user } = parseLogonName(username)
  if (user.includes('@')) return username
  // A bind takes a DNS name after the user, and only a NetBIOS name before it.
  return domain === '' || domain.includes('.') ? `${user}@${(domain || realm).toLowerCase()}` : `${domain}\\${user}`
}

/** The user who is signing in did nothing wrong, so this must not become their 401. */
function asServiceError(name: string, cause: unknown, hint = ''): unknown {
  if (!(cause instanceof AuthError) || cause.status === 503) return cause
  const message = `The service account ${name} cannot sign in. ${cause.message}${hint}`
  return new AuthError('ERR_LDAP_SERVICE_ACCOUNT', message, { cause, details: cause.details })
}
