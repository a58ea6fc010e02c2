import { parseRealm } from '@integrated-auth/protocols/addresses'
import { configError } from '@integrated-auth/protocols/errors'
import { formatPrincipal, NameType } from '@integrated-auth/protocols/kerberos'
import { Enctype, randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { writeKeytab } from '@integrated-auth/protocols/keytab'
import { checkOptions, optionalFunction, positiveNumber, requiredText } from '@integrated-auth/protocols/options'
import type { Forgery } from './forgery.ts'
import { initialToken } from './initial-token.ts'
import { type IssuedTicket, issueTicket, toCredential } from './issue-ticket.ts'
import { checkedSid, completeUser, type RealmNames, type TestUser } from './users.ts'
import { type ClientEnvironment, writeCache } from './write-cache.ts'

export interface TestRealmOptions {
  /** Default: `EXAMPLE.TEST`. */
  realm?: string
  /** NetBIOS name of the domain. Default: the first label of the realm. */
  domain?: string
  /** Default: `S-1-5-21-1-2-3`. */
  domainSid?: string
  /** Tickets are for `HTTP/host`. Default: `localhost`. */
  host?: string
  /** Users to refer to by name. Any other name is a user with no further groups. */
  users?: readonly TestUser[]
  /** Epoch milliseconds. Give the app the same one. */
  clock?: () => number
}

export interface TicketOptions {
  /** When the ticket ends, in epoch milliseconds. Default: in 10 hours. */
  expiresAt?: number
}

/** A Kerberos realm in memory, with keys of its own that are new each time. */
export interface TestRealm {
  readonly realm: string
  readonly domain: string
  readonly domainSid: string
  readonly servicePrincipal: string
  /** For the `kerberos.keytab` option. */
  readonly keytab: Buffer
  /** The value of an `Authorization` header, good for one request. */
  authorization(user: string | TestUser, options?: TicketOptions): string
  /** Headers for `app.inject`, supertest's `set` or `fetch`, good for one request. */
  as(user: string | TestUser, options?: TicketOptions): { authorization: string }
  /** Writes a credential cache to `path` and a krb5.conf to `path.conf`, and returns the variables that name them. */
  writeCache(user: string | TestUser, path: string, options?: TicketOptions): ClientEnvironment
}

/** A test realm that also makes bad tokens. */
export interface ForgingRealm extends TestRealm {
  token(user: string | TestUser, forgery?: Forgery): Buffer
  authorization(user: string | TestUser, forgery?: Forgery): string
  as(user: string | TestUser, forgery?: Forgery): { authorization: string }
  writeCache(user: string | TestUser, path: string, forgery?: Forgery): ClientEnvironment
}

const KVNO = 2

export function createTestRealm(options: TestRealmOptions = {}): TestRealm {
  const { token: _, ...realm } = createForgingRealm(options, [Enctype.aes256Sha1])
  return {
    ...realm,
    authorization: (user, ticket) => realm.authorization(user, checkTicketOptions(ticket)),
    as: (user, ticket) => realm.as(user, checkTicketOptions(ticket)),
    writeCache: (user, path, ticket) => realm.writeCache(user, path, checkTicketOptions(ticket)),
  }
}

/** `enctypes` are those of the keytab. */
export function createForgingRealm(
  options: TestRealmOptions = {},
  enctypes: readonly number[] = Object.values(Enctype),
): ForgingRealm {
  checkOptions('createTestRealm()', options, ['realm', 'domain', 'domainSid', 'host', 'users', 'clock'])
  const domain = readDomain(options)
  const findUser = userFinder(options.users ?? [], domain)
  const clock = optionalFunction('clock', options.clock) ?? ((): number => Date.now())
  const service = {
    nameType: NameType.serviceHost,
    components: ['HTTP', hostName('host', options.host ?? 'localhost').toLowerCase()],
    realm: domain.realm,
  }
  const keys = enctypes.map(randomKey)
  const kdcKey = randomKey(Enctype.aes256Sha1)

  function issue(user: string | TestUser, forgery: Forgery): IssuedTicket {
    const { enctype = Enctype.aes256Sha1 } = forgery
    const serviceKey = forgery.serviceKey ?? keys.find((key) => key.enctype === enctype) ?? randomKey(enctype)
    return issueTicket({ ...domain, service, kvno: KVNO, serviceKey, kdcKey }, findUser(user), clock(), forgery)
  }
  const token = (user: string | TestUser, forgery: Forgery = {}): Buffer =>
    initialToken(issue(user, forgery), clock(), forgery)
  const authorization = (user: string | TestUser, forgery?: Forgery): string =>
    `Negotiate ${token(user, forgery).toString('base64')}`

  return {
    ...domain,
    servicePrincipal: formatPrincipal(service),
    keytab: writeKeytab(
      keys.map((key) => ({ ...service, timestamp: 0, kvno: KVNO, enctype: key.enctype, key: key.bytes })),
    ),
    token,
    authorization,
    as: (user, forgery) => ({ authorization: authorization(user, forgery) }),
    writeCache: (user, path, forgery = {}) =>
      writeCache(toCredential(issue(user, forgery)), requiredText('path', path)),
  }
}

function checkTicketOptions(options: TicketOptions = {}): TicketOptions {
  checkOptions('The last argument', options, ['expiresAt'])
  positiveNumber('expiresAt', options.expiresAt, 0)
  return options
}

function hostName(name: string, value: unknown): string {
  const text = requiredText(name, value)
  // The name is never looked up in DNS, so stray dots do no harm.
  if (parseRealm(text.replaceAll('.', '')) !== undefined) return text
  throw configError(`${name} must be a DNS name, with no scheme or port, not ${JSON.stringify(text)}`)
}

function readDomain(options: TestRealmOptions): RealmNames {
  const realm = hostName('realm', options.realm ?? 'EXAMPLE.TEST').toUpperCase()
  return {
    realm,
    domain: requiredText('domain', options.domain ?? realm.split('.')[0]).toUpperCase(),
    domainSid: checkedSid('domainSid', options.domainSid ?? 'S-1-5-21-1-2-3'),
  }
}

function userFinder(users: readonly TestUser[], domain: RealmNames): (user: string | TestUser) => Required<TestUser> {
  if (!Array.isArray(users)) throw configError("users must be a list, such as [{ name: 'alice' }]")
  const known = new Map<string, Required<TestUser>>()
  for (const user of users.map((entry) => completeUser(entry, domain))) {
    if (known.has(user.name.toLowerCase())) throw configError(`users has ${JSON.stringify(user.name)} twice`)
    known.set(user.name.toLowerCase(), user)
  }
  return (user) => {
    if (typeof user !== 'string') return completeUser(user, domain)
    return known.get(user.trim().toLowerCase()) ?? completeUser({ name: user }, domain)
  }
}
