import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { ThrottledReloader } from '@integrated-auth/core/keytab'
import { defaultSalt } from '@integrated-auth/kdc'
import type { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { errorFields } from '../failover/index.ts'
import { type AppAccount, DerivedKeytab, describeKeys, explainTicket, logonRefusedError } from './account.ts'
import { PasswordKeys } from './keys.ts'

const MIN_RELOAD_INTERVAL_MS = 1000

/** An account given by name and password. Its keys use the default salt until a KDC has supplied the real one. */
export class PasswordAccount extends DerivedKeytab implements AppAccount {
  readonly connection: DomainConnection
  readonly remedy: string = "Check `account` and `password` of activeDirectory(). A computer's name ends in `$`."
  name: string
  keys: readonly KeytabKey[]
  readonly #password: string
  readonly #keyCache: PasswordKeys
  protected readonly reloader: ThrottledReloader = new ThrottledReloader(MIN_RELOAD_INTERVAL_MS, () =>
    this.#fetchKeyInfo(),
  )
  #failure: AuthError | undefined

  constructor(domain: DomainConnection, account: string, password: string) {
    super()
    this.name = account.replace(/@.*/, '')
    this.connection = domain.withAccount({ ownAccount: true, credentials: { username: account, password } })
    this.#password = password
    this.#keyCache = new PasswordKeys(domain.realm)
    this.keys = this.#keyCache.of(this.name, [{ password, salt: defaultSalt(this.name, domain.realm), kvno: 0 }])
  }

  async start(): Promise<void> {
    await this.#fetchKeyInfo()
    if (this.#failure?.code === 'ERR_DOMAIN_ACCOUNT') throw this.#failure
    if (this.#failure === undefined || this.reloader.closed) return
    this.connection.log.warn(
      errorFields(this.#failure),
      `The key of ${this.name} is a guess until a controller answers`,
    )
  }

  explain(refusal: AuthError): AuthError {
    return this.#failure ?? explainTicket(this, refusal, 'its password has changed: restart the app with the new one.')
  }

  async check(): Promise<HealthCheck[]> {
    await this.reloader.reload()
    const failure = this.#failure
    return [{ name: 'account', ok: !failure, code: failure?.code, detail: failure?.message ?? describeKeys(this) }]
  }

  async #fetchKeyInfo(): Promise<void> {
    if (this.reloader.closed) return
    try {
      const { client, salt, kvno } = await this.connection.kdc().keyInfo()
      this.name = client.components.join('/')
      this.keys = this.#keyCache.of(this.name, [{ password: this.#password, salt: salt.toString(), kvno }])
      // The password cannot change, so there is nothing more to fetch.
      this.reloader.close()
      this.#failure = undefined
    } catch (error) {
      const cause = error as AuthError
      if (!this.reloader.closed) this.#failure = cause.status === 503 ? cause : logonRefusedError(this, cause)
    }
  }
}
