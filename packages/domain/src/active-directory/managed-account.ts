import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { ThrottledReloader } from '@integrated-auth/core/keytab'
import { defaultSalt } from '@integrated-auth/kdc'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { randomPassword } from '../credentials/format.ts'
import { errorFields } from '../failover/index.ts'
import type { ChannelOptions } from '../netlogon/options.ts'
import { type AppAccount, DerivedKeytab, describeKeys, explainTicket, logonRefusedError } from './account.ts'
import { PasswordKeys } from './keys.ts'
import { type ManagedSecret, readManagedPassword } from './read-managed-password.ts'

const MIN_RELOAD_INTERVAL_MS = 1000
const RereadDelay = { min: 10_000, afterFailure: 30_000, max: 3_600_000 } as const

/** A group managed service account (gMSA). The domain changes its password, and `reader` may ask for it. */
export class ManagedAccount extends DerivedKeytab implements AppAccount {
  readonly name: string
  readonly connection: DomainConnection
  readonly remedy: string = 'Check that the account is enabled, and that the controllers replicate.'
  keys: readonly KeytabKey[]
  readonly #reader: AppAccount
  readonly #keyCache: PasswordKeys
  protected readonly reloader: ThrottledReloader = new ThrottledReloader(MIN_RELOAD_INTERVAL_MS, () => this.#read())
  #passwords: string[] = []
  #failure: AuthError | undefined
  #timer: NodeJS.Timeout | undefined

  /** The caller closes `reader`. */
  constructor(domain: DomainConnection, name: string, reader: AppAccount, netlogon: ChannelOptions) {
    super()
    this.name = name
    this.connection = domain.withAccount({
      ownAccount: true,
      credentials: { username: name, password: () => this.#logonPasswords() },
      netlogon,
    })
    this.#reader = reader
    this.#keyCache = new PasswordKeys(domain.realm)
    // A placeholder key that decrypts nothing. Until the password has been read, each ticket then triggers a read.
    this.keys = this.#keyCache.of(name, [{ password: randomPassword(), salt: name, kvno: 0 }])
  }

  async #logonPasswords(): Promise<string[]> {
    await this.reloader.reload()
    if (this.#passwords.length === 0) throw this.#notReadError()
    return this.#passwords
  }

  async start(): Promise<void> {
    if (this.#passwords.length > 0) return
    await this.#read()
    if (this.#passwords.length === 0 && this.#failure?.code === 'ERR_DOMAIN_ACCOUNT') throw this.#failure
  }

  explain(refusal: AuthError): AuthError {
    if (this.#passwords.length === 0) return this.#notReadError()
    return explainTicket(this, refusal, this.#failure?.remedy ?? 'check that the controllers replicate.')
  }

  async check(): Promise<HealthCheck[]> {
    if (this.#passwords.length === 0) await this.reloader.reload()
    const ok = this.#passwords.length > 0
    const failure = ok ? this.#failure : this.#notReadError()
    return [{ name: 'managed account', ok, code: failure?.code, detail: failure?.message ?? describeKeys(this) }]
  }

  override close(): Promise<void> {
    clearTimeout(this.#timer)
    return super.close()
  }

  #notReadError(): AuthError {
    return this.#failure ?? new AuthError('ERR_DC_UNAVAILABLE', `The password of ${this.name} has not been read yet`)
  }

  async #read(): Promise<void> {
    let wait: number = RereadDelay.afterFailure
    try {
      wait = this.#usePassword(await readManagedPassword(this.#reader.connection.ldap(), this.name, this.#reader.name))
    } catch (error) {
      this.#report(error as AuthError)
    }
    clearTimeout(this.#timer)
    if (!this.reloader.closed) this.#timer = setTimeout(() => this.reloader.reload(), wait).unref()
  }

  /** Returns the time until the next read. The domain hands a password out five minutes before it takes effect. */
  #usePassword({ current, previous, kvno, queryInterval, unchangedInterval }: ManagedSecret): number {
    const [before] = this.#passwords
    const salt = defaultSalt(this.name, this.connection.realm)
    this.#failure = undefined
    // Samba leaves the previous one out for up to ten hours after an account's first change.
    const older = previous ?? this.#passwords.find((held) => held !== current)
    this.#passwords = older === undefined ? [current] : [current, older]
    this.keys = this.#keyCache.of(
      this.name,
      this.#passwords.map((password, age) => ({ password, salt, kvno: Math.max(kvno - age, 0) })),
    )
    if (before !== undefined && before !== current) {
      this.connection.log.info({ account: this.name }, 'The managed password changed')
    }
    return Math.max(Math.min(unchangedInterval || queryInterval, queryInterval, RereadDelay.max), RereadDelay.min)
  }

  #report(error: AuthError): void {
    const refused = error.code === 'ERR_LDAP_SERVICE_ACCOUNT' && error.cause instanceof AuthError
    const failure = refused ? logonRefusedError(this.#reader, error.cause as AuthError) : error
    const repeated = failure.code === this.#failure?.code
    this.#failure = failure
    if (repeated || this.reloader.closed) return
    this.connection.log.warn(errorFields(failure), `The password of ${this.name} cannot be read`)
  }
}
