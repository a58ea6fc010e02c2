import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { flag, oneOf, optionalFunction } from '@integrated-auth/protocols/options'
import { kindOf } from '../account-kind.ts'
import type {
  Account,
  Directory,
  DirectoryEntry,
  Environment,
  KerberosOptions,
  Logger,
  Proof,
} from '../contracts/index.ts'
import { requireMethods } from '../environment.ts'
import type { RequestInfo } from '../request/types.ts'
import { directoryRefusal, principalOf, proofRefusal, wrongRealm } from './account-rules.ts'
import { AccountChanges, isRenamed } from './changes.ts'
import { ChecksByRealm } from './checks-by-realm.ts'
import { hidesGroups, isOverloaded } from './directory-queue.ts'
import { currentGroups, sameGroups, withSidHistory } from './groups.ts'
import { runSignInHook, type SignInHook } from './hook.ts'
import { Realms } from './realms.ts'
import type { RecheckSettings } from './recheck.ts'
import { type Candidate, type RoleOptions, Roles } from './roles.ts'

export interface AdmissionOptions {
  /** The realms whose users may sign in, by any mechanism. */
  realms?: readonly string[]
  /** `'people'` refuses computers and managed service accounts. Default: `'all'`. */
  accounts?: 'all' | 'people'
  directory?: Directory
  roles?: RoleOptions
  onSignIn?: SignInHook
}

/** When `revokeUser()` last named an account, in epoch milliseconds, or -1. */
export interface RevokedUsers {
  userRevokedAt(account: Account): number
  ticketsRevokedAt(account: Account): number
}

export type AuthorizedAccount = Account & Pick<DirectoryEntry, 'attributes'>

/** What a new session holds. */
export interface AuthorizedUser {
  user: Candidate
  /** Lets a recheck notice that the user's attributes have changed in the directory. */
  attributesHash: string | undefined
}

interface Lookup {
  entry?: DirectoryEntry | undefined
  /** Why the directory could not be asked. */
  outage?: AuthError | undefined
}

/** Call it last, so that a sign-in which is refused after all is not logged as going on. */
function warnOfOutage(log: Logger, outage: AuthError | undefined): void {
  if (outage === undefined) return
  log.warn({ code: outage.code, remedy: outage.remedy }, `Signing in without the directory: ${outage.message}`)
}

/** The one step that decides whether a proven account may come in, and with which roles. */
export class AccountPolicy {
  readonly roles: Roles
  readonly recheck: ChecksByRealm | undefined
  readonly #realms: Realms
  readonly #requirePac: boolean
  readonly #peopleOnly: boolean
  readonly #directory: Directory | undefined
  readonly #checks: ChecksByRealm | undefined
  readonly #hook: SignInHook | undefined
  readonly #changes: AccountChanges
  readonly #revoked: RevokedUsers
  readonly #clock: () => number

  constructor(
    options: AdmissionOptions & { kerberos?: Pick<KerberosOptions, 'realms' | 'requirePac'> },
    environment: Environment,
    revoked: RevokedUsers,
    recheck?: RecheckSettings,
  ) {
    const { directory, kerberos } = options
    if (directory !== undefined) requireMethods('directory', directory, ['lookup', 'sidOf'])
    this.roles = new Roles(options.roles, directory, environment.log)
    this.#realms = new Realms(options.realms, kerberos?.realms, environment.log)
    this.#requirePac = flag('kerberos.requirePac', kerberos?.requirePac, false)
    this.#peopleOnly = oneOf('accounts', options.accounts, ['all', 'people'], 'all') === 'people'
    this.#directory = directory
    this.#hook = optionalFunction('onSignIn', options.onSignIn)
    this.#changes = new AccountChanges(this.roles, this.#hook !== undefined, directory?.trusts)
    this.#revoked = revoked
    this.#clock = environment.clock
    this.#checks = directory && new ChecksByRealm(recheck, directory, environment, this.#changes)
    if (recheck === undefined) return
    if (directory === undefined) throw configError('session.recheck needs a directory to ask. Add domain or directory')
    this.recheck = this.#checks
  }

  /** The rules that need nothing but the proof. */
  checkProof(proof: Proof): void {
    this.#realms.check(proof)
    const refusal = proofRefusal(proof.account, proof.ticket, this.#requirePac)
    if (refusal !== undefined) throw refusal
  }

  /** Checks the account in the directory and the revocations. Resolves to the proof's data merged with the directory's. */
  async authorizeAccount(
    proof: Proof,
    log: Logger,
  ): Promise<{ account: AuthorizedAccount; entry: DirectoryEntry | undefined }> {
    const { account, entry, outage } = await this.#checkAccount(proof)
    warnOfOutage(log, outage)
    return { account, entry }
  }

  async #checkAccount(proof: Proof): Promise<Lookup & { account: AuthorizedAccount }> {
    this.checkProof(proof)
    const { entry, outage }: Lookup = this.#directory ? await this.#lookUp(proof) : {}
    // The lookup has waited for the list of trusts.
    if (this.#directory?.trusts?.hasWrongRealm(proof.account)) throw wrongRealm(proof.account)
    let account = this.#merge(proof.account, entry)
    const { localGroups } = this.#checks?.of(proof.account) ?? {}
    if (localGroups !== undefined && account.groupSids !== undefined && this.#checks?.needsLocalGroups(proof.account)) {
      account = { ...account, groupSids: await localGroups.groupsForSignIn(account) }
    }
    if (proof.mechanism === 'kerberos' && (proof.ticket?.authTime ?? 0) <= this.#revoked.ticketsRevokedAt(account)) {
      throw new AuthError(
        'ERR_KRB_TICKET_REVOKED',
        `The ticket of ${principalOf(account)} is of a logon before revokeUser()`,
      )
    }
    if (this.#peopleOnly && kindOf(account) !== 'person') {
      throw new AuthError('ERR_COMPUTER_REFUSED', `${principalOf(account)} is a computer or a managed service account`)
    }
    return { account, entry, outage }
  }

  /** Applies every rule, works out the roles, and calls `onSignIn`. Rejects if the account may not come in. */
  async authorize(proof: Proof, request: RequestInfo & { log: Logger }): Promise<AuthorizedUser> {
    const { account, entry, outage } = await this.#checkAccount(proof)
    const { name, realm, domain, sid, upn, displayName, email, attributes } = account
    // Other sign-ins with the same ticket share its list, which the app's code could change.
    const groupSids = this.#changes.hasCustomRules ? [...(account.groupSids ?? [])] : (account.groupSids ?? [])
    const principal = principalOf(account)
    const { mechanism } = proof
    const kind = kindOf(account)
    const user = {
      name,
      realm,
      principal,
      domain,
      sid,
      upn,
      displayName,
      email,
      kind,
      groupSids,
      attributes,
      mechanism,
    }
    const candidate: Candidate = Object.assign({}, user, { roles: await this.roles.of(user) })
    const attributesHash = this.recheck && entry && this.#changes.hashAttributes(entry)
    const admitted = this.#hook === undefined ? candidate : await runSignInHook(this.#hook, candidate, request)
    warnOfOutage(request.log, outage)
    return { user: admitted, attributesHash }
  }

  async #lookUp({ account, ticket }: Proof): Promise<Lookup> {
    const now = this.#clock()
    const provenAt = ticket?.authTime ?? now
    // A cached entry from before the logon may be outdated, or be that of an earlier account with this name.
    const minEntryTime = Math.max(Math.min(provenAt + 1000, now), this.#revoked.userRevokedAt(account) + 1)
    const byName = ticket !== undefined && account.sid === undefined
    let entry: DirectoryEntry | null | undefined
    let outage: AuthError | undefined
    try {
      entry = await this.#askDirectory(account, byName ? minEntryTime : this.#revoked.userRevokedAt(account) + 1)
      if (directoryRefusal(account, entry, provenAt, now) || this.#differsFromProof(account, entry)) {
        entry = await this.#askDirectory(account, minEntryTime)
      }
    } catch (error) {
      if (!(error instanceof AuthError) || error.status !== 503 || isOverloaded(error)) throw error
      entry = this.#withoutDirectory(account, provenAt, error, entry)
      outage = error
    }
    const refusal = directoryRefusal(account, entry, provenAt, now)
    if (refusal !== undefined) throw refusal
    return { entry: entry ?? undefined, outage }
  }

  /** While the directory is down, a sign-in goes on only if the proof has the groups and no custom rule needs more. */
  #withoutDirectory(
    account: Account,
    provenAt: number,
    failure: AuthError,
    cached: DirectoryEntry | null | undefined,
  ): DirectoryEntry | null | undefined {
    if (this.recheck?.settings?.whenDirectoryDown === 'refuse') throw failure
    const known = this.recheck?.of(account).recheck?.lastEntry(account, provenAt)
    if (known !== undefined) return known
    const wasRefused = directoryRefusal(account, cached, provenAt, this.#clock()) !== undefined
    // A server may have no way at all to another domain. Custom rules then see its users as over a one-way trust.
    const { trusts, realm } = this.#directory as Directory
    const isReadable = trusts?.isReadable(account.realm)
    const isHidden = isReadable && hidesGroups(failure) && account.realm.toUpperCase() !== realm
    const needsEntry = this.#changes.hasCustomRules && isReadable !== false && !isHidden
    if (wasRefused || account.groupSids === undefined || needsEntry) throw failure
    return undefined
  }

  #askDirectory(account: Account, notBefore: number): Promise<DirectoryEntry | null | undefined> {
    const { recheck, queue } = (this.#checks as ChecksByRealm).of(account)
    if (recheck !== undefined) return recheck.entryForSignIn(account, notBefore)
    const directory = this.#directory as Directory
    return queue.run(() => directory.lookup(account, { maxAge: Math.max(this.#clock() - notBefore, 0) }), 'high')
  }

  #differsFromProof(account: Account, entry: DirectoryEntry | null | undefined): boolean {
    const { groupSids } = account
    if (entry && isRenamed(account, entry)) return true
    if (this.recheck === undefined || groupSids === undefined || entry?.groupSids === undefined) return false
    return !sameGroups(groupSids, withSidHistory(account, entry.groupSids, this.#directory?.trusts))
  }

  #merge(account: Account, entry: DirectoryEntry | undefined): AuthorizedAccount {
    if (entry === undefined) return account
    const proven = account.groupSids
    const listed = this.recheck && proven && entry.groupSids
    const currentGroupSids = listed && currentGroups(proven, withSidHistory(account, listed, this.#directory?.trusts))
    // With no SID, the name is as the user typed it.
    const usesDirectoryName = account.sid === undefined && entry.name !== undefined
    const homeRealm = this.#directory?.trusts ? account.realm.toUpperCase() : this.#directory?.realm
    // A ticket keeps the names that the account had at logon, which may have passed to someone else.
    const renamed = isRenamed(account, entry)
    return {
      name: usesDirectoryName || renamed ? (entry.name as string) : account.name,
      realm: usesDirectoryName ? (homeRealm ?? account.realm) : account.realm,
      domain: account.domain ?? entry.domain,
      sid: account.sid ?? entry.sid,
      upn: entry.upn ?? (renamed ? undefined : account.upn),
      displayName: entry.displayName ?? account.displayName,
      email: entry.email ?? account.email,
      kind: account.kind ?? entry.kind,
      groupSids: currentGroupSids ?? proven ?? entry.groupSids,
      attributes: entry.attributes,
    }
  }
}
