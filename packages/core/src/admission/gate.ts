import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { flag, optionalFunction } from '@integrated-auth/protocols/options'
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
import { directoryObjection, principalOf, proofObjection } from './account-rules.ts'
import { AccountChanges, isRenamed } from './changes.ts'
import { currentGroups, groupChanges } from './groups.ts'
import { askHook, type SignInHook } from './hook.ts'
import { Realms } from './realms.ts'
import { Recheck, type RecheckSettings } from './recheck.ts'
import { type Candidate, type RoleOptions, Roles } from './roles.ts'

export interface AdmissionOptions {
  /** The realms whose users may sign in, by any mechanism. */
  realms?: readonly string[]
  directory?: Directory
  roles?: RoleOptions
  onSignIn?: SignInHook
}

/** When `revokeUser()` last named an account, in epoch milliseconds, or -1. */
export interface RevokedUsers {
  userRevokedAt(account: Account): number
  ticketsRevokedAt(account: Account): number
}

export type AdmittedAccount = Account & Pick<DirectoryEntry, 'attributes'>

/** The one step that decides whether a proven account may come in, and with which roles. */
export class Gate {
  readonly roles: Roles
  readonly recheck: Recheck | undefined
  readonly #realms: Realms
  readonly #requirePac: boolean
  readonly #directory: Directory | undefined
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
    this.roles = new Roles(options.roles, directory)
    this.#realms = new Realms(options.realms, kerberos?.realms, environment.log)
    this.#requirePac = flag('kerberos.requirePac', kerberos?.requirePac, false)
    this.#directory = directory
    this.#hook = optionalFunction('onSignIn', options.onSignIn)
    this.#changes = new AccountChanges(this.roles, this.#hook !== undefined)
    this.#revoked = revoked
    this.#clock = environment.clock
    if (recheck === undefined) return
    if (directory === undefined) throw configError('session.recheck needs a directory to ask. Add domain or directory')
    this.recheck = new Recheck(recheck, directory, environment, this.#changes)
  }

  /** The rules that need nothing but the proof. */
  screen(proof: Proof): void {
    this.#realms.check(proof)
    const objection = proofObjection(proof.account, proof.ticket, this.#requirePac)
    if (objection !== undefined) throw objection
  }

  /** The rules about the account. Gives it as the proof and the directory describe it together. */
  async admitAccount(
    proof: Proof,
    log: Logger,
  ): Promise<{ account: AdmittedAccount; entry: DirectoryEntry | undefined }> {
    this.screen(proof)
    const entry = this.#directory && (await this.#consult(proof, log))
    const account = this.#merge(proof.account, entry)
    if (proof.mechanism === 'kerberos' && (proof.ticket?.authTime ?? 0) <= this.#revoked.ticketsRevokedAt(account)) {
      throw new AuthError(
        'ERR_KRB_TICKET_REVOKED',
        `The ticket of ${principalOf(account)} is of a logon before revokeUser()`,
      )
    }
    return { account, entry }
  }

  /** Every rule. Gives what the session will hold: the user, and a hash by which a recheck notices changed attributes. */
  async admit(
    proof: Proof,
    request: RequestInfo & { log: Logger },
  ): Promise<{ user: Candidate; details: string | undefined }> {
    const { account, entry } = await this.admitAccount(proof, request.log)
    const { name, realm, domain, sid, upn, displayName, email, attributes } = account
    // Other sign-ins with the same ticket share its list, which the app's code could change.
    const groupSids = this.#changes.appDecides ? [...(account.groupSids ?? [])] : (account.groupSids ?? [])
    const principal = principalOf(account)
    const { mechanism } = proof
    const user = { name, realm, principal, domain, sid, upn, displayName, email, groupSids, attributes, mechanism }
    const candidate: Candidate = Object.assign({}, user, { roles: await this.roles.of(user) })
    const details = this.recheck && entry && this.#changes.hashDetails(entry)
    return { user: this.#hook === undefined ? candidate : await askHook(this.#hook, candidate, request), details }
  }

  async #consult({ account, ticket }: Proof, log: Logger): Promise<DirectoryEntry | undefined> {
    const now = this.#clock()
    const provenAt = ticket?.authTime ?? now
    // An answer from before the logon may describe the name's last owner, or a state that the domain has left behind.
    const afterProof = Math.max(Math.min(provenAt + 1000, now), this.#revoked.userRevokedAt(account) + 1)
    const byName = ticket !== undefined && account.sid === undefined
    let entry: DirectoryEntry | null | undefined
    try {
      entry = await this.#ask(account, byName ? afterProof : this.#revoked.userRevokedAt(account) + 1)
      if (directoryObjection(account, entry, provenAt, now) || this.#differs(account, entry)) {
        entry = await this.#ask(account, afterProof)
      }
    } catch (error) {
      if (!(error instanceof AuthError) || error.status !== 503) throw error
      entry = this.#withoutDirectory(account, provenAt, error, entry)
      log.warn({ code: error.code, remedy: error.remedy }, `Signing in without the directory: ${error.message}`)
    }
    const objection = directoryObjection(account, entry, provenAt, now)
    if (objection !== undefined) throw objection
    return entry ?? undefined
  }

  /** A display name is not worth refusing a sign-in for. Groups are, and so is whatever the app may decide by. */
  #withoutDirectory(
    account: Account,
    provenAt: number,
    failure: AuthError,
    cached: DirectoryEntry | null | undefined,
  ): DirectoryEntry | null | undefined {
    if (this.recheck?.settings.whenDirectoryDown === 'refuse') throw failure
    const known = this.recheck?.lastAnswer(account, provenAt)
    if (known !== undefined) return known
    const doubted = directoryObjection(account, cached, provenAt, this.#clock()) !== undefined
    if (doubted || account.groupSids === undefined || this.#changes.appDecides) throw failure
    return undefined
  }

  #ask(account: Account, notBefore: number): Promise<DirectoryEntry | null | undefined> {
    if (this.recheck !== undefined) return this.recheck.ask(account, notBefore)
    return (this.#directory as Directory).lookup(account, { maxAge: Math.max(this.#clock() - notBefore, 0) })
  }

  #differs(account: Account, entry: DirectoryEntry | null | undefined): boolean {
    const { groupSids } = account
    if (entry && isRenamed(account, entry)) return true
    if (this.recheck === undefined || groupSids === undefined || entry?.groupSids === undefined) return false
    const { lost, gained } = groupChanges(groupSids, entry.groupSids)
    return lost.length + gained.length > 0
  }

  #merge(account: Account, entry: DirectoryEntry | undefined): AdmittedAccount {
    if (entry === undefined) return account
    const proven = account.groupSids
    const listed = this.recheck && proven && entry.groupSids && currentGroups(proven, entry.groupSids)
    // With no SID, the name is as the user typed it.
    const spelled = account.sid === undefined && entry.name !== undefined
    // A ticket keeps the names that the account had at logon, which may have passed to someone else.
    const renamed = isRenamed(account, entry)
    return {
      name: spelled || renamed ? (entry.name as string) : account.name,
      realm: spelled ? (this.#directory?.realm ?? account.realm) : account.realm,
      domain: account.domain ?? entry.domain,
      sid: account.sid ?? entry.sid,
      upn: entry.upn ?? (renamed ? undefined : account.upn),
      displayName: entry.displayName ?? account.displayName,
      email: entry.email ?? account.email,
      groupSids: listed ?? proven ?? entry.groupSids,
      attributes: entry.attributes,
    }
  }
}
