import type { Component, Environment, Logger } from '@integrated-auth/core/contracts'
import { defaultLocator, KdcClient, type KdcCredentials, type KdcLocator } from '@integrated-auth/kdc'
import { readRealm } from '@integrated-auth/protocols/addresses'
import { configError } from '@integrated-auth/protocols/errors'
import { Locator } from '../discovery/index.ts'
import { closedError } from '../failover/index.ts'
import { kerberosAccount, simpleBindAccount } from '../ldap/service-account.ts'
import { LdapSession } from '../ldap/session.ts'
import { ldapSettings } from '../ldap/settings.ts'
import { LsaClient } from '../netlogon/lsa-client.ts'
import { netlogonSettings } from '../netlogon/options.ts'
import { NetlogonVerifier } from '../netlogon/verifier.ts'
import { type DomainContext, fanOutLogger } from './context.ts'
import type { AccountOptions, DomainOptions } from './options.ts'

/**
 * One account's access to one domain. Its Kerberos, LDAP and Netlogon clients are made on first use, share one locator
 * and one logger, and are closed with it. Nothing is sent until one of them is used.
 */
export class DomainConnection implements DomainContext {
  readonly realm: string
  readonly locator: Locator
  readonly timeout: number
  readonly log: Logger
  readonly explain: DomainContext['explain']
  readonly realmOfName: DomainContext['realmOfName']
  readonly #options: DomainOptions
  readonly #parent: DomainConnection | undefined
  readonly #children = new Set<DomainConnection>()
  /** One for each realm, shared with every connection that is derived from this one. */
  readonly #locators: Map<string, Locator>
  readonly #kdcLocator: KdcLocator
  readonly #otherRealms = new Map<string, DomainConnection>()
  readonly #ldap = new Map<string, LdapSession>()
  /** The connection to the account's own realm. */
  #home: DomainConnection = this
  #appLoggers: Logger[] = []
  #kdc: KdcClient | undefined
  #netlogon: NetlogonVerifier | undefined
  #lsa: LsaClient | undefined
  #closed = false

  /** `parent` is for `forRealm` and `withAccount`. */
  constructor(options: DomainOptions, parent?: DomainConnection) {
    const { timeout = 5000, kdcServers } = options
    const realm = readRealm('realm', options.realm)
    this.realm = realm
    this.timeout = timeout
    this.log = parent?.log ?? options.log ?? fanOutLogger(() => this.#appLoggers)
    this.explain = options.explain
    this.realmOfName = parent?.realmOfName ?? options.realmOfName
    this.#options = options
    this.#parent = parent
    this.#locators = parent ? parent.#locators : new Map()
    this.locator = this.#locators.get(realm) ?? new Locator({ ...options, realm }, this.log, parent?.locator.resolver)
    this.#locators.set(realm, this.locator)
    const { resolver } = this.locator
    for (const [other, servers] of options.otherServers ?? []) {
      if (this.#locators.has(other)) continue
      this.#locators.set(other, new Locator({ realm: other, servers, timeout }, this.log, resolver))
    }
    if (kdcServers) this.#kdcLocator = defaultLocator({ servers: kdcServers, resolver, ownRealm: () => realm })
    else this.#kdcLocator = parent ? parent.#kdcLocator : this.#locatorByRealm()
    if (parent) parent.#children.add(this)
  }

  get closed(): boolean {
    return this.#closed
  }

  /** The client of the account's own realm, which follows trusts to the others. */
  kdc(): KdcClient {
    if (this.#home !== this) return this.#home.kdc()
    const { realm, timeout } = this
    const { allowRc4, ownAccount } = this.#options
    this.#kdc ??= new KdcClient({
      credentials: this.#credentials(),
      realm,
      allowRc4,
      ownAccount,
      locator: this.#kdcLocator,
      timeout,
    })
    return this.#kdc
  }

  /** Each purpose has its own sockets and failover, so that slow work for one delays no other. */
  ldap(purpose = 'sign-in'): LdapSession {
    const known = this.#ldap.get(purpose)
    if (known) return known
    const { ldapTls } = this.#options
    const credentials = this.#credentials()
    const account = ldapTls
      ? simpleBindAccount(credentials, this.#home.realm)
      : kerberosAccount(credentials, this.kdc())
    const session = new LdapSession(ldapSettings(this, ldapTls), account)
    this.#ldap.set(purpose, session)
    return session
  }

  /** A computer has a secure channel only to its own domain, which passes logons on to the others. */
  netlogon(): NetlogonVerifier {
    if (this.#home !== this) return this.#home.netlogon()
    this.#netlogon ??= new NetlogonVerifier(netlogonSettings(this, this.#credentials(), this.#options.netlogon))
    return this.#netlogon
  }

  /** It asks the controllers of the account's own domain. Each realm has its own, since a lookup waits for that realm. */
  lsa(): LsaClient {
    this.#lsa ??= new LsaClient(netlogonSettings(this.#home, this.#credentials(), this.#options.netlogon))
    return this.#lsa
  }

  /** The same account in a domain that trusts its own. `servers` counts the first time; the default is DNS. */
  forRealm(name: string, servers?: readonly string[]): DomainConnection {
    const realm = readRealm('realm', name)
    if (this.#home !== this) return this.#home.forRealm(realm, servers)
    if (realm === this.realm) return this
    const other = this.#otherRealms.get(realm) ?? this.#derive({ ...this.#options, realm, servers, site: undefined })
    other.#home = this
    this.#otherRealms.set(realm, other)
    return other
  }

  /** The same domain as another account. Closing the result leaves this connection open. */
  withAccount(account: AccountOptions): DomainConnection {
    const { realm, timeout } = this
    return this.#derive({ realm, timeout, dnsServers: this.#options.dnsServers, ...account })
  }

  /** For a stand-alone factory: the app that starts `component` gets the log, and closing it closes this connection. */
  ownedBy<T extends Component>(component: T): T & Required<Pick<Component, 'start' | 'close'>> {
    const start = component.start?.bind(component)
    return Object.assign(component, {
      start: async (environment: Environment): Promise<void> => {
        this.#appLoggers = [environment.log]
        await start?.(environment)
      },
      close: async (): Promise<void> => this.close(),
    })
  }

  /** Also closes the connections that were derived from this one. */
  close(): void {
    this.#closed = true
    for (const child of this.#children) child.close()
    this.#netlogon?.disconnect()
    for (const session of this.#ldap.values()) session.close()
    this.#lsa?.close()
    this.#kdc?.close()
    if (this.#home !== this) this.#home.#otherRealms.delete(this.realm)
    if (this.#parent) this.#parent.#children.delete(this)
    else for (const locator of this.#locators.values()) locator.close()
  }

  #derive(options: DomainOptions): DomainConnection {
    if (this.#closed) throw closedError()
    return new DomainConnection(options, this)
  }

  #credentials(): KdcCredentials {
    if (this.#closed) throw closedError()
    if (this.#options.credentials) return this.#options.credentials
    throw configError(`The connection to ${this.realm} has no account`)
  }

  /** A referral to a realm that `forRealm` has opened goes to that realm's controllers. */
  #locatorByRealm(): KdcLocator {
    const of = (realm: string): Locator => this.#locators.get(realm.toUpperCase()) ?? this.locator
    return {
      resolver: this.locator.resolver,
      find: (realm, signal) => of(realm).find(realm, signal),
      report: (realm, server, error) => of(realm).report(realm, server, error),
    }
  }
}
