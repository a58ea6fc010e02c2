import type { HealthCheck, KeytabKey } from '@integrated-auth/core/contracts'
import { FileWatcher } from '@integrated-auth/core/keytab'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { DomainConnection } from '../connection/index.ts'
import { logonPasswords, type StoredCredentials } from '../credentials/format.ts'
import { type LoadedCredentials, readCredentials } from '../credentials/load.ts'
import { describeMount, type FileMount, fileMountOf, MOUNT_REMEDY } from '../credentials/mount.ts'
import { type AppAccount, DerivedKeytab, describeKeys, explainTicket } from './account.ts'
import { PasswordKeys, ticketPasswords } from './keys.ts'

const TIMING = { poll: 1000, refresh: 250 }
const REMEDY =
  'Use the credentials file that `join` or `rotate` last wrote, and give their change a minute to reach every controller. `integrated-auth doctor --credentials` checks it.'
const REFUSALS: readonly string[] = ['ERR_LDAP_SERVICE_ACCOUNT', 'ERR_NETLOGON_COMPUTER_PASSWORD']

/** The account of a credentials file. The file is followed, so that a rotation needs no restart. */
export class CredentialsFileAccount extends DerivedKeytab implements AppAccount {
  readonly name: string
  readonly connection: DomainConnection
  readonly #keyCache: PasswordKeys
  protected readonly reloader: FileWatcher | undefined
  readonly #path: string
  #mount: FileMount | undefined
  #credentials: StoredCredentials
  #keys: readonly KeytabKey[] = []
  #keysUntil = 0

  constructor(domain: DomainConnection, { credentials, path }: LoadedCredentials) {
    super()
    this.name = credentials.account
    this.#credentials = credentials
    this.#path = path ?? ''
    this.#mount = path === undefined ? undefined : fileMountOf(path)
    this.#keyCache = new PasswordKeys(domain.realm)
    this.connection = domain.withAccount({
      ownAccount: true,
      credentials: { username: this.name, password: () => this.#logonPasswords() },
      netlogon: { domain: credentials.domain },
      explain: (error) =>
        error instanceof AuthError && REFUSALS.includes(error.code) ? this.#nameMount(error) : error,
    })
    if (path !== undefined) this.reloader = new FileWatcher(TIMING, domain.log, 'credentials', () => this.#read(path))
  }

  get remedy(): string {
    return this.#mount ? `${describeMount(this.#path, this.#mount)}. ${MOUNT_REMEDY}` : REMEDY
  }

  get keys(): readonly KeytabKey[] {
    const now = Date.now()
    if (now < this.#keysUntil) return this.#keys
    this.#keys = this.#keyCache.of(this.name, ticketPasswords(this.#credentials, now))
    this.#keysUntil = Math.min(
      ...this.#credentials.previous.map(({ until }) => Date.parse(until)).filter((end) => end > now),
    )
    return this.#keys
  }

  async #logonPasswords(): Promise<string[]> {
    await this.reloader?.reload()
    return logonPasswords(this.#credentials)
  }

  explain(refusal: AuthError): AuthError {
    const ifNewer = 'give this server the credentials file that `rotate` or `join` last wrote.'
    return explainTicket(this, refusal, this.#mount ? `the file is out of date. ${this.remedy}` : ifNewer)
  }

  #nameMount(error: AuthError): AuthError {
    if (this.#mount !== 'replaced') return error
    return new AuthError(error.code, error.message, { cause: error.cause, details: error.details, remedy: this.remedy })
  }

  /** The last good passwords still sign users in, so a bad file is reported without failing the check. */
  async check(): Promise<HealthCheck[]> {
    const failure = this.reloader?.error
    if (failure === undefined) return [{ name: 'credentials', ok: true, detail: describeKeys(this) }]
    return [{ name: 'credentials', ok: true, code: failure.code, detail: `${failure.message}. ${describeKeys(this)}` }]
  }

  async #read(path: string): Promise<void> {
    if (this.#mount) this.#mount = fileMountOf(path)
    if (this.#mount === 'replaced') {
      throw new AuthError('ERR_CREDENTIALS_UNREADABLE', describeMount(path, this.#mount), { remedy: MOUNT_REMEDY })
    }
    const [read, held] = [await readCredentials(path), this.#credentials]
    if (read.realm !== held.realm || read.account.toUpperCase() !== held.account.toUpperCase()) {
      throw new AuthError('ERR_CREDENTIALS_INVALID', `${path} is for another account, ${read.account}@${read.realm}`, {
        remedy: 'Restart the app to use it.',
      })
    }
    if (JSON.stringify(read) === JSON.stringify(held)) return
    this.#credentials = read
    this.#keysUntil = 0
    const { log } = this.connection
    log.info({ path, kvno: read.current.kvno, staged: read.next !== undefined }, 'The credentials changed')
    if (read.sessionSecret !== held.sessionSecret) {
      log.warn({ path }, 'The credentials have a new session secret. Restart the app to use it')
    }
  }
}
