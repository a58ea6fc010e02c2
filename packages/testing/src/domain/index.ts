import { randomBytes } from 'node:crypto'
import { CookieJars } from '@integrated-auth/client/cookies'
import type { Domain, DomainParts, Identity, NtlmVerifier, People } from '@integrated-auth/core/contracts'
import { localAccounts } from '@integrated-auth/core/local-accounts'
import { createPeople } from '@integrated-auth/core/people'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions } from '@integrated-auth/protocols/options'
import { createTestRealm, type TestRealm, type TestRealmOptions, type TicketOptions } from '../realm.ts'
import type { ClientEnvironment } from '../write-cache.ts'
import { TestAccounts, type TestDomainGroup, type TestDomainUser } from './accounts.ts'
import { directoryOf, namesIn } from './directory.ts'
import { fetchAsUser } from './fetch-as.ts'
import { peopleOf } from './people.ts'

export interface TestDomainOptions extends Omit<TestRealmOptions, 'users'> {
  users?: readonly TestDomainUser[]
  /** For groups that are nested or empty. Any other exists as soon as a user is in it. */
  groups?: readonly TestDomainGroup[]
}

export interface TestDomain extends Domain, People {
  /** Headers for `app.inject`, supertest's `set` or `fetch`, good for one request. */
  as(user: string | TestDomainUser, options?: TicketOptions): { authorization: string }
  /** Writes a credential cache to `path` and a krb5.conf to `path.conf`, and returns the variables that name them. */
  writeCache(user: string | TestDomainUser, path: string, options?: TicketOptions): ClientEnvironment
  /** A `fetch` that sends this user's ticket, which only apps with this same test domain take. */
  fetchAs(
    identity: Pick<Identity, 'name' | 'realm' | 'sid'> | null | undefined,
  ): (input: string | URL | Request, init?: RequestInit) => Promise<Response>
  /** `DOMAIN\name` for each of the SIDs that the domain knows. */
  namesOf(sids: readonly string[]): Promise<Map<string, string>>
  /** Forgets the cookies that `fetchAs` has kept. */
  close(): Promise<void>
}

let warned = false

/** A domain in memory, for the option `domain` in tests and on a laptop. Its keys and session secret are new each time. */
export function testDomain(options: TestDomainOptions = {}): TestDomain {
  checkOptions('testDomain()', options, ['realm', 'domain', 'domainSid', 'host', 'users', 'groups', 'clock'])
  const { users = [], groups = [], ...rest } = options
  const kdc = createTestRealm(rest)
  const { realm } = kdc
  const accounts = new TestAccounts(users, groups, kdc)
  const verifier = verifierOf(accounts, kdc)
  const cookiesByUser = new Map<string, CookieJars>()
  const sessionSecret = randomBytes(32)
  const testNotice = `TEST DOMAIN: the accounts of ${realm} are made up by testDomain(). Never use it in production`

  return {
    ...createPeople(() => peopleOf(accounts, kdc, (options.clock ?? Date.now)())),
    realm,
    attach: ({ log }, refinement): DomainParts => ({
      keytab: kdc.keytab,
      verifier,
      directory: directoryOf(accounts, realm, refinement, log),
      sessionSecret,
      testNotice,
      async start(): Promise<void> {
        log.warn({ realm }, testNotice)
        // Fastify has no log unless it is asked for one.
        if (!warned) process.emitWarning(testNotice, { code: 'INTEGRATED_AUTH_TEST_DOMAIN' })
        warned = true
      },
      check: async () => [{ name: 'test domain', ok: true, detail: testNotice }],
    }),
    as: (user, ticket) => kdc.as(accounts.getOrAdd(user).user, ticket),
    writeCache: (user, path, ticket) => kdc.writeCache(accounts.getOrAdd(user).user, path, ticket),
    fetchAs(identity): ReturnType<TestDomain['fetchAs']> {
      if (!identity) throw configError('fetchAs() needs a signed-in user, and this request has none')
      const { user } = accounts.find(identity.sid) ?? accounts.getOrAdd(`${identity.name}@${identity.realm}`)
      const key = `${user.sid} ${user.name}`
      const cookies = cookiesByUser.get(key) ?? new CookieJars()
      cookiesByUser.set(key, cookies)
      const authorization = (): string => kdc.authorization(user)
      return async (input, init) => fetchAsUser({ authorization, cookies }, new Request(input, init))
    },
    namesOf: async (sids) => namesIn(accounts, sids),
    close: async () => cookiesByUser.clear(),
  }
}

function verifierOf({ listed }: TestAccounts, { realm, domain }: TestRealm): NtlmVerifier {
  const unguessable = (): string => randomBytes(32).toString('hex')
  const accounts = listed.map(({ user: { name, sid, groupSids }, password = unguessable() }) => ({
    name,
    sid,
    groupSids,
    password,
  }))
  // The list may not be empty, and the app's `ntlm` and `fallback` options need a verifier even so.
  return localAccounts({
    realm,
    domain,
    accounts: listed.length > 0 ? accounts : [{ name: 'krbtgt', password: unguessable() }],
  })
}
