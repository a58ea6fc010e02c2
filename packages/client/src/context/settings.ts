import { hostname } from 'node:os'
import type { KdcClient, UserName } from '@integrated-auth/kdc'
import { configError } from '@integrated-auth/protocols/errors'
import { flag, oneOf, requiredText } from '@integrated-auth/protocols/options'
import { passwordText } from '@integrated-auth/protocols/text'
import { checkedCredentials } from '../tokens/responses.ts'
import { kdcClientFor, TICKET_OPTIONS, type TicketOptions } from './kdc-clients.ts'

/** Who signs in, and how. */
export interface SignInOptions extends TicketOptions {
  /** `DOMAIN\user`, `domain/user`, `user@domain` or `user`. With no password or keytab, whose ticket to use. */
  username?: string
  /** Text, or the bytes of a file. */
  password?: string | Uint8Array
  /** Acts as this user, by constrained delegation: a name, or an identity such as `request.identity`. */
  impersonate?: UserName
  /** Default: `ntlm` with a username or password but no `keytab` or `impersonate`, and otherwise `kerberos`. */
  mechanism?: 'kerberos' | 'ntlm'
  /** Whether tokens travel inside SPNEGO. */
  spnego?: boolean
  /** Makes the server prove who it is. Kerberos only, and there the default. */
  mutual?: boolean
  /** Forwards the user's ticket, so that the server can act as the user. Kerberos only. Default: false. */
  delegate?: boolean
  /** The computer name that NTLM reports. Default: this host's. */
  workstation?: string
}

const KERBEROS_OPTIONS = [...TICKET_OPTIONS, 'impersonate'] as const

export const SIGN_IN_OPTIONS = [
  ...KERBEROS_OPTIONS,
  'username',
  'password',
  'mechanism',
  'spnego',
  'mutual',
  'delegate',
  'workstation',
] as const

export interface KerberosSettings {
  mechanism: 'kerberos'
  /** Undefined when the system's Kerberos library gets the tickets. */
  kdc?: KdcClient | undefined
  /** The user to whom the ticket from `kinit` must belong. */
  principal?: string | undefined
  impersonate?: UserName | undefined
  mutual: boolean
  delegate: boolean
}

export interface NtlmSettings {
  mechanism: 'ntlm'
  username: string
  password: string
  workstation: string
}

export type MechanismSettings = KerberosSettings | NtlmSettings

interface TicketNeeds {
  /** Whether to use a shared KDC client. If not, the caller must close `kdc`. */
  share: boolean
  /** A channel binding must be sent, which the system's library cannot do. */
  needsChannelBinding?: boolean
}

export function mechanismSettings(options: SignInOptions, needs: TicketNeeds): MechanismSettings {
  // An unset variable passed as the username must not sign in as whoever runs the process.
  const hasLogin = 'username' in options || 'password' in options
  const implied = hasLogin && !('keytab' in options || 'impersonate' in options) ? 'ntlm' : 'kerberos'
  const mechanism = oneOf('mechanism', options.mechanism, ['kerberos', 'ntlm'], implied)
  const mutual = flag('mutual', options.mutual, mechanism === 'kerberos')
  const delegate = flag('delegate', options.delegate, false)
  // For the same reason, `keytab` and `impersonate` count as given even when they are undefined.
  const krbOption = KERBEROS_OPTIONS.find((name) =>
    name === 'keytab' || name === 'impersonate' ? name in options : options[name] !== undefined,
  )
  if (mechanism === 'kerberos') return { mechanism, mutual, delegate, ...ticketSource(options, !!krbOption, needs) }
  const unsupported = mutual ? 'mutual' : delegate ? 'delegate' : krbOption
  if (unsupported) {
    throw configError(`NTLM cannot do what ${unsupported} asks for. Leave it out, or set mechanism: 'kerberos'`)
  }
  requiredText('username', options.username)
  const given = { username: options.username, password: passwordText('password', options.password) }
  const { user, domain, password } = checkedCredentials(given)
  const workstation = requiredText('workstation', options.workstation ?? hostname().replace(/\..*/, '').toUpperCase())
  return { mechanism, username: domain ? `${domain}\\${user}` : user, password, workstation }
}

function ticketSource(
  options: SignInOptions,
  hasTicketOptions: boolean,
  { share, needsChannelBinding }: TicketNeeds,
): Pick<KerberosSettings, 'kdc' | 'principal' | 'impersonate'> {
  const impersonate = 'impersonate' in options ? userToImpersonate('impersonate', options.impersonate) : undefined
  if (impersonate && options.delegate) {
    throw configError("With impersonate, delegate would hand out the service's own ticket. Leave it out")
  }
  if ('keytab' in options && options.password !== undefined) throw configError('Give keytab or password, not both')
  if ('keytab' in options || options.password !== undefined) return { kdc: kdcClientFor(options, share), impersonate }

  if ((hasTicketOptions && 'password' in options) || (impersonate && 'username' in options)) {
    throw configError('password is missing or empty. If it comes from an environment variable, check that it is set')
  }
  const principal = options.username === undefined ? undefined : requiredText('username', options.username)
  if (hasTicketOptions || needsChannelBinding) return { kdc: kdcClientFor(options, share), principal, impersonate }
  if (principal !== undefined && process.platform === 'win32') {
    // There the `kerberos` package ignores the principal.
    throw configError('On Windows, Kerberos signs in as the logged-on user. Leave username out, or give a password')
  }
  return { principal }
}

/** A copy, so that a later change to the object cannot change whom a fetch acts as. */
export function userToImpersonate(option: string, user: unknown): UserName {
  if (typeof user === 'string') return requiredText(option, user)
  const { name, realm, sid } = Object(user)
  if (typeof name === 'string' && name !== '' && typeof realm === 'string' && realm !== '') {
    return { name, realm, sid: sid ?? undefined }
  }
  throw configError(`${option} names no user. On a route that is open to all, check that someone has signed in`)
}

/** Takes `HTTP/host`, `HTTP@host` or `HTTP/host@REALM`, each with or without a port. `HTTP@host` becomes `HTTP/host`. */
export function serviceName(option: string, value: unknown): string {
  const match = /^([^\s/@]+)(?:@([^\s/@]+)|\/([^\s/@]+(?:@[^\s/@]+)?))$/.exec(requiredText(option, value))
  if (!match) throw configError(`${option} must be a service and a host, such as HTTP/app.corp.test`)
  return `${match[1]}/${match[2] ?? match[3]}`
}

export function withoutRealm(service: string): string {
  return service.replace(/@.*/, '')
}
