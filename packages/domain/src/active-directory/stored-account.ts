import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { ThrottledReloader } from '@integrated-auth/core/keytab'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { type Credentials, logonPasswords } from '../credentials/format.ts'
import { type LoadedCredentials, readCredentials } from '../credentials/load.ts'
import { describeKeys, explainTicket, type OwnAccount } from './account.ts'
import { PasswordKeys, ticketPasswords } from './keys.ts'

const POLL = 1000
const PAUSE = 250

/** The account of a credentials file. Its path is polled, because events miss swapped symlinks and network mounts. */
export class StoredAccount implements OwnAccount {
  readonly path = undefined
  readonly name: string
  readonly connection: DomainConnection
  readonly remedy: string =
    'Use the credentials file that `join` or `rotate` last wrote, and give their change a minute to reach every controller. `integrated-auth doctor --credentials` checks it.'
  readonly #maker: PasswordKeys
  readonly #reloader: ThrottledReloader | undefined
  readonly #timer: NodeJS.Timeout | undefined
  #credentials: Credentials
  #keys: readonly KeytabKey[] = []
  #keysUntil = 0
  #problem: AuthError | undefined

  constructor(domain: DomainConnection, { credentials, path }: LoadedCredentials) {
    this.name = credentials.account
    this.#credentials = credentials
    this.#maker = new PasswordKeys(domain.realm)
    this.connection = domain.withAccount({
      credentials: { username: this.name, password: () => this.#logonPasswords() },
      netlogon: { domain: credentials.domain },
    })
    if (path === undefined) return
    this.#reloader = new ThrottledReloader(PAUSE, () =>
      this.#read(path).catch((error: AuthError) => this.#report(error)),
    )
    this.#timer = setInterval(() => this.#reloader?.reload(), POLL).unref()
  }

  get keys(): readonly KeytabKey[] {
    const now = Date.now()
    if (now < this.#keysUntil) return this.#keys
    this.#keys = this.#maker.of(this.name, ticketPasswords(this.#credentials, now))
    this.#keysUntil = Math.min(
      ...this.#credentials.previous.map(({ until }) => Date.parse(until)).filter((end) => end > now),
    )
    return this.#keys
  }

  async #logonPasswords(): Promise<string[]> {
    await this.#reloader?.reload()
    return logonPasswords(this.#credentials)
  }

  async refresh(): Promise<boolean> {
    const before = this.keys
    await this.#reloader?.reloadWhenAllowed()
    return this.keys !== before
  }

  explain(refusal: AuthError): AuthError {
    return explainTicket(this, refusal, 'give this server the credentials file that `rotate` or `join` last wrote.')
  }

  /** The last good passwords still sign users in, so a bad file is reported without failing the check. */
  async check(): Promise<HealthCheck[]> {
    const problem = this.#problem
    if (problem === undefined) return [{ name: 'credentials', ok: true, detail: describeKeys(this) }]
    return [{ name: 'credentials', ok: true, code: problem.code, detail: `${problem.message}. ${describeKeys(this)}` }]
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    this.#reloader?.close()
  }

  async #read(path: string): Promise<void> {
    const [read, held] = [await readCredentials(path), this.#credentials]
    if (read.realm !== held.realm || read.account.toUpperCase() !== held.account.toUpperCase()) {
      throw new AuthError('ERR_CREDENTIALS_INVALID', `${path} is for another account, ${read.account}@${read.realm}`, {
        remedy: 'Restart the app to use it.',
      })
    }
    this.#problem = undefined
    if (JSON.stringify(read) === JSON.stringify(held)) return
    this.#credentials = read
    this.#keysUntil = 0
    this.connection.log.info(
      { path, kvno: read.current.kvno, staged: read.next !== undefined },
      'The credentials changed',
    )
    if (read.sessionSecret !== held.sessionSecret) {
      this.connection.log.warn({ path }, 'The credentials have a new session secret. Restart the app to use it')
    }
  }

  #report(problem: AuthError): void {
    const repeated = problem.message === this.#problem?.message
    this.#problem = problem
    if (repeated || this.#reloader?.closed) return
    const { code, remedy, message } = problem
    this.connection.log.warn({ code, remedy }, `${message}. The last good credentials stay in use`)
  }
}
