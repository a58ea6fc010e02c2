import type { ObjectKey } from '@integrated-auth/core/people'
import type { DomainConnection } from '../connection/index.ts'
import type { DomainList, Forest, KnownDomain } from '../forest/index.ts'
import { DomainReader } from './domain-reader.ts'

/** A `DomainReader` for each domain that our account may read, made on first use. */
export class DomainReaders {
  readonly #forest: Forest
  readonly #connection: DomainConnection
  readonly #purpose: string
  readonly #readers = new Map<string, DomainReader>()

  /** Readers with another `purpose` have other connections. */
  constructor(forest: Forest, connection: DomainConnection, purpose: string) {
    this.#forest = forest
    this.#connection = connection
    this.#purpose = purpose
  }

  /** Our own domain's comes first. */
  async all(): Promise<DomainReader[]> {
    return (await this.#forest.domains()).all.filter(({ twoWay }) => twoWay).map((domain) => this.#of(domain))
  }

  /** The domains that may hold `key`, the likeliest first. Only a UPN can have several. */
  async holding(key: ObjectKey): Promise<DomainReader[]> {
    const domains =
      'upn' in key
        ? (await this.#forest.domains()).ofUpn(key.upn)
        : [(await this.#forest.find((list) => domainOf(list, key))) ?? []].flat()
    return domains.flatMap((domain) => {
      const reader = this.#of(domain)
      if (domain.twoWay) return reader
      reader.warn(
        `The people of ${domain.realm} cannot be looked up, because it does not trust ${this.#connection.realm}`,
      )
      return []
    })
  }

  #of(domain: KnownDomain): DomainReader {
    const known = this.#readers.get(domain.realm)
    // A domain that was made anew under its old name has another SID.
    if (known?.domain.sid === domain.sid) return known
    const reader = new DomainReader(domain, this.#connection.forRealm(domain.realm), this.#purpose)
    this.#readers.set(domain.realm, reader)
    return reader
  }
}

function domainOf(list: DomainList, key: Exclude<ObjectKey, { upn: string }>): KnownDomain | undefined {
  if ('sid' in key) return list.ofSid(key.sid)
  if ('dn' in key) return list.ofDn(key.dn)
  return key.domain === '' ? list.own : list.named(key.domain)
}
