import { SingleFlight, withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { textList } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import type { Directory, HealthCheck, Identity, Logger } from '../contracts/index.ts'
import { asAuthError } from '../events.ts'
import { otherForest } from '../other-forest.ts'

/** A user who has been proven and has no session yet. */
export type Candidate = Omit<Identity, 'authenticatedAt' | 'expiresAt'>

type Rule = (user: Omit<Candidate, 'roles'>) => boolean | Promise<boolean>

/** For each role: groups or users as SIDs, `DOMAIN\name` or distinguished names; or a function that returns true. */
export type RoleOptions = Readonly<Record<string, readonly string[] | Rule>>

interface RoleMember {
  role: string
  member: string
}

const RETRY_MS = 5000
/** How long start-up waits for a check that can only warn. */
const WARNING_WAIT_MS = 1000

/** Roles are matched by SID alone, so a group of the same name in another domain grants nothing. */
export class Roles {
  readonly names: readonly string[]
  readonly #rules = new Map<string, Rule>()
  readonly #rolesBySid = new Map<string, string[]>()
  readonly #unresolved: RoleMember[] = []
  readonly #directory: Directory | undefined
  readonly #log: Logger
  readonly #lookups = new SingleFlight<void>()
  #loggedCode: string | undefined
  #timer: NodeJS.Timeout | undefined
  #closed = false

  constructor(options: RoleOptions = {}, directory: Directory | undefined, log: Logger) {
    if (typeof options !== 'object' || options === null || Array.isArray(options)) {
      throw configError("roles must be an object such as { editor: ['CORP\\\\Engineering'] }")
    }
    this.names = Object.keys(options)
    this.#directory = directory
    this.#log = log
    for (const [role, members] of Object.entries(options)) {
      if (typeof members === 'function') this.#rules.set(role, members)
      else for (const member of textList(`roles.${role}`, members)) this.#add(role, member)
    }
  }

  get hasFunctions(): boolean {
    return this.#rules.size > 0
  }

  /** False while a name has no SID yet. Until then, `mentions()` may miss a group. */
  get isResolved(): boolean {
    return this.#unresolved.length === 0
  }

  mentions(sid: string): boolean {
    return this.#rolesBySid.has(sid)
  }

  /** Turns names into SIDs. If the directory is down, this resolves, and the lookups are repeated until it answers. */
  async start(): Promise<void> {
    try {
      await this.#resolve()
      await withTimeLimit(this.#warnOfDistributionGroups(), { timeout: WARNING_WAIT_MS }, () => undefined)
    } catch (error) {
      if (asAuthError(error).status !== 503) throw error
      this.retryLater(error)
    }
  }

  /** Logs why the names have no SIDs, and keeps trying. An unknown group may yet be created, or replicate. */
  retryLater(error: unknown): void {
    if (this.#closed) return
    const { code, remedy, message, status } = asAuthError(error)
    if (code !== this.#loggedCode) {
      const who = this.#awaitedBy().length > 0 ? 'Nobody' : 'Nobody of that forest'
      this.#log[status === 503 ? 'warn' : 'error']({ code, remedy }, `${who} can sign in yet: ${message}`)
    }
    this.#loggedCode = code
    this.#timer = setTimeout(() => this.#resolve().catch((next) => this.retryLater(next)), RETRY_MS).unref()
  }

  async check(): Promise<HealthCheck[]> {
    try {
      await this.#resolveFor()
      return []
    } catch (error) {
      const { code, message } = asAuthError(error)
      return [{ name: 'roles', ok: false, code, detail: message }]
    }
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#timer)
  }

  /** Rejects while a name has no SID: a missing role may be one that the app uses to keep people out. */
  async of(user: Omit<Candidate, 'roles'>): Promise<string[]> {
    if (!this.isResolved) await this.#resolveFor(user.realm)
    const granted = new Set<string>()
    if (this.#rolesBySid.size > 0) {
      for (const sid of [user.sid ?? '', ...user.groupSids]) {
        for (const role of this.#rolesBySid.get(sid) ?? []) granted.add(role)
      }
    }
    for (const [role, rule] of this.#rules) if ((await rule(user)) === true) granted.add(role)
    return this.names.filter((role) => granted.has(role))
  }

  #otherForestOf({ member }: RoleMember): string | undefined {
    const trusts = this.#directory?.trusts
    return otherForest(this.#directory, member.includes('=') ? trusts?.realmOfDn(member) : trusts?.realmOfName(member))
  }

  /** The names with no SID yet that a user of `realm` could have. Another forest's groups count only for its own users. */
  #awaitedBy(realm: string = this.#directory?.realm ?? ''): RoleMember[] {
    const forest = this.#directory?.trusts?.forestOf(realm)
    return this.#unresolved.filter((one) => !forest || (this.#otherForestOf(one) ?? forest) === forest)
  }

  async #resolveFor(realm?: string): Promise<void> {
    await this.#resolve(this.#awaitedBy(realm)).catch((error) => {
      if (this.#awaitedBy(realm).length > 0) throw error
    })
  }

  /** Asks the forests side by side, so that a silent one delays no other, and each for one name at a time. */
  async #resolve(members: readonly RoleMember[] = this.#unresolved): Promise<void> {
    const forests = members.map((one) => this.#otherForestOf(one))
    const outages = new Map<string | undefined, unknown>()
    const lists = [...new Set(forests)].map((forest) => members.filter((_, at) => forests[at] === forest))
    const resolveList = async (list: RoleMember[]): Promise<void> => {
      for (const one of list) {
        // The trusts may have become known on the way.
        if (outages.has(this.#otherForestOf(one))) continue
        await this.#resolveOne(one).catch((error) => {
          if (asAuthError(error).status !== 503) throw error
          outages.set(this.#otherForestOf(one), error)
        })
      }
    }
    await Promise.all(lists.map(resolveList))
    if (outages.size > 0) throw outages.get(undefined) ?? [...outages.values()][0]
  }

  #resolveOne(one: RoleMember): Promise<void> {
    return this.#lookups.run(JSON.stringify(one), async () => {
      if (!this.#unresolved.includes(one)) return
      this.#grant(await this.#sidOf(one.role, one.member), one.role)
      this.#unresolved.splice(this.#unresolved.indexOf(one), 1)
      if (!this.isResolved || this.#loggedCode === undefined) return
      this.#log.info({}, 'The names in roles are resolved, and users can sign in')
      void this.#warnOfDistributionGroups()
    })
  }

  /** Roles that are given as SIDs need no directory, so a failure here is passed over. */
  async #warnOfDistributionGroups(): Promise<void> {
    const groups = await this.#directory?.distributionGroups?.([...this.#rolesBySid.keys()]).catch(() => undefined)
    const remedy = 'Name a security group, or make this group one.'
    for (const [sid, name] of groups ?? []) {
      for (const role of new Set(this.#rolesBySid.get(sid))) {
        this.#log.warn({ sid, remedy }, `roles.${role}: "${name}" is a distribution group, which gives nobody a role`)
      }
    }
  }

  async #sidOf(role: string, member: string): Promise<string> {
    const sid = await this.#directory?.sidOf(member).catch((cause: unknown) => {
      const message = `roles.${role}: "${member}" cannot be looked up: ${messageOf(cause)}`
      throw cause instanceof AuthError
        ? new AuthError(cause.code, message, {
            cause,
            remedy: `${cause.remedy} Roles given as SIDs need no directory.`,
          })
        : configError(message, cause)
    })
    if (sid === undefined) {
      throw configError(`roles.${role}: the directory has no group or user "${member}". Check the name and its domain`)
    }
    // Tickets leave these out, so the role would never be granted.
    if (sid.startsWith('S-1-5-32-'))
      throw configError(`roles.${role}: "${member}" is a BUILTIN group. Use a domain group`)
    return sid
  }

  #add(role: string, member: string): void {
    const sid = normalizeSid(member)
    if (sid !== undefined) {
      this.#grant(sid, role)
    } else if (!/[\\=]/.test(member)) {
      throw configError(
        `roles.${role}: "${member}" is not a SID, DOMAIN\\name or a distinguished name. ` +
          "In a JavaScript string, write the backslash twice: 'CORP\\\\Engineering'",
      )
    } else if (this.#directory === undefined) {
      throw configError(
        `roles.${role}: "${member}" is a name. Add directory: ldapDirectory({ ... }), or give its SID. On a laptop, use domain: testDomain({ ... })`,
      )
    } else {
      this.#unresolved.push({ role, member })
    }
  }

  #grant(sid: string, role: string): void {
    this.#rolesBySid.set(sid, [...(this.#rolesBySid.get(sid) ?? []), role])
  }
}
