import type { ActingUser, UserFetches } from '@integrated-auth/client/delegation'
import type { DirectoryRefinement, DomainParts, Keytab, KeytabKey, Logger } from '@integrated-auth/core/contracts'
import { type AuthError, configError } from '@integrated-auth/protocols/errors'
import { DomainConnection } from '../connection/index.ts'
import type { LoadedCredentials } from '../credentials/load.ts'
import { kdcPasswordsOver } from '../kdc-passwords.ts'
import { directoryOver } from '../ldap/directory.ts'
import { cannotLogOn, type OwnAccount } from './account.ts'
import { keytabAccount } from './keytab-account.ts'
import { ManagedAccount } from './managed-account.ts'
import type { Settings } from './options.ts'
import { PasswordAccount } from './password-account.ts'
import { StoredAccount } from './stored-account.ts'

/** One account and one list of controllers, under Kerberos, Netlogon, the directory and delegation. */
export class Membership {
  readonly #settings: Settings
  readonly #domain: DomainConnection
  readonly #stored: LoadedCredentials | undefined
  /** The one whose secret was given. */
  readonly #given: OwnAccount
  /** The one that users get tickets for. */
  readonly #service: OwnAccount
  #fetches: Promise<UserFetches> | undefined

  constructor(settings: Settings, log: Logger) {
    const { secret, managedAccount } = settings
    const domain = new DomainConnection({ ...settings, log })
    this.#settings = settings
    this.#domain = domain
    if (secret.kind === 'credentials') {
      this.#stored = secret
      this.#given = new StoredAccount(domain, secret)
    } else if (secret.kind === 'password') this.#given = new PasswordAccount(domain, secret.account, secret.password)
    else this.#given = keytabAccount(domain, secret.keytab, secret.account)
    const netlogon = { domain: this.#stored?.credentials.domain }
    this.#service = managedAccount ? new ManagedAccount(domain, managedAccount, this.#given, netlogon) : this.#given
  }

  /** The apps share the connections. Each has its own attributes and cache. */
  partsFor(refinement: DirectoryRefinement): DomainParts {
    const given = this.#given
    const directory = directoryOver(given.connection.ldap(), refinement)
    const explain = (error: AuthError): unknown =>
      error.code === 'ERR_LDAP_SERVICE_ACCOUNT' ? cannotLogOn(given, error.cause as AuthError) : error
    return {
      keytab: borrowed(this.#service),
      passwords: kdcPasswordsOver((realm) => this.#domain.forRealm(realm)),
      verifier: this.#settings.ntlm ? this.#verifier() : undefined,
      directory: {
        ...directory,
        start: (environment) => directory.start(environment).catch((error) => Promise.reject(explain(error))),
      },
      sessionSecret: this.#stored?.credentials.sessionSecret,
      start: async ({ log }) => {
        const { exposed, path } = this.#stored ?? {}
        if (exposed)
          log.warn({ path }, 'Every user of this machine may read the credentials file. Run `chmod o-r` on it')
        await this.#service.start?.()
      },
      check: async () => (given === this.#service ? [] : given.check()),
    }
  }

  /** The HTTP client is loaded only by apps that use it. */
  async fetchAs(user: ActingUser, input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const kdc = this.#service.connection.kdc()
    const { tls } = this.#settings
    this.#fetches ??= import('@integrated-auth/client/delegation').then(
      ({ UserFetches }) => new UserFetches(kdc, { tls }),
    )
    return (await this.#fetches).as(user)(input, init)
  }

  async closeFetches(): Promise<void> {
    const fetches = this.#fetches
    this.#fetches = undefined
    await (await fetches)?.close()
  }

  async close(): Promise<void> {
    this.#domain.close()
    await Promise.all([this.closeFetches(), this.#service.close(), this.#given.close()])
  }

  /** As on Windows, the computer's channel serves a managed account that runs on it. */
  #verifier(): DomainParts['verifier'] {
    const isComputer = this.#settings.secret.kind !== 'keytab' && this.#given.name.endsWith('$')
    const account = isComputer ? this.#given : this.#service
    if (account.name.length > 16) {
      throw configError(`${account.name} is too long a name for NTLM, which takes 15 letters. Pass ntlm: false`)
    }
    return account.connection.netlogon()
  }
}

/** An app closes its keytab, and the account may serve others. */
function borrowed(account: OwnAccount): Keytab {
  return {
    path: account.path,
    get keys(): readonly KeytabKey[] {
      return account.keys
    },
    refresh: () => account.refresh(),
    explain: (refusal) => account.explain?.(refusal) ?? refusal,
    check: () => account.check(),
    close: async () => {},
  }
}
