import type { Account } from '@integrated-auth/core/contracts'
import type { KdcClient } from '@integrated-auth/kdc'
import { AuthError } from '@integrated-auth/protocols/errors'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { foreignDomain, PasswordChecks } from '../password-checks.ts'
import { findUser, readAccount, readBoundAccount } from './accounts.ts'
import { simpleBindRefusal } from './bind-refusal.ts'
import { type DomainInfo, namesDomain } from './domain-info.ts'
import { ResultCode, simpleBindRequest } from './exchange.ts'
import type { LdapSession } from './session.ts'

const MAX_LENGTH = 1024

/** Checks users' passwords: by Kerberos if the session has it, and else by a simple bind. */
export class PasswordChecker {
  readonly #session: LdapSession
  readonly #checks: PasswordChecks

  constructor(session: LdapSession) {
    this.#session = session
    this.#checks = new PasswordChecks(session.servers.settings.timeout)
  }

  async verify(username: string, password: string): Promise<Account> {
    // A bind with an empty password succeeds, as nobody (RFC 4513 5.1.2), and a server may stop reading at a NUL.
    if (typeof password !== 'string' || password === '' || password.includes('\0') || password.length > MAX_LENGTH) {
      throw new AuthError('ERR_BAD_CREDENTIALS', 'The password is empty, too long or holds a NUL character')
    }
    const { domain: typedDomain, user } = parseLogonName(username.normalize())
    if (user === '' || username.length > MAX_LENGTH || /\p{Cc}/u.test(typedDomain + user)) {
      throw new AuthError('ERR_ACCOUNT_UNKNOWN', 'The user name is empty, too long or holds a control character')
    }
    const foreign = foreignDomain({ domain: typedDomain, user }, this.#session.servers.settings)
    return this.#checks.run(foreign, () => this.#check(typedDomain, user, password))
  }

  async #check(typedDomain: string, user: string, password: string): Promise<Account> {
    const { kdc } = this.#session.account
    try {
      return await (kdc ? this.#byTicket(kdc, typedDomain, user, password) : this.#byBind(typedDomain, user, password))
    } catch (error) {
      if (!(error instanceof AuthError && error.details.nameInDoubt && (await this.#exists(typedDomain, user))))
        throw error
      throw new AuthError(error.code, error.message, { details: { ...error.details, nameInDoubt: false } })
    }
  }

  /** Each gets a connection of its own, because a bind changes whom a connection acts as. */
  #byBind(typedDomain: string, user: string, password: string): Promise<Account> {
    const { servers } = this.#session
    return servers.run(async (server, deadline) => {
      const domain = await this.#session.runOn(server, deadline, async (_, known) => known)
      const connection = await servers.connect(server, deadline)
      return connection
        .within(deadline, async () => {
          const result = await connection.send(simpleBindRequest(bindName(typedDomain, user, domain), password))
          if (result.code !== ResultCode.SUCCESS) throw simpleBindRefusal(server, result)
          return readBoundAccount(connection, async () => domain)
        })
        .finally(() => connection.close())
    })
  }

  /** A controller takes a simple bind only inside TLS. */
  async #byTicket(kdc: KdcClient, typedDomain: string, user: string, password: string): Promise<Account> {
    const domain = await this.#session.run(async (_, known) => known)
    const isOurs = typedDomain === '' || namesDomain(typedDomain, domain)
    const sid = await kdc.sidByPassword(isOurs ? user : `${typedDomain}\\${user}`, password)
    return this.#session.run((connection) => readAccount(connection, domain, { sid }))
  }

  /** A bind fails in the same way for a wrong name and a wrong password, and only a real name may be logged. */
  #exists(typedDomain: string, user: string): Promise<boolean> {
    const [, name = user, suffix = ''] = /^(.*)@(.*)$/.exec(user) ?? []
    const found = this.#session.run(async (connection, domain) => {
      const isOurs = [typedDomain, suffix].every((part) => part === '' || namesDomain(part, domain))
      return isOurs && (await findUser(connection, domain, { name })) !== undefined
    })
    return found.catch(() => false)
  }
}

/** Always qualified: Active Directory tries a bare name as a distinguished or display name too (MS-ADTS 5.1.1.1.1). */
function bindName(typedDomain: string, user: string, domain: DomainInfo): string {
  if (typedDomain === '' && user.includes('@')) return user
  return `${typedDomain === '' || namesDomain(typedDomain, domain) ? domain.name : typedDomain}\\${user}`
}
