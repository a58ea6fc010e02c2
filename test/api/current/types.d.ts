// The public types. Do not edit: `npm run api:update` writes this file.

export interface Values {
  'integrated-auth AuthError': $AuthError
  'integrated-auth activeDirectory': (arg1: ActiveDirectoryOptions) => ActiveDirectory
  'integrated-auth createAcceptor': (arg1: $createAcceptor_arg1 | AcceptorOptions) => Acceptor
  'integrated-auth kdcPasswords': (arg1?: $kdcPasswords_arg1) => AcceptorOptions_kerberos_passwords
  'integrated-auth ldapDirectory': (arg1: $ldapDirectory_arg1) => $ldapDirectory_result
  'integrated-auth ldapPassThrough': (arg1: $ldapPassThrough_arg1) => $ldapPassThrough_result
  'integrated-auth localAccounts': (arg1: $localAccounts_arg1) => NtlmVerifier3
  'integrated-auth memoryStore': (arg1?: $memoryStore_arg1) => Store
  'integrated-auth netlogon': (arg1: $netlogon_arg1) => $netlogon_result
  'integrated-auth redisStore': (arg1: $redisStore_arg1 | $redisStore_arg12, arg2?: $redisStore_arg2) => Store
  'integrated-auth winbind': (arg1: $winbind_arg1) => $winbind_result
  'integrated-auth/client AuthError': $AuthError
  'integrated-auth/client NtlmFlag': $NtlmFlag
  'integrated-auth/client computeNtlmResponses': (arg1: $computeNtlmResponses_arg1) => $computeNtlmResponses_result
  'integrated-auth/client createFetch': (arg1?: FetchOptions) => AuthenticatedFetch
  'integrated-auth/client createInitiator': (arg1: InitiatorOptions) => SecurityContext
  'integrated-auth/client createNtlmType1': (arg1?: $createNtlmType1_arg1) => Buffer
  'integrated-auth/client createNtlmType2': (arg1?: $createNtlmType2_arg1) => Buffer
  'integrated-auth/client createNtlmType3': (arg1: $createNtlmType3_arg1) => Buffer
  'integrated-auth/client decodeNtlmMessage': (arg1: Uint8Array | string) => NtlmMessage
  'integrated-auth/client encodeNtlmMessage': (arg1: $encodeNtlmMessage_arg1 | $encodeNtlmMessage_arg12 | $encodeNtlmMessage_arg13) => Buffer
  'integrated-auth/client readNtlmTargetInfo': (arg1: NtlmMessage) => $readNtlmTargetInfo_result
  'integrated-auth/client tlsServerEndPoint': (arg1: Buffer) => Buffer
  'integrated-auth/express integratedAuth': (arg1: $integratedAuth_arg1 | MiddlewareOptions) => AuthMiddleware
  'integrated-auth/express requireRole': (arg1: ReadonlyArray<string> | string) => (arg1: import('http').IncomingMessage, arg2: import('http').ServerResponse, arg3: () => void) => void
  'integrated-auth/fastify default': (arg1: import('fastify').FastifyInstance<import('http').Server, import('http').IncomingMessage, import('http').ServerResponse, import('fastify').FastifyBaseLogger, import('fastify').FastifyTypeProviderDefault>, arg2: $default_arg2 | AuthOptions) => Promise<void>
  'integrated-auth/fastify integratedAuth': (arg1: import('fastify').FastifyInstance<import('http').Server, import('http').IncomingMessage, import('http').ServerResponse, import('fastify').FastifyBaseLogger, import('fastify').FastifyTypeProviderDefault>, arg2: $default_arg2 | AuthOptions) => Promise<void>
  'integrated-auth/proxy couchdbJwt': (arg1: CouchdbJwtOptions) => CouchdbEmitter
  'integrated-auth/proxy couchdbProxyAuth': (arg1: CouchdbProxyAuthOptions) => CouchdbEmitter
  'integrated-auth/proxy createForwarder': (arg1: ForwarderOptions) => Forwarder
  'integrated-auth/proxy remoteUser': (arg1?: RemoteUserOptions) => Emitter
  'integrated-auth/testing createTestRealm': (arg1?: TestRealmOptions) => TestRealm
  'integrated-auth/testing testDomain': (arg1?: TestDomainOptions) => TestDomain
  'integrated-auth/web integratedAuth': (arg1: $integratedAuth_arg12 | WebOptions) => WebAuth
}

export interface Types {
  'integrated-auth Acceptor': Acceptor
  'integrated-auth AcceptorContext': AcceptorContext
  'integrated-auth AcceptorOptions': AcceptorOptions
  'integrated-auth ActiveDirectory': ActiveDirectory
  'integrated-auth ActiveDirectoryOptions': ActiveDirectoryOptions
  'integrated-auth AuthControls': AuthControls
  'integrated-auth AuthError': AuthError
  'integrated-auth AuthErrorCode': AuthErrorCode
  'integrated-auth AuthEvent': AuthEvent
  'integrated-auth AuthOptions': AuthOptions
  'integrated-auth Authentication': Authentication
  'integrated-auth DelegatedCredential': DelegatedCredential
  'integrated-auth Directory': Directory
  'integrated-auth Domain': Domain
  'integrated-auth Group': Group
  'integrated-auth Health': Health
  'integrated-auth Identity': Identity
  'integrated-auth NtlmVerifier': NtlmVerifier
  'integrated-auth PageContext': PageContext
  'integrated-auth Person': Person
  'integrated-auth RouteAuth': RouteAuth
  'integrated-auth Store': Store
  'integrated-auth WithDomain': WithDomain
  'integrated-auth/client AuthError': AuthError
  'integrated-auth/client AuthenticatedFetch': AuthenticatedFetch
  'integrated-auth/client FetchOptions': FetchOptions
  'integrated-auth/client InitiatorOptions': InitiatorOptions
  'integrated-auth/client NtlmMessage': NtlmMessage
  'integrated-auth/client ProxyOptions': ProxyOptions
  'integrated-auth/client SecurityContext': SecurityContext
  'integrated-auth/express AuthMiddleware': AuthMiddleware
  'integrated-auth/express MiddlewareOptions': MiddlewareOptions
  'integrated-auth/proxy CouchdbCheck': CouchdbCheck
  'integrated-auth/proxy CouchdbCheckOptions': CouchdbCheckOptions
  'integrated-auth/proxy CouchdbEmitter': CouchdbEmitter
  'integrated-auth/proxy CouchdbJwtOptions': CouchdbJwtOptions
  'integrated-auth/proxy CouchdbProxyAuthOptions': CouchdbProxyAuthOptions
  'integrated-auth/proxy Emitter': Emitter
  'integrated-auth/proxy Forwarder': Forwarder
  'integrated-auth/proxy ForwarderOptions': ForwarderOptions
  'integrated-auth/proxy RemoteUserOptions': RemoteUserOptions
  'integrated-auth/testing TestDomain': TestDomain
  'integrated-auth/testing TestDomainOptions': TestDomainOptions
  'integrated-auth/testing TestDomainUser': TestDomainUser
  'integrated-auth/testing TestRealm': TestRealm
  'integrated-auth/testing TestRealmOptions': TestRealmOptions
  'integrated-auth/testing TestUser': TestUser
  'integrated-auth/web WebAuth': WebAuth
  'integrated-auth/web WebContext': WebContext
  'integrated-auth/web WebOptions': WebOptions
}

export interface Augmentations {
  'fastify FastifyContextConfig.auth': RouteAuth | undefined
  'fastify FastifyInstance.integratedAuth': $FastifyInstance_integratedAuth
  'fastify FastifyRequest.authentication': Authentication | null
  'fastify FastifyRequest.delegatedCredential': DelegatedCredential | undefined
  'fastify FastifyRequest.identity': Identity | null
  'http IncomingMessage.authentication': Authentication | null | undefined
  'http IncomingMessage.delegatedCredential': DelegatedCredential | undefined
  'http IncomingMessage.identity': Identity | null | undefined
}

type $AuthError = {
  new (arg1: AuthErrorCode, arg2: string, arg3?: $AuthError_arg3): AuthError
  [Symbol.hasInstance]: (arg1: unknown) => boolean
  captureStackTrace: (arg1: object, arg2?: Function) => void
  prepareStackTrace: (arg1: Error, arg2: Array<NodeJS.CallSite>) => any
  stackTraceLimit: number
}

type $AuthError_arg3 = {
  cause?: unknown
  details?: AuthError_details
  remedy?: string
}

type $FastifyInstance_integratedAuth = {
  health: () => Promise<Health>
  readonly middleware: (arg1: import('http').IncomingMessage, arg2: import('http').ServerResponse, arg3: () => void) => void
  revokeUser: (arg1: string, arg2?: AuthControls_revokeUser_arg2) => Promise<void>
  signal: (arg1: object) => AbortSignal
  unlock: (arg1: string) => Promise<void>
  upgrade: (arg1: import('http').IncomingMessage, arg2: import('stream').Duplex) => Promise<boolean>
}

type $NtlmFlag = {
  ALWAYS_SIGN: 32768
  ANONYMOUS: 2048
  DATAGRAM: 64
  EXTENDED_SESSION_SECURITY: 524288
  IDENTIFY: 1048576
  KEY_128: 536870912
  KEY_56: 2147483648
  KEY_EXCHANGE: 1073741824
  LM_KEY: 128
  NTLM: 512
  OEM: 2
  OEM_DOMAIN_SUPPLIED: 4096
  OEM_WORKSTATION_SUPPLIED: 8192
  REQUEST_NON_NT_SESSION_KEY: 4194304
  REQUEST_TARGET: 4
  SEAL: 32
  SIGN: 16
  TARGET_INFO: 8388608
  TARGET_TYPE_DOMAIN: 65536
  TARGET_TYPE_SERVER: 131072
  UNICODE: 1
  VERSION: 33554432
}

type $computeNtlmResponses_arg1 = {
  clientChallenge?: Uint8Array
  password: string
  protocol?: 'v1' | 'v1-extended' | 'v2'
  serverChallenge: Uint8Array
  targetInfo?: ReadonlyArray<NtlmMessage4_targetInfo>
  timestamp?: bigint
  username: string
}

type $computeNtlmResponses_result = {
  lmResponse: Buffer
  ntResponse: Buffer
  sessionBaseKey: Buffer
}

type $createAcceptor_arg1 = {
  accounts?: 'all' | 'people'
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  clock?: () => number
  directory?: ActiveDirectory_attach_arg2 | Directory
  domain: Domain
  kerberos?: $createAcceptor_arg1_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: $createAcceptor_arg1_ntlm
  realms?: ReadonlyArray<string>
  store?: Store
}

type $createAcceptor_arg1_kerberos = {
  allowRc4?: boolean
  delegation?: boolean
  engine?: 'builtin' | 'gssapi'
  keytab?: Uint8Array | string
  passwords?: AcceptorOptions_kerberos_passwords
  realms?: ReadonlyArray<string>
  requirePac?: boolean
  servicePrincipals?: ReadonlyArray<string>
}

type $createAcceptor_arg1_ntlm = {
  allowV1?: boolean
  targetNames?: ReadonlyArray<string>
  verifier?: NtlmVerifier
}

type $createNtlmType1_arg1 = {
  domain?: string
  flags?: number
  workstation?: string
}

type $createNtlmType2_arg1 = {
  flags?: number
  serverChallenge?: Uint8Array
  targetInfo?: $readNtlmTargetInfo_result
  targetName?: string
}

type $createNtlmType3_arg1 = {
  channelBinding?: Uint8Array
  password: string
  protocol?: 'v1' | 'v2'
  service?: string
  type1?: Uint8Array | string
  type2: Uint8Array | string
  username: string
  workstation?: string
}

type $default_arg2 = {
  accounts?: 'all' | 'people'
  basePath?: string
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  checkOrigin?: boolean
  clock?: () => number
  directory?: ActiveDirectory_attach_arg2 | Directory
  domain: Domain
  fallback?: AuthOptions_fallback
  forwardAuth?: AuthOptions_forwardAuth
  kerberos?: $createAcceptor_arg1_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: $createAcceptor_arg1_ntlm
  onEvent?: (arg1: AuthEvent) => unknown
  onSignIn?: (arg1: AuthOptions_onSignIn_arg1, arg2: AuthOptions_onSignIn_arg2) => boolean | Promise<boolean | void | AuthOptions_onSignIn_result | undefined> | void | AuthOptions_onSignIn_result | undefined
  prefix?: string
  proxy?: boolean
  realms?: ReadonlyArray<string>
  roles?: AuthOptions_roles
  session?: $integratedAuth_arg1_session
  store?: Store
  throttle?: AuthOptions_throttle
  trustedOrigins?: ReadonlyArray<string>
}

type $encodeNtlmMessage_arg1 = {
  domain?: string
  encryptedSessionKey?: Buffer
  flags: number
  layout?: NtlmMessage2_layout
  lmResponse?: Buffer
  mic?: Buffer
  narrowNames?: true
  ntResponse?: Buffer
  type: 3
  user?: string
  version?: NtlmMessage2_version
  workstation?: string
}

type $encodeNtlmMessage_arg12 = {
  domain?: string
  flags: number
  layout?: NtlmMessage2_layout
  type: 1
  version?: NtlmMessage2_version
  workstation?: string
}

type $encodeNtlmMessage_arg13 = {
  flags: number
  layout?: NtlmMessage2_layout
  serverChallenge: Buffer
  targetInfo?: Array<NtlmMessage4_targetInfo>
  targetName?: string
  type: 2
  version?: NtlmMessage2_version
}

type $integratedAuth_arg1 = {
  accounts?: 'all' | 'people'
  basePath?: string
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  checkOrigin?: boolean
  clock?: () => number
  directory?: ActiveDirectory_attach_arg2 | Directory
  domain: Domain
  fallback?: AuthOptions_fallback
  forwardAuth?: AuthOptions_forwardAuth
  kerberos?: $createAcceptor_arg1_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: $createAcceptor_arg1_ntlm
  onEvent?: (arg1: AuthEvent) => unknown
  onSignIn?: (arg1: AuthOptions_onSignIn_arg1, arg2: AuthOptions_onSignIn_arg2) => boolean | Promise<boolean | void | AuthOptions_onSignIn_result | undefined> | void | AuthOptions_onSignIn_result | undefined
  prefix?: string
  proxy?: boolean
  realms?: ReadonlyArray<string>
  roles?: AuthOptions_roles
  route?: (arg1: import('http').IncomingMessage) => RouteAuth | undefined
  server?: import('http').Server
  session?: $integratedAuth_arg1_session
  store?: Store
  throttle?: AuthOptions_throttle
  trustProxy?: ReadonlyArray<string> | string
  trustedOrigins?: ReadonlyArray<string>
}

type $integratedAuth_arg12 = {
  accounts?: 'all' | 'people'
  basePath?: string
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  checkOrigin?: boolean
  clock?: () => number
  directory?: ActiveDirectory_attach_arg2 | Directory
  domain: Domain
  fallback?: AuthOptions_fallback
  forwardAuth?: AuthOptions_forwardAuth
  kerberos?: $createAcceptor_arg1_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: $createAcceptor_arg1_ntlm
  onEvent?: (arg1: AuthEvent) => unknown
  onSignIn?: (arg1: AuthOptions_onSignIn_arg1, arg2: AuthOptions_onSignIn_arg2) => boolean | Promise<boolean | void | AuthOptions_onSignIn_result | undefined> | void | AuthOptions_onSignIn_result | undefined
  prefix?: string
  proxy?: boolean
  realms?: ReadonlyArray<string>
  roles?: AuthOptions_roles
  session?: $integratedAuth_arg1_session
  store?: Store
  throttle?: AuthOptions_throttle
  trustProxy?: ReadonlyArray<string> | string
  trustedOrigins?: ReadonlyArray<string>
}

type $integratedAuth_arg1_session = {
  bindToAddress?: boolean
  cookieName?: string
  idleTimeout?: number
  maxAge?: number
  recheck?: false | number
  secret?: ReadonlyArray<Uint8Array | string> | Uint8Array | string
  whenDirectoryDown?: 'allow' | 'refuse'
  whenStoreDown?: 'allow' | 'refuse'
}

type $kdcPasswords_arg1 = {
  dnsServers?: ReadonlyArray<string>
  servers?: ReadonlyArray<string> | ActiveDirectoryOptions_servers
  timeout?: number
}

type $ldapDirectory_arg1 = {
  attributes?: ReadonlyArray<string>
  cache?: false | $ldapDirectory_arg1_cache
  dnsServers?: ReadonlyArray<string>
  kerberos?: boolean
  password: Uint8Array | string | (() => Promise<Uint8Array | string> | Uint8Array | string)
  realm: string
  servers?: ReadonlyArray<string>
  startTls?: boolean
  timeout?: number
  tls?: $ldapDirectory_arg1_tls
  username: string
}

type $ldapDirectory_arg1_cache = {
  max?: number
  ttl?: number
}

type $ldapDirectory_arg1_tls = {
  ca?: ReadonlyArray<Uint8Array | string> | Uint8Array | string
  minVersion?: 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3'
  rejectUnauthorized?: boolean
  servername?: string
}

type $ldapDirectory_result = {
  check: () => Promise<Array<Directory_check_result>>
  close: () => Promise<void>
  distributionGroups: (arg1: ReadonlyArray<string>) => Promise<Map<string, string>>
  lookup: (arg1: Directory_lookup_arg1, arg2?: Directory_lookup_arg2) => Promise<Directory_lookup_result | undefined>
  lookupMany: (arg1: ReadonlyArray<Directory_lookup_arg1>, arg2?: Directory_lookupMany_arg2) => Promise<Array<Directory_lookup_result | undefined> | undefined>
  namesOf: (arg1: ReadonlyArray<string>) => Promise<Map<string, string>>
  readonly realm: string
  sidOf: (arg1: string) => Promise<string | undefined>
  start: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  verifyPassword: (arg1: string, arg2: string) => Promise<Directory_lookup_arg1>
}

type $ldapPassThrough_arg1 = {
  dnsServers?: ReadonlyArray<string>
  exchangeTimeout?: number
  maxExchanges?: number
  realm: string
  servers?: ReadonlyArray<string>
  startTls?: boolean
  timeout?: number
  tls?: $ldapDirectory_arg1_tls
}

type $ldapPassThrough_result = {
  authenticate: (arg1: string, arg2: Buffer) => Promise<Directory_lookup_arg1>
  challenge: (arg1: Buffer) => Promise<NtlmVerifier2_challenge_result>
  check: () => Promise<Array<Directory_check_result>>
  close: () => Promise<void>
  start: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
}

type $localAccounts_arg1 = {
  accounts?: ReadonlyArray<$localAccounts_arg1_accounts>
  domain?: string
  file?: URL | string
  realm?: string
}

type $localAccounts_arg1_accounts = {
  displayName?: string
  email?: string
  groupSids?: ReadonlyArray<string>
  name: string
  ntHash?: string
  password?: string
  sid?: string
}

type $memoryStore_arg1 = {
  maxHandshakeBytes?: number
  maxHandshakes?: number
  maxReplays?: number
}

type $netlogon_arg1 = {
  computer: string
  dnsServers?: ReadonlyArray<string>
  domain?: string
  maxConnections?: number
  password: Uint8Array | string | (() => Promise<Uint8Array | string> | Uint8Array | string)
  port?: number
  realm: string
  servers?: ReadonlyArray<string>
  timeout?: number
}

type $netlogon_result = {
  check: () => Promise<Array<Directory_check_result>>
  close: () => Promise<void>
  start: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  readonly target: NtlmVerifier3_target
  verify: (arg1: NtlmVerifier3_verify_arg1) => Promise<NtlmVerifier3_verify_result>
}

type $readNtlmTargetInfo_result = {
  channelBindings?: Buffer
  computer?: string
  dnsComputer?: string
  dnsDomain?: string
  dnsTree?: string
  domain?: string
  flags?: number
  singleHost?: Buffer
  targetName?: string
  timestamp?: bigint
}

type $redisStore_arg1 = {
  call: (...arg1: Array<never>) => unknown
  off: (arg1: 'error', arg2: (arg1: unknown) => void) => unknown
  on: (arg1: 'error', arg2: (arg1: unknown) => void) => unknown
  readonly status: string
}

type $redisStore_arg12 = {
  off: (arg1: 'error', arg2: (arg1: unknown) => void) => unknown
  on: (arg1: 'error', arg2: (arg1: unknown) => void) => unknown
  sendCommand: (...arg1: Array<never>) => unknown
}

type $redisStore_arg2 = {
  maxHandshakeBytes?: number
  prefix?: string
  timeout?: number
}

type $winbind_arg1 = {
  computer?: string
  concurrency?: number
  domain: string
  ntlmAuth?: string
  timeout?: number
  wbinfo?: string
}

type $winbind_result = {
  check: () => Promise<Array<Directory_check_result>>
  close: () => Promise<void>
  start: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  readonly target: NtlmVerifier3_target
  verify: (arg1: NtlmVerifier3_verify_arg1) => Promise<NtlmVerifier3_verify_result>
}

type Acceptor = {
  close: () => Promise<void>
  createContext: () => AcceptorContext
}

type AcceptorContext = {
  readonly account: AcceptorContext_account | undefined
  readonly delegatedCredential: DelegatedCredential | undefined
  readonly mechanism: 'kerberos' | 'ntlm' | undefined
  readonly status: 'complete' | 'continue'
  step: (arg1?: Uint8Array) => Promise<AcceptorContext_step_result>
  unwrap: (arg1: Uint8Array) => Promise<AcceptorContext_unwrap_result>
  wrap: (arg1: Uint8Array, arg2?: AcceptorContext_wrap_arg2) => Promise<Buffer>
}

type AcceptorContext_account = {
  displayName?: string
  domain?: string
  email?: string
  groupSids?: ReadonlyArray<string>
  kind?: 'computer' | 'person'
  name: string
  principal: string
  realm: string
  sid?: string
  upn?: string
}

type AcceptorContext_step_result = {
  status: 'complete' | 'continue'
  token?: Buffer
}

type AcceptorContext_unwrap_result = {
  message: Buffer
  sealed: boolean
}

type AcceptorContext_wrap_arg2 = {
  seal?: boolean
}

type AcceptorOptions = {
  accounts?: 'all' | 'people'
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  clock?: () => number
  directory?: Directory
  domain?: Domain
  kerberos?: AcceptorOptions_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: AcceptorOptions_ntlm
  realms?: ReadonlyArray<string>
  store?: Store
}

type AcceptorOptions_channelBinding = {
  certificates?: ReadonlyArray<Uint8Array | string>
  mode?: 'off' | 'required' | 'when-present'
}

type AcceptorOptions_kerberos = {
  allowRc4?: boolean
  delegation?: boolean
  engine?: 'builtin' | 'gssapi'
  keytab: Uint8Array | string
  passwords?: AcceptorOptions_kerberos_passwords
  realms?: ReadonlyArray<string>
  requirePac?: boolean
  servicePrincipals?: ReadonlyArray<string>
}

type AcceptorOptions_kerberos_passwords = {
  check?: () => Promise<Array<Directory_check_result>>
  close?: () => Promise<void>
  logOn: (arg1: string, arg2: string, arg3: AcceptorOptions_kerberos_passwords_logOn_arg3) => Promise<Buffer>
  start?: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
}

type AcceptorOptions_kerberos_passwords_logOn_arg3 = {
  allowRc4: boolean
  clock: () => number
  realm: string
  services: ReadonlyArray<string>
}

type AcceptorOptions_logger = {
  debug: (arg1: object, arg2: string) => void
  error: (arg1: object, arg2: string) => void
  info: (arg1: object, arg2: string) => void
  warn: (arg1: object, arg2: string) => void
}

type AcceptorOptions_ntlm = {
  allowV1?: boolean
  targetNames?: ReadonlyArray<string>
  verifier: NtlmVerifier
}

type ActiveDirectory = {
  attach: (arg1: ActiveDirectory_attach_arg1, arg2: ActiveDirectory_attach_arg2, arg3?: ActiveDirectory_attach_arg3) => ActiveDirectory_attach_result
  close: () => Promise<void>
  fetchAs: (arg1: ActiveDirectory_fetchAs_arg1 | null | undefined) => (arg1: Request | URL | string, arg2?: RequestInit) => Promise<Response>
  findUser: (arg1: string | ActiveDirectory_fetchAs_arg1 | null | undefined, arg2?: ActiveDirectory_findUser_arg2) => Promise<Person | undefined>
  managerOf: (arg1: string | ActiveDirectory_fetchAs_arg1 | null | undefined, arg2?: ActiveDirectory_findUser_arg2) => Promise<Person | undefined>
  membersOf: (arg1: string | ActiveDirectory_membersOf_arg1, arg2?: ActiveDirectory_findUser_arg2) => AsyncIterable<Person, any, any>
  namesOf: (arg1: ReadonlyArray<string>) => Promise<Map<string, string>>
  readonly realm: string
  searchGroups: (arg1: string, arg2?: ActiveDirectory_searchGroups_arg2) => Promise<Array<Group>>
  searchUsers: (arg1: string, arg2?: ActiveDirectory_searchUsers_arg2) => Promise<Array<Person>>
}

type ActiveDirectoryOptions = {
  account?: string
  credentials?: URL | Uint8Array | string
  dnsServers?: ReadonlyArray<string>
  keytab?: Uint8Array | string
  managedAccount?: string
  ntlm?: boolean
  password?: Uint8Array | string
  realm?: string
  servers?: ReadonlyArray<string> | ActiveDirectoryOptions_servers
  site?: string
  timeout?: number
  tls?: ActiveDirectoryOptions_tls
}

type ActiveDirectoryOptions_servers = {
  readonly [key: string]: ReadonlyArray<string>
}

type ActiveDirectoryOptions_tls = {
  ALPNCallback?: (arg1: ActiveDirectoryOptions_tls_ALPNCallback_arg1) => string | undefined
  SNICallback?: (arg1: string, arg2: (arg1: Error | null, arg2?: import('tls').SecureContext) => void) => void
  allowPartialTrustChain?: boolean
  ca?: Array<Buffer | string> | Buffer | string
  cert?: Array<Buffer | string> | Buffer | string
  checkServerIdentity?: (arg1: string, arg2: import('tls').PeerCertificate) => Error | undefined
  ciphers?: string
  clientCertEngine?: string
  crl?: Array<Buffer | string> | Buffer | string
  dhparam?: Buffer | string
  ecdhCurve?: string
  enableTrace?: boolean
  honorCipherOrder?: boolean
  key?: Array<Buffer | import('tls').KeyObject | string> | Buffer | string
  lookup?: (arg1: string, arg2: import('dns').LookupOptions, arg3: (arg1: NodeJS.ErrnoException | null, arg2: Array<import('dns').LookupAddress> | string, arg3?: number) => void) => void
  maxVersion?: 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3'
  minDHSize?: number
  minVersion?: 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3'
  passphrase?: string
  path?: string
  pfx?: Array<Buffer | import('tls').PxfObject | string> | Buffer | string
  privateKeyEngine?: string
  privateKeyIdentifier?: string
  pskCallback?: (arg1: string | null) => import('tls').PSKCallbackNegotation | null
  rejectUnauthorized?: boolean
  requestCert?: boolean
  secureContext?: import('tls').SecureContext
  secureOptions?: number
  secureProtocol?: string
  session?: Buffer
  sessionIdContext?: string
  sessionTimeout?: number
  sigalgs?: string
  ticketKeys?: Buffer
  timeout?: number
}

type ActiveDirectoryOptions_tls_ALPNCallback_arg1 = {
  protocols: Array<string>
  servername: string
}

type ActiveDirectory_attach_arg1 = {
  clock: () => number
  log: AcceptorOptions_logger
}

type ActiveDirectory_attach_arg2 = {
  attributes?: ReadonlyArray<string>
  cache?: false | ActiveDirectory_attach_arg2_cache
}

type ActiveDirectory_attach_arg2_cache = {
  max?: number
  ttl?: number
}

type ActiveDirectory_attach_arg3 = {
  realms: ReadonlyArray<string> | undefined
  refusesWhenDown: boolean
}

type ActiveDirectory_attach_result = {
  check?: () => Promise<Array<Directory_check_result>>
  close?: () => Promise<void>
  directory: Directory
  keytab: Uint8Array | ActiveDirectory_attach_result_keytab
  passwords?: AcceptorOptions_kerberos_passwords
  sessionSecret?: Uint8Array | string
  start?: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  testNotice?: string
  verifier?: NtlmVerifier
}

type ActiveDirectory_attach_result_keytab = {
  check: () => Promise<Array<Directory_check_result>>
  close: () => Promise<void>
  explain?: (arg1: AuthError) => AuthError
  readonly keys: ReadonlyArray<ActiveDirectory_attach_result_keytab_keys>
  readonly path: string | undefined
  refresh: () => Promise<boolean>
}

type ActiveDirectory_attach_result_keytab_keys = {
  readonly components: ReadonlyArray<string>
  readonly enctype: number
  readonly key: ActiveDirectory_attach_result_keytab_keys_key
  readonly kvno: number
  readonly nameType: number
  readonly principal: string
  readonly realm: string
  readonly timestamp: number
}

type ActiveDirectory_attach_result_keytab_keys_key = {
  bytes: Buffer
  checksum: (arg1: number, arg2: Uint8Array) => Buffer
  readonly checksumLength: number
  readonly checksumType: number
  decrypt: (arg1: number, arg2: Uint8Array) => Buffer | undefined
  encrypt: (arg1: number, arg2: Uint8Array, arg3?: Uint8Array) => Buffer
  readonly enctype: 17 | 18 | 19 | 20 | 23
  verifyChecksum: (arg1: number, arg2: Uint8Array, arg3: Uint8Array) => boolean
}

type ActiveDirectory_fetchAs_arg1 = {
  readonly name: string
  readonly realm: string
  readonly sid?: string
}

type ActiveDirectory_findUser_arg2 = {
  attributes?: ReadonlyArray<string>
  signal?: AbortSignal
}

type ActiveDirectory_membersOf_arg1 = {
  sid: string
}

type ActiveDirectory_searchGroups_arg2 = {
  limit?: number
  signal?: AbortSignal
}

type ActiveDirectory_searchUsers_arg2 = {
  attributes?: ReadonlyArray<string>
  limit?: number
  signal?: AbortSignal
}

type AuthControls = {
  health: () => Promise<Health>
  revokeUser: (arg1: string, arg2?: AuthControls_revokeUser_arg2) => Promise<void>
  signal: (arg1: object) => AbortSignal
  unlock: (arg1: string) => Promise<void>
}

type AuthControls_revokeUser_arg2 = {
  tickets?: boolean
}

type AuthError = {
  cause?: unknown
  readonly code: AuthErrorCode
  readonly details: AuthError_details
  message: string
  readonly name: string
  readonly remedy: string
  stack?: string
  readonly status: number
}

type AuthErrorCode =
  | 'ERR_ACCOUNT_DISABLED'
  | 'ERR_ACCOUNT_EXPIRED'
  | 'ERR_ACCOUNT_LOCKED'
  | 'ERR_ACCOUNT_REPLACED'
  | 'ERR_ACCOUNT_RESTRICTED'
  | 'ERR_ACCOUNT_UNKNOWN'
  | 'ERR_BAD_CREDENTIALS'
  | 'ERR_BUSY'
  | 'ERR_CHANNEL_BINDING_MISMATCH'
  | 'ERR_CHANNEL_BINDING_MISSING'
  | 'ERR_CLIENT_BODY_NOT_RESENDABLE'
  | 'ERR_CLIENT_CERTIFICATE_CHANGED'
  | 'ERR_CLIENT_CONTEXT_STATE'
  | 'ERR_CLIENT_INSECURE_BASIC'
  | 'ERR_CLIENT_KERBEROS_UNAVAILABLE'
  | 'ERR_CLIENT_MUTUAL_AUTH'
  | 'ERR_CLIENT_NO_TICKET'
  | 'ERR_CLIENT_PROXY'
  | 'ERR_CLIENT_REJECTED'
  | 'ERR_COMPUTER_REFUSED'
  | 'ERR_CONFIG'
  | 'ERR_CONNECTION_REFUSED'
  | 'ERR_COUCHDB_ACCEPTS_ANY_TOKEN'
  | 'ERR_COUCHDB_ACCEPTS_EXPIRED_TOKEN'
  | 'ERR_COUCHDB_UNREACHABLE'
  | 'ERR_COUCHDB_USER_NOT_SEEN'
  | 'ERR_CREDENTIALS_INVALID'
  | 'ERR_CREDENTIALS_UNREADABLE'
  | 'ERR_CREDENTIALS_UNWRITABLE'
  | 'ERR_DC_NOT_FOUND'
  | 'ERR_DC_UNAVAILABLE'
  | 'ERR_DELEGATION_NOT_ALLOWED'
  | 'ERR_DELEGATION_SENSITIVE_ACCOUNT'
  | 'ERR_DOMAIN_ACCOUNT'
  | 'ERR_GROUP_UNKNOWN'
  | 'ERR_GUEST_REFUSED'
  | 'ERR_HANDSHAKE_UNKNOWN'
  | 'ERR_INTERNAL'
  | 'ERR_KDC_BAD_REPLY'
  | 'ERR_KDC_NO_CIPHER'
  | 'ERR_KDC_REFUSED'
  | 'ERR_KDC_UNKNOWN_SERVICE'
  | 'ERR_KDC_UNPROVEN'
  | 'ERR_KDC_WRONG_REALM'
  | 'ERR_KEYTAB_INVALID'
  | 'ERR_KEYTAB_NO_USABLE_KEY'
  | 'ERR_KEYTAB_UNREADABLE'
  | 'ERR_KRB_ANONYMOUS'
  | 'ERR_KRB_AUTHORIZATION_DATA'
  | 'ERR_KRB_BAD_AUTHENTICATOR'
  | 'ERR_KRB_CLIENT_MISMATCH'
  | 'ERR_KRB_CLOCK_SKEW'
  | 'ERR_KRB_DECRYPT_FAILED'
  | 'ERR_KRB_DELEGATION_INVALID'
  | 'ERR_KRB_ENCTYPE_MISSING'
  | 'ERR_KRB_ENCTYPE_REFUSED'
  | 'ERR_KRB_FOREIGN_REALM'
  | 'ERR_KRB_GSSAPI_REFUSED'
  | 'ERR_KRB_GSS_CHECKSUM'
  | 'ERR_KRB_KVNO_MISMATCH'
  | 'ERR_KRB_NAME_UNRESOLVED'
  | 'ERR_KRB_PAC_INVALID'
  | 'ERR_KRB_PAC_REQUIRED'
  | 'ERR_KRB_REPLAY'
  | 'ERR_KRB_TICKET_EXPIRED'
  | 'ERR_KRB_TICKET_NOT_YET_VALID'
  | 'ERR_KRB_TICKET_REVOKED'
  | 'ERR_KRB_UNKNOWN_SPN'
  | 'ERR_KRB_USER_TO_USER'
  | 'ERR_LDAP_FAILED'
  | 'ERR_LDAP_GROUPS_HIDDEN'
  | 'ERR_LDAP_PROTECTION_REQUIRED'
  | 'ERR_LDAP_SEALING'
  | 'ERR_LDAP_SERVICE_ACCOUNT'
  | 'ERR_LDAP_TLS'
  | 'ERR_LDAP_WRONG_DOMAIN'
  | 'ERR_MECHANISM_UNSUPPORTED'
  | 'ERR_MESSAGE_INTEGRITY'
  | 'ERR_NETLOGON_BUSY'
  | 'ERR_NETLOGON_CHANNEL'
  | 'ERR_NETLOGON_COMPUTER_PASSWORD'
  | 'ERR_NETLOGON_COMPUTER_UNKNOWN'
  | 'ERR_NETLOGON_DOWNGRADE'
  | 'ERR_NETLOGON_INTEGRITY'
  | 'ERR_NETLOGON_NTLM_BLOCKED'
  | 'ERR_NETLOGON_PROTOCOL'
  | 'ERR_NETLOGON_REFUSED'
  | 'ERR_NETLOGON_TRUST'
  | 'ERR_NTLM_DISABLED'
  | 'ERR_NTLM_LM_KEY'
  | 'ERR_NTLM_MIC'
  | 'ERR_NTLM_TARGET_NAME'
  | 'ERR_NTLM_V1_REFUSED'
  | 'ERR_ORIGIN_REFUSED'
  | 'ERR_OVERLOADED'
  | 'ERR_PASSWORD_CHANGE_DENIED'
  | 'ERR_PASSWORD_EXPIRED'
  | 'ERR_PASSWORD_NOT_ACCEPTED'
  | 'ERR_PASSWORD_REJECTED'
  | 'ERR_REALM_REFUSED'
  | 'ERR_REQUEST_MALFORMED'
  | 'ERR_ROLE_MISSING'
  | 'ERR_SESSION_ADDRESS'
  | 'ERR_SESSION_DATA_LOST'
  | 'ERR_SESSION_EXPIRED'
  | 'ERR_SESSION_INVALID'
  | 'ERR_SESSION_OTHER_APP'
  | 'ERR_SESSION_REVOKED'
  | 'ERR_SIGN_IN_REFUSED'
  | 'ERR_SPNEGO_MIC'
  | 'ERR_STORE_FULL'
  | 'ERR_STORE_UNAVAILABLE'
  | 'ERR_THROTTLED'
  | 'ERR_TOKEN_MALFORMED'
  | 'ERR_TOKEN_TOO_LARGE'
  | 'ERR_UNSUPPORTED'
  | 'ERR_UPSTREAM_HEADERS_TOO_LARGE'
  | 'ERR_UPSTREAM_NAME_UNUSABLE'
  | 'ERR_UPSTREAM_UNAVAILABLE'
  | 'ERR_VERIFIER_BUSY'
  | 'ERR_WINBIND_UNAVAILABLE'

type AuthError_details = {
  readonly [key: string]: unknown
}

type AuthEvent = {
  readonly address: string
  readonly code?: AuthErrorCode
  readonly duration: number
  readonly mechanism?: 'kerberos' | 'ntlm' | 'password'
  readonly principal?: string
  readonly requestId: string
  readonly type: 'logout' | 'refusal' | 'sign-in'
}

type AuthMiddleware = {
  (arg1: import('http').IncomingMessage, arg2: import('http').ServerResponse, arg3: () => void): void
  close: () => Promise<void>
  health: () => Promise<Health>
  readonly middleware: (arg1: import('http').IncomingMessage, arg2: import('http').ServerResponse, arg3: () => void) => void
  readonly ready: Promise<void>
  revokeUser: (arg1: string, arg2?: AuthControls_revokeUser_arg2) => Promise<void>
  signal: (arg1: object) => AbortSignal
  unlock: (arg1: string) => Promise<void>
  upgrade: (arg1: import('http').IncomingMessage, arg2: import('stream').Duplex) => Promise<boolean>
}

type AuthOptions = {
  accounts?: 'all' | 'people'
  basePath?: string
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  checkOrigin?: boolean
  clock?: () => number
  directory?: Directory
  domain?: Domain
  fallback?: AuthOptions_fallback
  forwardAuth?: AuthOptions_forwardAuth
  kerberos?: AcceptorOptions_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: AcceptorOptions_ntlm
  onEvent?: (arg1: AuthEvent) => unknown
  onSignIn?: (arg1: AuthOptions_onSignIn_arg1, arg2: AuthOptions_onSignIn_arg2) => boolean | Promise<boolean | void | AuthOptions_onSignIn_result | undefined> | void | AuthOptions_onSignIn_result | undefined
  prefix?: string
  proxy?: boolean
  realms?: ReadonlyArray<string>
  roles?: AuthOptions_roles
  session?: AuthOptions_session
  store?: Store
  throttle?: AuthOptions_throttle
  trustedOrigins?: ReadonlyArray<string>
}

type AuthOptions_fallback = {
  allowHttp?: boolean
  basic?: boolean
  challenge?: (arg1: AuthOptions_onSignIn_arg2) => boolean
  form?: boolean
  maxFailures?: number
  page?: (arg1: PageContext) => string
  verifier?: NtlmVerifier
}

type AuthOptions_forwardAuth = {
  emit: AuthOptions_forwardAuth_emit
}

type AuthOptions_forwardAuth_emit = {
  (arg1: Identity, arg2: AuthOptions_forwardAuth_emit_arg2): AuthOptions_forwardAuth_emit_result
  headerNames?: ReadonlyArray<string>
}

type AuthOptions_forwardAuth_emit_arg2 = {
  cookie?: string
}

type AuthOptions_forwardAuth_emit_result = {
  [key: string]: Array<string> | string | undefined
}

type AuthOptions_onSignIn_arg1 = {
  readonly attributes?: Identity_attributes
  readonly displayName?: string
  readonly domain?: string
  readonly email?: string
  readonly groupSids: ReadonlyArray<string>
  readonly kind?: 'computer' | 'person'
  readonly mechanism: 'kerberos' | 'ntlm' | 'password'
  readonly name: string
  readonly principal: string
  readonly realm: string
  readonly roles: ReadonlyArray<string>
  readonly sid?: string
  readonly upn?: string
}

type AuthOptions_onSignIn_arg2 = {
  readonly address: string
  readonly headers: import('http').IncomingHttpHeaders
  readonly id: string
  readonly method: string
  readonly secure: boolean
  readonly url: string
}

type AuthOptions_onSignIn_result = {
  attributes?: Identity_attributes
  displayName?: string
  email?: string
  roles?: ReadonlyArray<string>
}

type AuthOptions_roles = {
  readonly [key: string]: ReadonlyArray<string> | ((arg1: AuthOptions_roles_value_arg1) => boolean | Promise<boolean>)
}

type AuthOptions_roles_value_arg1 = {
  readonly attributes?: Identity_attributes
  readonly displayName?: string
  readonly domain?: string
  readonly email?: string
  readonly groupSids: ReadonlyArray<string>
  readonly kind?: 'computer' | 'person'
  readonly mechanism: 'kerberos' | 'ntlm' | 'password'
  readonly name: string
  readonly principal: string
  readonly realm: string
  readonly sid?: string
  readonly upn?: string
}

type AuthOptions_session = {
  bindToAddress?: boolean
  cookieName?: string
  idleTimeout?: number
  maxAge?: number
  recheck?: false | number
  secret: ReadonlyArray<Uint8Array | string> | Uint8Array | string
  whenDirectoryDown?: 'allow' | 'refuse'
  whenStoreDown?: 'allow' | 'refuse'
}

type AuthOptions_throttle = {
  perAccount?: number
  perAccountAndAddress?: number
  perAddress?: number
  window?: number
}

type AuthenticatedFetch = {
  (arg1: Request | URL | string, arg2?: RequestInit): Promise<Response>
  close: () => Promise<void>
}

type Authentication = {
  readonly finalToken: boolean
  readonly idleExpiresAt: number
  readonly spnego: boolean
  readonly via: 'basic' | 'bearer' | 'cookie' | 'form' | 'negotiate' | 'ntlm'
}

type CouchdbCheck = {
  ok: boolean
  problems: Array<AuthError>
}

type CouchdbCheckOptions = {
  identity?: Identity
  logger?: CouchdbCheckOptions_logger
  timeout?: number
}

type CouchdbCheckOptions_logger = {
  warn: (arg1: object, arg2: string) => void
}

type CouchdbEmitter = {
  (arg1: Identity | null | undefined, arg2?: CouchdbEmitter_arg2): CouchdbEmitter_result
  check: (arg1: URL | string, arg2?: CouchdbCheckOptions) => Promise<CouchdbCheck>
  readonly headerNames?: ReadonlyArray<string>
  refusal: (arg1: CouchdbEmitter_refusal_arg1, arg2: Identity | null | undefined, arg3: string) => CouchdbEmitter_refusal_result | undefined
  response: (arg1: CouchdbEmitter_arg2) => CouchdbEmitter_result
}

type CouchdbEmitter_arg2 = {
  readonly [key: string]: Array<string> | string | undefined
}

type CouchdbEmitter_refusal_arg1 = {
  headers: import('http').IncomingHttpHeaders
  method?: string
  url?: string
}

type CouchdbEmitter_refusal_result = {
  error: string
  reason: string
  status: number
}

type CouchdbEmitter_result = {
  [key: string]: Array<string> | string | undefined
}

type CouchdbJwtOptions = {
  clock?: () => number
  cookieName?: string
  issuer?: string
  kid?: string
  lifetime?: number
  privateKey?: Uint8Array | string
  reservedRoles?: ReadonlyArray<string>
  roles?: (arg1: Identity) => ReadonlyArray<string>
  secret?: Uint8Array | string
  username?: (arg1: Identity) => string | undefined
}

type CouchdbProxyAuthOptions = {
  cookieName?: string
  hash?: 'sha1' | 'sha256'
  headers?: CouchdbProxyAuthOptions_headers
  reservedRoles?: ReadonlyArray<string>
  roles?: (arg1: Identity) => ReadonlyArray<string>
  secret: string
  username?: (arg1: Identity) => string | undefined
}

type CouchdbProxyAuthOptions_headers = {
  roles?: string
  token?: string
  username?: string
}

type DelegatedCredential = {
  readonly expiresAt: number
  readonly principal: string
  writeCache: (arg1: string) => Promise<void>
}

type Directory = {
  check?: () => Promise<Array<Directory_check_result>>
  close?: () => Promise<void>
  distributionGroups?: (arg1: ReadonlyArray<string>) => Promise<Map<string, string>>
  lookup: (arg1: Directory_lookup_arg1, arg2?: Directory_lookup_arg2) => Promise<Directory_lookup_result | undefined>
  lookupMany?: (arg1: ReadonlyArray<Directory_lookup_arg1>, arg2?: Directory_lookupMany_arg2) => Promise<Array<Directory_lookup_result | undefined> | undefined>
  namesOf: (arg1: ReadonlyArray<string>) => Promise<Map<string, string>>
  readonly realm?: string
  sidOf: (arg1: string) => Promise<string | undefined>
  start?: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  readonly trusts?: Directory_trusts
  verifyPassword?: (arg1: string, arg2: string) => Promise<Directory_lookup_arg1>
}

type Directory_check_result = {
  code?: string
  detail?: string
  name: string
  ok: boolean
}

type Directory_lookupMany_arg2 = {
  round?: object
}

type Directory_lookup_arg1 = {
  displayName?: string
  domain?: string
  email?: string
  groupSids?: ReadonlyArray<string>
  kind?: 'computer' | 'person'
  name: string
  realm: string
  sid?: string
  upn?: string
}

type Directory_lookup_arg2 = {
  maxAge?: number
}

type Directory_lookup_result = {
  attributes?: Person_attributes
  disabled?: boolean
  displayName?: string
  domain?: string
  email?: string
  expiresAt?: number
  groupSids?: ReadonlyArray<string>
  kind?: 'computer' | 'person'
  name?: string
  namedAt?: number
  sid?: string
  upn?: string
}

type Directory_trusts = {
  forestOf: (arg1: string) => string | undefined
  hasWrongRealm: (arg1: Directory_lookup_arg1) => boolean
  isReadable: (arg1: string) => boolean | undefined
  realmOfDn: (arg1: string) => string | undefined
  realmOfName: (arg1: string) => string | undefined
  showsUsers: (arg1: string) => boolean | undefined
  sidsBeyondDirectory: (arg1: Directory_lookup_arg1) => Array<string> | undefined
  withLocalGroups: (arg1: ReadonlyArray<Directory_lookup_arg1>) => Promise<Array<Array<string>>>
}

type Domain = {
  attach: (arg1: ActiveDirectory_attach_arg1, arg2: ActiveDirectory_attach_arg2, arg3?: ActiveDirectory_attach_arg3) => ActiveDirectory_attach_result
  readonly realm: string
}

type Emitter = {
  (arg1: Identity | null | undefined, arg2?: CouchdbEmitter_arg2): CouchdbEmitter_result
  readonly headerNames?: ReadonlyArray<string>
  response: (arg1: CouchdbEmitter_arg2) => CouchdbEmitter_result
}

type FetchOptions = {
  allowRc4?: boolean
  basic?: boolean | 'allow-http'
  delegate?: boolean
  dnsServers?: ReadonlyArray<string>
  impersonate?: string | FetchOptions_impersonate
  keytab?: Uint8Array | string
  mechanism?: 'kerberos' | 'ntlm'
  mutual?: boolean
  password?: Uint8Array | string
  proxy?: URL | string | ProxyOptions
  realm?: string
  servers?: ReadonlyArray<string> | ActiveDirectoryOptions_servers
  spn?: string | ((arg1: URL) => string)
  spnPort?: boolean
  spnego?: boolean
  tls?: ActiveDirectoryOptions_tls
  username?: string
  workstation?: string
}

type FetchOptions_impersonate = {
  name: string
  realm: string
  sid?: string
}

type Forwarder = {
  close: () => void
  cors: (arg1: import('http').IncomingMessage, arg2: import('http').ServerResponse) => boolean
  forward: (arg1: import('http').IncomingMessage, arg2: import('http').ServerResponse, arg3: Forwarder_forward_arg3) => void
  upgrade: (arg1: import('http').IncomingMessage, arg2: import('stream').Duplex, arg3: Buffer, arg4: Forwarder_forward_arg3) => void
}

type ForwarderOptions = {
  basePath?: string
  emit: Emitter
  logger?: ForwarderOptions_logger
  prefix?: string
  preserveHost?: boolean
  trustedOrigins?: ReadonlyArray<string>
  upstream: string
}

type ForwarderOptions_logger = {
  error: (arg1: object, arg2: string) => void
}

type Forwarder_forward_arg3 = {
  address: string
  host: string
  id: string
  identity: Identity | null | undefined
  secure: boolean
  signal: () => AbortSignal
}

type Group = {
  distribution: boolean
  domain: string
  name: string
  realm: string
  sid: string
}

type Health = {
  checks: Array<Directory_check_result>
  ok: boolean
}

type Identity = {
  readonly attributes?: Identity_attributes
  readonly authenticatedAt: number
  readonly displayName?: string
  readonly domain?: string
  readonly email?: string
  readonly expiresAt: number
  readonly groupSids: ReadonlyArray<string>
  readonly kind?: 'computer' | 'person'
  readonly mechanism: 'kerberos' | 'ntlm' | 'password'
  readonly name: string
  readonly principal: string
  readonly realm: string
  readonly roles: ReadonlyArray<string>
  readonly sid?: string
  readonly upn?: string
}

type Identity_attributes = {
  readonly [key: string]: boolean | ReadonlyArray<Identity_attributes_value | null> | number | string | Identity_attributes_value2 | null
}

type Identity_attributes_value =
  | boolean
  | ReadonlyArray<Identity_attributes_value | null>
  | number
  | string
  | Identity_attributes_value2

type Identity_attributes_value2 = {
  readonly [key: string]: Identity_attributes_value | null
}

type InitiatorOptions = {
  allowRc4?: boolean
  channelBinding?: Uint8Array
  delegate?: boolean
  dnsServers?: ReadonlyArray<string>
  impersonate?: string | FetchOptions_impersonate
  keytab?: Uint8Array | string
  mechanism?: 'kerberos' | 'ntlm'
  mutual?: boolean
  password?: Uint8Array | string
  realm?: string
  servers?: ReadonlyArray<string> | ActiveDirectoryOptions_servers
  service: string
  spnego?: boolean
  username?: string
  workstation?: string
}

type MiddlewareOptions = {
  accounts?: 'all' | 'people'
  basePath?: string
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  checkOrigin?: boolean
  clock?: () => number
  directory?: Directory
  domain?: Domain
  fallback?: AuthOptions_fallback
  forwardAuth?: AuthOptions_forwardAuth
  kerberos?: AcceptorOptions_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: AcceptorOptions_ntlm
  onEvent?: (arg1: AuthEvent) => unknown
  onSignIn?: (arg1: AuthOptions_onSignIn_arg1, arg2: AuthOptions_onSignIn_arg2) => boolean | Promise<boolean | void | AuthOptions_onSignIn_result | undefined> | void | AuthOptions_onSignIn_result | undefined
  prefix?: string
  proxy?: boolean
  realms?: ReadonlyArray<string>
  roles?: AuthOptions_roles
  route?: (arg1: import('http').IncomingMessage) => RouteAuth | undefined
  server?: import('http').Server
  session?: AuthOptions_session
  store?: Store
  throttle?: AuthOptions_throttle
  trustProxy?: ReadonlyArray<string> | string
  trustedOrigins?: ReadonlyArray<string>
}

type NtlmMessage =
  | NtlmMessage2
  | NtlmMessage3
  | NtlmMessage4

type NtlmMessage2 = {
  domain: string
  encryptedSessionKey: Buffer
  flags: number
  layout?: NtlmMessage2_layout
  lmResponse: Buffer
  mic?: Buffer
  narrowNames?: true
  ntResponse: Buffer
  type: 3
  user: string
  version?: NtlmMessage2_version
  workstation: string
}

type NtlmMessage2_layout = {
  readonly frame: Buffer
  readonly spans: NtlmMessage2_layout_spans
}

type NtlmMessage2_layout_spans = {
  readonly [key: string]: NtlmMessage2_layout_spans_value
}

type NtlmMessage2_layout_spans_value = {
  length: number
  offset: number
}

type NtlmMessage2_version = {
  build: number
  major: number
  minor: number
  reserved?: number
  revision: number
}

type NtlmMessage3 = {
  domain: string
  flags: number
  layout?: NtlmMessage2_layout
  type: 1
  version?: NtlmMessage2_version
  workstation: string
}

type NtlmMessage4 = {
  flags: number
  layout?: NtlmMessage2_layout
  serverChallenge: Buffer
  targetInfo?: Array<NtlmMessage4_targetInfo>
  targetName: string
  type: 2
  version?: NtlmMessage2_version
}

type NtlmMessage4_targetInfo = {
  id: number
  value: Buffer
}

type NtlmVerifier =
  | NtlmVerifier2
  | NtlmVerifier3

type NtlmVerifier2 = {
  authenticate: (arg1: string, arg2: Buffer) => Promise<Directory_lookup_arg1>
  challenge: (arg1: Buffer) => Promise<NtlmVerifier2_challenge_result>
  check?: () => Promise<Array<Directory_check_result>>
  close?: () => Promise<void>
  start?: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
}

type NtlmVerifier2_challenge_result = {
  handle: string
  type2: Buffer
}

type NtlmVerifier3 = {
  check?: () => Promise<Array<Directory_check_result>>
  close?: () => Promise<void>
  start?: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  readonly target: NtlmVerifier3_target
  verify: (arg1: NtlmVerifier3_verify_arg1) => Promise<NtlmVerifier3_verify_result>
}

type NtlmVerifier3_target = {
  computer: string
  dnsComputer?: string
  dnsDomain?: string
  domain: string
  samba?: boolean
}

type NtlmVerifier3_verify_arg1 = {
  domain: string
  ntResponse: Buffer
  serverChallenge: Buffer
  user: string
  workstation: string
}

type NtlmVerifier3_verify_result = {
  account: Directory_lookup_arg1
  sessionBaseKey: Buffer
}

type PageContext = {
  formAction?: string
  logoutAction: string
  reason: 'error' | 'failed' | 'forbidden' | 'sign-in' | 'signed-out' | 'throttled' | 'unavailable'
  requestId: string
  ssoAction?: string
  status: number
  username: string
}

type Person = {
  attributes: Person_attributes
  disabled: boolean
  displayName?: string
  domain: string
  email?: string
  name: string
  principal: string
  realm: string
  sid: string
}

type Person_attributes = {
  [key: string]: Array<string> | string
}

type ProxyOptions = {
  allowRc4?: boolean
  basic?: boolean | 'allow-http'
  delegate?: boolean
  dnsServers?: ReadonlyArray<string>
  impersonate?: string | FetchOptions_impersonate
  keytab?: Uint8Array | string
  mechanism?: 'kerberos' | 'ntlm'
  mutual?: boolean
  password?: Uint8Array | string
  realm?: string
  servers?: ReadonlyArray<string> | ActiveDirectoryOptions_servers
  spn?: string | ((arg1: URL) => string)
  spnPort?: boolean
  spnego?: boolean
  url: URL | string
  username?: string
  workstation?: string
}

type RemoteUserOptions = {
  cookieName?: string
  headers?: RemoteUserOptions_headers
  reservedRoles?: ReadonlyArray<string>
  roles?: (arg1: Identity) => ReadonlyArray<string>
  username?: (arg1: Identity) => string | undefined
}

type RemoteUserOptions_headers = {
  email?: string
  groups?: string
  user?: string
}

type RouteAuth =
  | boolean
  | 'optional'
  | RouteAuth2

type RouteAuth2 = {
  fresh?: boolean
  role?: ReadonlyArray<string> | string
  sharedCache?: boolean
}

type SecurityContext = {
  readonly mechanism: 'kerberos' | 'ntlm' | undefined
  readonly status: 'complete' | 'continue'
  step: (arg1?: Uint8Array) => Promise<AcceptorContext_step_result>
  unwrap: (arg1: Uint8Array) => Promise<AcceptorContext_unwrap_result>
  wrap: (arg1: Uint8Array, arg2?: AcceptorContext_wrap_arg2) => Promise<Buffer>
}

type Store = {
  add: (arg1: 'handshake' | 'overflow' | 'replay' | 'throttle', arg2: string, arg3: string, arg4: number, arg5?: string) => Promise<boolean>
  check?: () => Promise<Array<Directory_check_result>>
  close?: () => Promise<void>
  get: (arg1: 'handshake' | 'overflow' | 'replay' | 'throttle', arg2: string) => Promise<string | undefined>
  increment: (arg1: string, arg2: number, arg3?: Store_increment_arg3) => Promise<number>
  revocations: (arg1?: string) => Promise<Store_revocations_result>
  revoke: (arg1: Store_revoke_arg1) => Promise<void>
  set: (arg1: 'handshake' | 'overflow' | 'replay' | 'throttle', arg2: string, arg3: string, arg4: number, arg5?: string) => Promise<void>
  start?: (arg1: ActiveDirectory_attach_arg1) => Promise<void>
  take: (arg1: 'handshake' | 'overflow' | 'replay' | 'throttle', arg2: string) => Promise<string | undefined>
}

type Store_increment_arg3 = {
  extend: boolean
}

type Store_revocations_result = {
  cursor: string | undefined
  entries: Array<Store_revoke_arg1>
  lost?: boolean
  more: boolean
}

type Store_revoke_arg1 = {
  at: number
  subject: string
  until: number
}

type TestDomain = {
  as: (arg1: string | TestDomainUser, arg2?: TestDomain_as_arg2) => TestDomain_as_result
  attach: (arg1: ActiveDirectory_attach_arg1, arg2: ActiveDirectory_attach_arg2, arg3?: ActiveDirectory_attach_arg3) => ActiveDirectory_attach_result
  close: () => Promise<void>
  fetchAs: (arg1: ActiveDirectory_fetchAs_arg1 | null | undefined) => (arg1: Request | URL | string, arg2?: RequestInit) => Promise<Response>
  findUser: (arg1: string | ActiveDirectory_fetchAs_arg1 | null | undefined, arg2?: ActiveDirectory_findUser_arg2) => Promise<Person | undefined>
  managerOf: (arg1: string | ActiveDirectory_fetchAs_arg1 | null | undefined, arg2?: ActiveDirectory_findUser_arg2) => Promise<Person | undefined>
  membersOf: (arg1: string | ActiveDirectory_membersOf_arg1, arg2?: ActiveDirectory_findUser_arg2) => AsyncIterable<Person, any, any>
  namesOf: (arg1: ReadonlyArray<string>) => Promise<Map<string, string>>
  readonly realm: string
  searchGroups: (arg1: string, arg2?: ActiveDirectory_searchGroups_arg2) => Promise<Array<Group>>
  searchUsers: (arg1: string, arg2?: ActiveDirectory_searchUsers_arg2) => Promise<Array<Person>>
  writeCache: (arg1: string | TestDomainUser, arg2: string, arg3?: TestDomain_as_arg2) => TestDomain_writeCache_result
}

type TestDomainOptions = {
  clock?: () => number
  domain?: string
  domainSid?: string
  groups?: ReadonlyArray<TestDomainOptions_groups>
  host?: string
  realm?: string
  users?: ReadonlyArray<TestDomainUser>
}

type TestDomainOptions_groups = {
  groups?: ReadonlyArray<string>
  name: string
}

type TestDomainUser = {
  attributes?: TestDomainUser_attributes
  disabled?: boolean
  displayName?: string
  email?: string
  expiresAt?: number
  givenName?: string
  groups?: ReadonlyArray<string>
  manager?: string
  name: string
  password?: string
  sid?: string
  surname?: string
  upn?: string
}

type TestDomainUser_attributes = {
  readonly [key: string]: ReadonlyArray<string> | string
}

type TestDomain_as_arg2 = {
  expiresAt?: number
}

type TestDomain_as_result = {
  authorization: string
}

type TestDomain_writeCache_result = {
  KRB5CCNAME: string
  KRB5_CONFIG: string
}

type TestRealm = {
  as: (arg1: string | TestUser, arg2?: TestDomain_as_arg2) => TestRealm_as_result
  authorization: (arg1: string | TestUser, arg2?: TestDomain_as_arg2) => string
  readonly domain: string
  readonly domainSid: string
  readonly keytab: Buffer
  readonly realm: string
  readonly servicePrincipal: string
  writeCache: (arg1: string | TestUser, arg2: string, arg3?: TestDomain_as_arg2) => TestDomain_writeCache_result
}

type TestRealmOptions = {
  clock?: () => number
  domain?: string
  domainSid?: string
  host?: string
  realm?: string
  users?: ReadonlyArray<TestUser>
}

type TestRealm_as_result = {
  authorization: string
}

type TestUser = {
  displayName?: string
  groupSids?: ReadonlyArray<string>
  name: string
  sid?: string
  upn?: string
}

type WebAuth = {
  close: () => Promise<void>
  handle: (arg1: Request, arg2: (arg1: WebContext) => Promise<Response> | Response, arg3?: WebAuth_handle_arg3) => Promise<Response>
  health: () => Promise<Health>
  readonly ready: Promise<void>
  revokeUser: (arg1: string, arg2?: AuthControls_revokeUser_arg2) => Promise<void>
  signal: (arg1: object) => AbortSignal
  unlock: (arg1: string) => Promise<void>
}

type WebAuth_handle_arg3 = {
  address?: string | null
  auth?: boolean | 'optional' | ((arg1: string) => RouteAuth | undefined) | RouteAuth2
}

type WebContext = {
  authentication: Authentication | null
  delegatedCredential: DelegatedCredential | undefined
  identity: Identity | null
}

type WebOptions = {
  accounts?: 'all' | 'people'
  basePath?: string
  channelBinding?: 'off' | 'required' | 'when-present' | AcceptorOptions_channelBinding
  checkOrigin?: boolean
  clock?: () => number
  directory?: Directory
  domain?: Domain
  fallback?: AuthOptions_fallback
  forwardAuth?: AuthOptions_forwardAuth
  kerberos?: AcceptorOptions_kerberos
  logger?: AcceptorOptions_logger
  ntlm?: AcceptorOptions_ntlm
  onEvent?: (arg1: AuthEvent) => unknown
  onSignIn?: (arg1: AuthOptions_onSignIn_arg1, arg2: AuthOptions_onSignIn_arg2) => boolean | Promise<boolean | void | AuthOptions_onSignIn_result | undefined> | void | AuthOptions_onSignIn_result | undefined
  prefix?: string
  proxy?: boolean
  realms?: ReadonlyArray<string>
  roles?: AuthOptions_roles
  session?: AuthOptions_session
  store?: Store
  throttle?: AuthOptions_throttle
  trustProxy?: ReadonlyArray<string> | string
  trustedOrigins?: ReadonlyArray<string>
}

type WithDomain = {
  directory?: ActiveDirectory_attach_arg2 | Directory
  domain: Domain
}
