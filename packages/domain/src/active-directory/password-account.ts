import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { ThrottledReloader } from '@integrated-auth/core/keytab'
import { defaultSalt } from '@integrated-auth/kdc'
import type { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { type AppAccount, describeKeys, explainTicket, logonRefusedError } from './account.ts'
import { PasswordKeys } from './keys.ts'

const MIN_RELOAD_INTERVAL_MS = 1000

/** An account given by name and password. Its keys use the default salt until a KDC has supplied the real one. */
export class PasswordAccount implements AppAccount {
  readonly path = undefined
  readonly connection: DomainConnection
  readonly remedy: string = "Check `account` and `password` of activeDirectory(). A computer's name ends in `$`."
  name: string
  keys: readonly KeytabKey[]
  readonly #password: string
  readonly #keyCache: PasswordKeys
  readonly #reloader = new ThrottledReloader(MIN_RELOAD_INTERVAL_MS, () => this.#fetchKeyInfo())
  #hasKeyInfo = false
  #failure: AuthError | undefined

  constructor(domain: DomainConnection, account: string, password: string) {
    this.name = account.replace(/@.*/, '')
    this.connection = domain.withAccount({ credentials: { username: account, password } })
    this.#password = password
    this.#keyCache = new PasswordKeys(domain.realm)
    this.keys = this.#keyCache.of(this.name, [{ password, salt: defaultSalt(this.name, domain.realm), kvno: 0 }])
  }

  async start(): Promise<void> {
    await this.#fetchKeyInfo()
    if (this.#failure?.code === 'ERR_DOMAIN_ACCOUNT') throw this.#failure
    if (this.#failure === undefined || this.#reloader.closed) return
    const { code, message: detail, remedy } = this.#failure
    this.connection.log.warn({ code, detail, remedy }, `The key of ${this.name} is a guess until a controller answers`)
  }

  async refresh(): Promise<boolean> {
    const before = this.keys
    if (!this.#hasKeyInfo) await this.#reloader.reloadWhenAllowed()
    return this.keys !== before
  }

  explain(refusal: AuthError): AuthError {
    return this.#failure ?? explainTicket(this, refusal, 'its password has changed: restart the app with the new one.')
  }

  async check(): Promise<HealthCheck[]> {
    if (!this.#hasKeyInfo) await this.#reloader.reload()
    const failure = this.#failure
    return [{ name: 'account', ok: !failure, code: failure?.code, detail: failure?.message ?? describeKeys(this) }]
  }

  async close(): Promise<void> {
    this.#reloader.close()
  }

  async #fetchKeyInfo(): Promise<void> {
    if (this.#hasKeyInfo) return
    try {
      const { client, salt, kvno } = await this.connection.kdc().keyInfo()
      this.name = client.components.join('/')
      this.keys = this.#keyCache.of(this.name, [{ password: this.#password, salt: salt.toString(), kvno }])
      this.#hasKeyInfo = true
      this.#failure = undefined
    } catch (error) {
      const cause = error as AuthError
      if (!this.#hasKeyInfo) this.#failure = cause.status === 503 ? cause : logonRefusedError(this, cause)
    }
  }
}
