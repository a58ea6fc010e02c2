import { SingleFlight } from '@integrated-auth/protocols/concurrency'
import type { DomainConnection } from '../connection/index.ts'
import type { LdapSession } from '../ldap/session.ts'
import { DomainList, type KnownDomain } from './domain-list.ts'
import { readDomains, readForestTrusts } from './read-domains.ts'

const REFRESH_MS = 5 * 60_000
const RETRY_MS = 10_000

/** Our domain and those that it trusts, and an LDAP session to each. The sessions share no queue and no failover. */
export class Forest {
  readonly #connection: DomainConnection
  readonly #reading = new SingleFlight<DomainList>()
  #list: DomainList | undefined
  #trustsOfRoot: KnownDomain[] = []
  #rootError: unknown
  #askedAt = Number.NEGATIVE_INFINITY

  constructor(connection: DomainConnection) {
    this.#connection = connection
  }

  get closed(): boolean {
    return this.#connection.closed
  }

  /** The list as it was last read, with no waiting. One that is old or missing is read again in the background. */
  get known(): DomainList | undefined {
    const lifetime = this.#list === undefined || this.#rootError !== undefined ? RETRY_MS : REFRESH_MS
    if (performance.now() - this.#askedAt > lifetime) this.#read().catch(() => undefined)
    return this.#list
  }

  /** The other domain that a logon name belongs to, as far as is known without waiting. */
  realmOfName(typed: string): string | undefined {
    const domain = this.known?.ofName(typed)
    return domain?.kind === 'own' ? undefined : domain?.realm
  }

  /** Only the first call waits for the directory. */
  async domains(): Promise<DomainList> {
    return this.known ?? this.#read()
  }

  /** The domain that `pick` chooses. If there is none, the trust may be new, so the list is read again. */
  async find(pick: (list: DomainList) => KnownDomain | undefined): Promise<KnownDomain | undefined> {
    const listed = pick(await this.domains())
    if (listed !== undefined) return listed
    const found = performance.now() - this.#askedAt > RETRY_MS ? pick(await this.#read()) : undefined
    if (found === undefined && this.#rootError !== undefined) throw this.#rootError
    return found
  }

  /** A domain that is not `twoWay` refuses our account. */
  ldap({ realm }: Pick<KnownDomain, 'realm'>): LdapSession {
    return this.#connection.forRealm(realm).ldap()
  }

  #read(): Promise<DomainList> {
    return this.#reading.run('', async () => {
      this.#askedAt = performance.now()
      const { own, others } = await this.#connection.ldap().run(readDomains)
      const update = (): DomainList => {
        this.#list = new DomainList(own, [...others, ...this.#trustsOfRoot])
        return this.#list
      }
      if (own.forest === own.realm) return update()
      try {
        this.#trustsOfRoot = await this.ldap({ realm: own.forest }).run(readForestTrusts)
        this.#rootError = undefined
      } catch (error) {
        this.#rootError = error
      }
      return update()
    })
  }
}
