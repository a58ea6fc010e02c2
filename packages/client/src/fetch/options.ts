import type { ConnectionOptions } from 'node:tls'
import type { KdcClient } from '@integrated-auth/kdc'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, optionalFunction } from '@integrated-auth/protocols/options'
import {
  type MechanismSettings,
  mechanismSettings,
  SIGN_IN_OPTIONS,
  type SignInOptions,
  serviceName,
} from '../context/settings.ts'
import { PasswordGuard } from './password-guard.ts'

export interface HttpSignInOptions extends SignInOptions {
  /** The service principal name, or a function that picks it. Default: `HTTP/` and the URL's host name. */
  spn?: string | ((url: URL) => string)
  /** Adds the URL's port to the default name, unless it is the scheme's own. Default: false. */
  spnPort?: boolean
  /** Sends the password by Basic to a server that offers neither Negotiate nor NTLM. `true` means over HTTPS only. */
  basic?: boolean | 'allow-http'
}

export interface ProxyOptions extends HttpSignInOptions {
  url: string | URL
}

export interface FetchOptions extends HttpSignInOptions {
  /** Unless it has credentials or a mechanism of its own, the proxy gets the same account as the server. */
  proxy?: string | URL | ProxyOptions
  /** For `tls.connect()`, such as `ca`. */
  tls?: Omit<ConnectionOptions, 'host' | 'port' | 'servername' | 'socket' | 'ALPNProtocols'>
}

/** How to sign in to one kind of peer: origin servers, or the proxy. */
export interface SignInSettings {
  credentials: MechanismSettings
  /** Undefined follows what the server offers. */
  spnego: boolean | undefined
  basic: boolean | 'allow-http'
  guard: PasswordGuard
  /** To be closed with the fetch. */
  ownKdc: KdcClient | undefined
  service(url: URL): string
}

export interface FetchSettings {
  server: SignInSettings
  proxy: (SignInSettings & { url: URL }) | undefined
  tls: ConnectionOptions
}

const HTTP_OPTIONS = [...SIGN_IN_OPTIONS, 'spn', 'spnPort', 'basic'] as const

export function fetchSettings(options: FetchOptions): FetchSettings {
  checkOptions('createFetch()', options, [...HTTP_OPTIONS, 'proxy', 'tls'])
  const { tls = {} } = options
  if (typeof tls !== 'object' || tls === null) throw configError('tls must be an object of options for tls.connect()')
  const server = signInSettings(options)
  return {
    server,
    proxy: options.proxy === undefined ? undefined : proxySettings(options.proxy, server.credentials),
    tls,
  }
}

function signInSettings(options: HttpSignInOptions): SignInSettings {
  // An app makes one impersonating fetch per user, so they share a KDC client.
  const share = 'impersonate' in options
  const credentials = mechanismSettings(options, { share })
  const { basic = false, spn } = options
  if (typeof basic !== 'boolean' && basic !== 'allow-http')
    throw configError("basic must be true, false or 'allow-http'")
  if (basic && credentials.mechanism !== 'ntlm')
    throw configError('basic needs a username and password, and goes only with NTLM')
  const withPort = flag('spnPort', options.spnPort, false)
  if (withPort && spn !== undefined) throw configError('spnPort changes only the default name. Write the port in spn')
  if (typeof spn === 'string') serviceName('spn', spn)
  else optionalFunction('spn, unless it is a string,', spn)
  return {
    credentials,
    basic,
    guard: new PasswordGuard(),
    ownKdc: share || credentials.mechanism === 'ntlm' ? undefined : credentials.kdc,
    spnego: options.spnego === undefined ? undefined : flag('spnego', options.spnego, false),
    service(url: URL): string {
      if (spn === undefined) return `HTTP/${withPort ? url.host : url.hostname}`
      return serviceName('spn', typeof spn === 'string' ? spn : spn(new URL(url)))
    },
  }
}

function proxySettings(given: string | URL | ProxyOptions, shared: MechanismSettings): SignInSettings & { url: URL } {
  const options = typeof given === 'string' || given instanceof URL ? { url: given } : given
  checkOptions<ProxyOptions>('proxy', options, ['url', ...HTTP_OPTIONS])
  const url = URL.canParse(String(options.url)) ? new URL(options.url) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw configError('The proxy URL must look like http://proxy.corp.test:3128')
  }
  if (url.username || url.password)
    throw configError('Move the credentials from the proxy URL to proxy: { url, username, password }')
  // Few proxies send a final token, so mutual authentication is off by default.
  const signIn = (user: SignInOptions): SignInSettings => signInSettings({ mutual: false, ...user, ...options })
  const isOwn = ['username', 'password', 'mechanism', 'keytab', 'impersonate'].some((name) => name in options)
  if (isOwn || shared.mechanism === 'ntlm') return { ...signIn(isOwn ? {} : shared), url }
  const settings = signIn({ mechanism: 'kerberos', username: shared.principal })
  if (shared.kdc) Object.assign(settings.credentials, { kdc: shared.kdc })
  return { ...settings, url }
}
