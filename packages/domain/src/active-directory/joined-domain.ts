import type { ActingUser, UserFetches } from '@integrated-auth/client/delegation'
import type {
  AppRules,
  Directory,
  DirectoryRefinement,
  DomainParts,
  Keytab,
  KeytabKey,
  Logger,
} from '@integrated-auth/core/contracts'
import { type AuthError, configError } from '@integrated-auth/protocols/errors'
import { DomainConnection } from '../connection/index.ts'
import type { LoadedCredentials } from '../credentials/load.ts'
import { describeMount, fileMountOf, MOUNT_REMEDY } from '../credentials/mount.ts'
import { Forest, ForestDirectory, reportTrusts } from '../forest/index.ts'
import { kdcPasswordsOver } from '../kdc-passwords.ts'
import { directoryOver } from '../ldap/directory.ts'
import type { LsaClient } from '../netlogon/lsa-client.ts'
import { LdapPeople } from '../people/index.ts'
import { type AppAccount, logonRefusedError } from './account.ts'
import { CredentialsFileAccount } from './credentials-file-account.ts'
import { keytabAccount } from './keytab-account.ts'
import { ManagedAccount } from './managed-account.ts'
import type { ActiveDirectorySettings } from './options.ts'
import { PasswordAccount } from './password-account.ts'

/** What `activeDirectory()` holds while it is in use: the connection, the accounts, and the clients of `fetchAs`. */
export class JoinedDomain {
  readonly forest: Forest
  readonly people: LdapPeople
  readonly #settings: ActiveDirectorySettings
  readonly #domain: DomainConnection
  readonly #stored: LoadedCredentials | undefined
  /** The account whose secret is in the options. */
  readonly #configured: AppAccount
  /** The account that users get tickets for: the managed account if there is one. */
  readonly #service: AppAccount
  #fetches: Promise<UserFetches> | undefined
  #names: Pick<Directory, 'namesOf'> | undefined

  constructor(settings: ActiveDirectorySettings, log: Logger, isSearched: (realm: string) => boolean) {
    const { secret, managedAccount } = settings
    const domain = new DomainConnection({ ...settings, log, realmOfName: (typed) => this.forest.realmOfName(typed) })
    this.#settings = settings
    this.#domain = domain
    if (secret.kind === 'credentials') {
      this.#stored = secret
      this.#configured = new CredentialsFileAccount(domain, secret)
    } else if (secret.kind === 'password')
      this.#configured = new PasswordAccount(domain, secret.account, secret.password)
    else this.#configured = keytabAccount(domain, secret.keytab, secret.account)
    this.forest = new Forest(this.#configured.connection)
    this.people = new LdapPeople(this.forest, this.#configured.connection, isSearched)
    const netlogon = { domain: this.#stored?.credentials.domain }
    this.#service = managedAccount
      ? new ManagedAccount(domain, managedAccount, this.#configured, netlogon)
      : this.#configured
  }

  /** The apps share the connections. Each has its own attributes and cache. */
  partsFor(refinement: DirectoryRefinement, rules?: AppRules): DomainParts {
    const configured = this.#configured
    const directory = directoryOver(configured.connection.ldap(), refinement)
    const forest = new ForestDirectory(this.forest, directory, { ...refinement, lsa: this.#lsa() }, this.#domain.log)
    const explain = (error: AuthError): unknown =>
      error.code === 'ERR_LDAP_SERVICE_ACCOUNT' ? logonRefusedError(configured, error.cause as AuthError) : error
    return {
      keytab: sharedKeytab(this.#service),
      passwords: kdcPasswordsOver((realm) => this.#domain.forRealm(realm), this.#domain.timeout),
      verifier: this.#settings.ntlm ? this.#verifier() : undefined,
      directory: {
        ...directory,
        ...forest.methods(),
        start: async (environment) => {
          const reported = rules && reportTrusts(this.forest, forest, rules, environment.log)
          await directory.start(environment).catch((error) => Promise.reject(explain(error)))
          // An app for our own users alone does not wait for the list of trusts.
          if (rules?.realms !== undefined) await reported
        },
      },
      sessionSecret: this.#stored?.credentials.sessionSecret,
      start: async ({ log }) => {
        const { exposed, path } = this.#stored ?? {}
        if (exposed)
          log.warn({ path }, 'Every user of this machine may read the credentials file. Run `chmod o-r` on it')
        const mount = path && fileMountOf(path)
        if (mount) log.warn({ path, remedy: MOUNT_REMEDY }, describeMount(path, mount))
        await this.#service.start?.()
      },
      check: async () => (configured === this.#service ? [] : configured.check()),
    }
  }

  /** For a script. An app asks its own directory, which has the app's cache settings. */
  namesOf(sids: readonly string[]): Promise<Map<string, string>> {
    if (this.#names === undefined) {
      const own = directoryOver(this.#configured.connection.ldap())
      this.#names = new ForestDirectory(this.forest, own, { lsa: this.#lsa() }, this.#domain.log).methods()
    }
    return this.#names.namesOf(sids)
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
    await Promise.all([this.closeFetches(), this.#service.close(), this.#configured.close()])
  }

  /** As on Windows, the computer's channel serves a managed account that runs on it. */
  #channelAccount(): AppAccount | undefined {
    const isComputer = this.#settings.secret.kind !== 'keytab' && this.#configured.name.endsWith('$')
    if (isComputer) return this.#configured
    return this.#settings.managedAccount ? this.#service : undefined
  }

  #lsa(): ((realm: string) => LsaClient) | undefined {
    const account = this.#channelAccount()
    return account && ((realm) => account.connection.forRealm(realm).lsa())
  }

  #verifier(): DomainParts['verifier'] {
    const account = this.#channelAccount() ?? this.#service
    if (account.name.length > 16) {
      throw configError(`${account.name} is too long a name for NTLM, which takes 15 letters. Pass ntlm: false`)
    }
    return account.connection.netlogon()
  }
}

/** Hides `close()`: each app closes its keytab, but other apps may still use the account. */
function sharedKeytab(account: AppAccount): Keytab {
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
