import type { LdapChange, LdapConnection, LdapEntry, LdapSession } from '@integrated-auth/domain'
import { AuthError } from '@integrated-auth/protocols/errors'
import { EqualityFilter } from 'ldapts'
import { CommandError } from '../command.ts'

export interface AdAccount {
  dn: string
  name: string
  sid: string | undefined
  spns: string[]
  /** userAccountControl */
  control: number
  /** msDS-SupportedEncryptionTypes, which may be unset. */
  cipherBits: string[]
  kvno: number | undefined
  /** False for a user, a domain controller and a managed service account. */
  isPlainComputer: boolean
}

/** The one writable domain controller that a command uses throughout, since changes take time to replicate. */
export interface DcTarget {
  realm: string
  server: string
  timeout: number
}

/** MS-ADTS 2.2.16 */
export const UacFlag = { disabled: 0x2, workstation: 0x1000, readOnlyController: 0x400_0000 } as const
/** RFC 4511 4.1.9 */
const LdapResult = { constraint: 19, insufficientAccess: 50 } as const
/** MS-ADTS 6.1.1.4 */
const COMPUTERS_CONTAINER = /^B:32:AA312825768811D1ADED00C04FD8D5CD:/i
const ATTRIBUTES = [
  'sAMAccountName',
  'objectSid',
  'objectClass',
  'servicePrincipalName',
  'userAccountControl',
  'msDS-SupportedEncryptionTypes',
  'msDS-KeyVersionNumber',
]

/** The accounts of the domain, as one user sees and may change them. */
export class AdClient {
  /** The user whose rights apply. */
  readonly user: string
  readonly #session: LdapSession
  readonly #server: string

  constructor(session: LdapSession, server: string, user: string) {
    this.user = user
    this.#session = session
    this.#server = server
  }

  /** The NetBIOS name. */
  domain(): Promise<string> {
    return this.#run(async (_connection, { name }) => name)
  }

  async account(name: string): Promise<AdAccount | undefined> {
    return (await this.#accounts('sAMAccountName', name))[0]
  }

  async requireAccount(name: string): Promise<AdAccount> {
    const account = await this.account(name)
    if (account === undefined) throw new CommandError(`${this.user} may not read the account ${name}`)
    return account
  }

  async accountWithSid(sid: string): Promise<AdAccount | undefined> {
    return (await this.#accounts('objectSid', sid))[0]
  }

  spnOwners(spn: string): Promise<AdAccount[]> {
    return this.#accounts('servicePrincipalName', spn)
  }

  async has(dn: string): Promise<boolean> {
    const found = await this.#run((connection) => connection.search({ base: dn, scope: 'base', attributes: ['1.1'] }))
    return found.length > 0
  }

  /** The DN of the given container as the directory spells it, or else of the domain's default container for computers. */
  async container(dn: string | undefined): Promise<string> {
    const [entry] = await this.#run((connection, { baseDn }) =>
      connection.search({ base: dn ?? baseDn, scope: 'base', attributes: ['wellKnownObjects'] }),
    )
    const usual = entry?.texts('wellKnownObjects').find((value) => COMPUTERS_CONTAINER.test(value))
    const found = dn === undefined ? usual?.replace(COMPUTERS_CONTAINER, '') : entry?.dn
    if (found !== undefined) return found
    throw new CommandError(
      `${this.user} sees no ${dn ?? 'container for computers'} on ${this.#server}`,
      'Check --ou. `Get-ADOrganizationalUnit -Filter *` and `samba-tool ou list` show what there is.',
    )
  }

  add(dn: string, attributes: Parameters<LdapConnection['add']>[1]): Promise<void> {
    return this.#write((connection) => connection.add(dn, attributes))
  }

  modify(dn: string, ...changes: LdapChange[]): Promise<void> {
    return this.#write((connection) => connection.modify(dn, changes))
  }

  delete(dn: string): Promise<void> {
    return this.#write((connection) => connection.delete(dn))
  }

  async #accounts(attribute: string, value: string): Promise<AdAccount[]> {
    const filter = new EqualityFilter({ attribute, value })
    const entries = await this.#run((connection, { baseDn }) =>
      connection.search({ base: baseDn, scope: 'sub', filter, attributes: ATTRIBUTES }),
    )
    return entries.map(accountOf)
  }

  #run<T>(work: (connection: LdapConnection, domain: { name: string; baseDn: string }) => Promise<T>): Promise<T> {
    return this.#session.runOnce(work, this.#server)
  }

  /** If a request was sent and got no answer, the error has `outcomeUnknown`: the write may have happened. */
  #write(work: (connection: LdapConnection) => Promise<void>): Promise<void> {
    let sent = false
    const sending = this.#run((connection) => {
      sent = true
      return work(connection)
    })
    return sending.catch((cause) => {
      if (!sent || !(cause instanceof AuthError) || ldapResultOf(cause) !== undefined) throw cause
      throw new AuthError(cause.code, cause.message, { cause, details: { outcomeUnknown: true } })
    })
  }
}

/** The code with which the directory refused a request. */
function ldapResultOf(error: unknown): number | undefined {
  return error instanceof AuthError && error.code === 'ERR_LDAP_FAILED' ? (error.details.result as number) : undefined
}

/** Whether the user lacked a right. Active Directory reports a refused validated write as a constraint violation. */
export function isAccessDenied(error: unknown): boolean {
  return ldapResultOf(error) === LdapResult.insufficientAccess || ldapResultOf(error) === LdapResult.constraint
}

export function equalsIgnoreCase(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase()
}

function accountOf(entry: LdapEntry): AdAccount {
  const control = Number(entry.text('userAccountControl') ?? 0)
  const isManaged = entry.texts('objectClass').some((name) => /ManagedServiceAccount$/i.test(name))
  return {
    dn: entry.dn,
    name: entry.text('sAMAccountName') ?? entry.dn,
    sid: entry.sids('objectSid')[0],
    spns: entry.texts('servicePrincipalName'),
    control,
    cipherBits: entry.texts('msDS-SupportedEncryptionTypes'),
    kvno: entry.texts('msDS-KeyVersionNumber').map(Number)[0],
    isPlainComputer:
      !isManaged && (control & (UacFlag.workstation | UacFlag.readOnlyController)) === UacFlag.workstation,
  }
}
