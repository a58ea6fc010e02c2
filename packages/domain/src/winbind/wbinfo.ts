import type { Account } from '@integrated-auth/core/contracts'
import { parseRealm } from '@integrated-auth/protocols/addresses'
import { AuthError } from '@integrated-auth/protocols/errors'
import { LRUCache } from 'lru-cache'
import { isDomainSid } from '../domain-sids.ts'
import { type RunLimits, runProgram, unavailable } from './run-program.ts'

type DomainNames = Required<Pick<Account, 'domain' | 'realm'>>

/** Looks up the user's SID, name and groups, which ntlm_auth does not report. */
export class Wbinfo {
  readonly #program: string
  readonly #domains = new LRUCache<string, DomainNames>({ max: 100 })
  #separator: string | undefined

  constructor(program: string) {
    this.#program = program
  }

  async ownDomain(limits: RunLimits): Promise<string> {
    // Without winbindd, --own-domain prints "(null)" and reports success.
    await this.#ask('--ping', limits)
    return (await this.#ask('--own-domain', limits)).trim()
  }

  async pingController(limits: RunLimits): Promise<void> {
    await this.#ask('--ping-dc', limits)
  }

  /** Undefined when the name is unknown or is not a user's. wbinfo reports an unreachable controller in the same way. */
  async userSid(domain: string, user: string, limits: RunLimits): Promise<string | undefined> {
    const name = domain === '' ? user : `${domain}${await this.#readSeparator(limits)}${user}`
    const { stdout } = await runProgram(this.#program, [`--name-to-sid=${name}`], limits)
    return /^(S-1[\d-]+) SID_(USER|COMPUTER) /.exec(stdout)?.[1]
  }

  /** Call it after the logon, from whose answer winbindd has just stored the groups. */
  async account(sid: string, limits: RunLimits): Promise<Account> {
    const names = await this.#domainOf(sid, limits)
    // --sid-to-name answers from a cache that holds names in lower case. This asks the controller.
    const qualified = await this.#match(`--lookup-sids=${sid}`, /^\S+ -> (.+) [19]$/m, limits)
    const name = qualified.slice(qualified.indexOf(await this.#readSeparator(limits)) + 1)
    const sids = (await this.#ask(`--user-sids=${sid}`, limits)).split('\n')
    return { name, ...names, sid, groupSids: [...new Set(sids)].filter((other) => other !== sid && isDomainSid(other)) }
  }

  async #domainOf(sid: string, limits: RunLimits): Promise<DomainNames> {
    const domainSid = sid.slice(0, sid.lastIndexOf('-'))
    const known = this.#domains.get(domainSid)
    if (known) return known
    const [name] = (await this.#ask(`--sid-to-name=${sid}`, limits)).split(await this.#readSeparator(limits))
    const info = await this.#ask(`--domain-info=${name}`, limits)
    const field = (label: string): string | undefined => new RegExp(`^${label} *: (\\S.*)$`, 'm').exec(info)?.[1]
    const domain = field('Name')
    if (domain === undefined || field('SID') !== domainSid) throw unavailable(`winbindd knows no domain ${domainSid}`)
    // winbindd also vouches for the host's own accounts, whose domain has no DNS name.
    const realm = parseRealm(field('Alt_Name') ?? '')
    if (realm === undefined) throw new AuthError('ERR_ACCOUNT_UNKNOWN', `${domain} is not an Active Directory domain`)
    const names = { domain, realm }
    this.#domains.set(domainSid, names)
    return names
  }

  async #readSeparator(limits: RunLimits): Promise<string> {
    this.#separator ??= await this.#match('--separator', /^(.)$/m, limits)
    return this.#separator
  }

  async #match(option: string, pattern: RegExp, limits: RunLimits): Promise<string> {
    const output = await this.#ask(option, limits)
    const value = pattern.exec(output)?.[1]
    if (value === undefined) throw unavailable(`${this.#program} ${option} gave an unexpected answer: ${output.trim()}`)
    return value
  }

  async #ask(option: string, limits: RunLimits): Promise<string> {
    const { ok, stdout, stderr } = await runProgram(this.#program, [option], limits)
    if (!ok) throw unavailable(`${this.#program} ${option} failed: ${`${stdout}${stderr}`.trim()}`)
    return stdout
  }
}
