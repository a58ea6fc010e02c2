import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { ThrottledReloader } from '@integrated-auth/core/keytab'
import { defaultSalt } from '@integrated-auth/kdc'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { randomPassword } from '../credentials/format.ts'
import type { ChannelOptions } from '../netlogon/options.ts'
import { cannotLogOn, describeKeys, explainTicket, type OwnAccount } from './account.ts'
import { PasswordKeys } from './keys.ts'
import { type ManagedSecret, readManagedPassword } from './read-managed-password.ts'

const PAUSE = 1000
const Wait = { least: 10_000, afterFailure: 30_000, most: 3_600_000 } as const

/** A group managed service account (gMSA). The domain changes its password, and `reader` may ask for it. */
export class ManagedAccount implements OwnAccount {
  readonly path = undefined
  readonly name: string
  readonly connection: DomainConnection
  readonly remedy: string = 'Check that the account is enabled, and that the controllers replicate.'
  keys: readonly KeytabKey[]
  readonly #reader: OwnAccount
  readonly #maker: PasswordKeys
  readonly #reloader = new ThrottledReloader(PAUSE, () => this.#read())
  #passwords: string[] = []
  #problem: AuthError | undefined
  #timer: NodeJS.Timeout | undefined

  /** The reader stays the caller's to close. */
  constructor(domain: DomainConnection, name: string, reader: OwnAccount, netlogon: ChannelOptions) {
    this.name = name
    this.connection = domain.withAccount({
      credentials: { username: name, password: () => this.#logonPasswords() },
      netlogon,
    })
    this.#reader = reader
    this.#maker = new PasswordKeys(domain.realm)
    // These open nothing, so each ticket asks for the password until it has been read.
    this.keys = this.#maker.of(name, [{ password: randomPassword(), salt: name, kvno: 0 }])
  }

  async #logonPasswords(): Promise<string[]> {
    await this.#reloader.reload()
    if (this.#passwords.length === 0) throw this.#unread()
    return this.#passwords
  }

  async start(): Promise<void> {
    if (this.#passwords.length > 0) return
    await this.#read()
    if (this.#passwords.length === 0 && this.#problem?.code === 'ERR_DOMAIN_ACCOUNT') throw this.#problem
  }

  async refresh(): Promise<boolean> {
    const before = this.keys
    await this.#reloader.reloadWhenAllowed()
    return this.keys !== before
  }

  explain(refusal: AuthError): AuthError {
    if (this.#passwords.length === 0) return this.#unread()
    return explainTicket(this, refusal, this.#problem?.remedy ?? 'check that the controllers replicate.')
  }

  async check(): Promise<HealthCheck[]> {
    if (this.#passwords.length === 0) await this.#reloader.reload()
    const ok = this.#passwords.length > 0
    const problem = ok ? this.#problem : this.#unread()
    return [{ name: 'managed account', ok, code: problem?.code, detail: problem?.message ?? describeKeys(this) }]
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer)
    this.#reloader.close()
  }

  #unread(): AuthError {
    return this.#problem ?? new AuthError('ERR_DC_UNAVAILABLE', `The password of ${this.name} has not been read yet`)
  }

  async #read(): Promise<void> {
    let wait: number = Wait.afterFailure
    try {
      wait = this.#take(await readManagedPassword(this.#reader.connection.ldap(), this.name, this.#reader.name))
    } catch (error) {
      this.#report(error as AuthError)
    }
    clearTimeout(this.#timer)
    if (!this.#reloader.closed) this.#timer = setTimeout(() => this.#reloader.reload(), wait).unref()
  }

  /** Gives the time until the next reading. The domain hands a password out five minutes before it takes effect. */
  #take({ current, previous, kvno, queryInterval, unchangedInterval }: ManagedSecret): number {
    const [before] = this.#passwords
    const salt = defaultSalt(this.name, this.connection.realm)
    this.#problem = undefined
    // Samba leaves the previous one out for up to ten hours after an account's first change.
    const older = previous ?? this.#passwords.find((held) => held !== current)
    this.#passwords = older === undefined ? [current] : [current, older]
    this.keys = this.#maker.of(
      this.name,
      this.#passwords.map((password, age) => ({ password, salt, kvno: Math.max(kvno - age, 0) })),
    )
    if (before !== undefined && before !== current) {
      this.connection.log.info({ account: this.name }, 'The managed password changed')
    }
    return Math.max(Math.min(unchangedInterval || queryInterval, queryInterval, Wait.most), Wait.least)
  }

  #report(error: AuthError): void {
    const refused = error.code === 'ERR_LDAP_SERVICE_ACCOUNT' && error.cause instanceof AuthError
    const problem = refused ? cannotLogOn(this.#reader, error.cause as AuthError) : error
    const repeated = problem.code === this.#problem?.code
    this.#problem = problem
    if (repeated || this.#reloader.closed) return
    const { code, message: detail, remedy } = problem
    this.connection.log.warn({ code, detail, remedy }, `The password of ${this.name} cannot be read`)
  }
}
