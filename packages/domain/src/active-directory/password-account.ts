import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { ThrottledReloader } from '@integrated-auth/core/keytab'
import { defaultSalt } from '@integrated-auth/kdc'
import type { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { cannotLogOn, describeKeys, explainTicket, type OwnAccount } from './account.ts'
import { PasswordKeys } from './keys.ts'

const PAUSE = 1000

/** An account given by name and password. Until a KDC has told its salt, the usual one is tried. */
export class PasswordAccount implements OwnAccount {
  readonly path = undefined
  readonly connection: DomainConnection
  readonly remedy: string = "Check `account` and `password` of activeDirectory(). A computer's name ends in `$`."
  name: string
  keys: readonly KeytabKey[]
  readonly #password: string
  readonly #maker: PasswordKeys
  readonly #reloader = new ThrottledReloader(PAUSE, () => this.#learn())
  #learnt = false
  #problem: AuthError | undefined

  constructor(domain: DomainConnection, account: string, password: string) {
    this.name = account.replace(/@.*/, '')
    this.connection = domain.withAccount({ credentials: { username: account, password } })
    this.#password = password
    this.#maker = new PasswordKeys(domain.realm)
    this.keys = this.#maker.of(this.name, [{ password, salt: defaultSalt(this.name, domain.realm), kvno: 0 }])
  }

  async start(): Promise<void> {
    await this.#learn()
    if (this.#problem?.code === 'ERR_DOMAIN_ACCOUNT') throw this.#problem
    if (this.#problem === undefined || this.#reloader.closed) return
    const { code, message: detail, remedy } = this.#problem
    this.connection.log.warn({ code, detail, remedy }, `The key of ${this.name} is a guess until a controller answers`)
  }

  async refresh(): Promise<boolean> {
    const before = this.keys
    if (!this.#learnt) await this.#reloader.reloadWhenAllowed()
    return this.keys !== before
  }

  explain(refusal: AuthError): AuthError {
    return this.#problem ?? explainTicket(this, refusal, 'its password has changed: restart the app with the new one.')
  }

  async check(): Promise<HealthCheck[]> {
    if (!this.#learnt) await this.#reloader.reload()
    const problem = this.#problem
    return [{ name: 'account', ok: !problem, code: problem?.code, detail: problem?.message ?? describeKeys(this) }]
  }

  async close(): Promise<void> {
    this.#reloader.close()
  }

  async #learn(): Promise<void> {
    if (this.#learnt) return
    try {
      const { client, salt, kvno } = await this.connection.kdc().keyInfo()
      this.name = client.components.join('/')
      this.keys = this.#maker.of(this.name, [{ password: this.#password, salt: salt.toString(), kvno }])
      this.#learnt = true
      this.#problem = undefined
    } catch (error) {
      const cause = error as AuthError
      if (!this.#learnt) this.#problem = cause.status === 503 ? cause : cannotLogOn(this, cause)
    }
  }
}
