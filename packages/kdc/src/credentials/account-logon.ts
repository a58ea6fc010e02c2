import { Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'
import {
  isComputerAccount,
  PasswordCooldown,
  wrongPasswordCooldown,
} from '@integrated-auth/protocols/password-cooldown'
import { type InitialRequest, type Logon, logOn } from '../exchange/as.ts'
import type { KdcCall } from '../exchange/call.ts'
import { KdcCode } from '../exchange/errors.ts'
import { askOtherKdcs } from '../exchange/replication.ts'
import type { KerberosAccount } from '../names.ts'
import type { LogonSecret } from './secrets.ts'

/** Logs an account on by password or keytab. It waits before it sends a rejected secret again, to avoid a lockout. */
export class AccountLogon {
  readonly account: KerberosAccount
  readonly cooldown: PasswordCooldown
  readonly #secrets: () => LogonSecret[] | Promise<LogonSecret[]>
  /** One logon at a time, so that a wrong password is sent once however many callers there are. */
  readonly #logons = new Semaphore({ maxRunning: 1, maxWaiting: Infinity, whenBusy: 'run' })
  /** The refusals that may only mean that a KDC has not replicated. */
  readonly #lagCodes: readonly number[]
  #lastAccepted: string | undefined

  constructor(
    account: KerberosAccount,
    secrets: () => LogonSecret[] | Promise<LogonSecret[]>,
    clock: () => number,
    ownAccount: boolean,
  ) {
    this.account = account
    this.cooldown = new PasswordCooldown(clock)
    this.#secrets = secrets
    // Each wrong password counts towards a lockout, so only a computer's may go to a second KDC.
    const isComputer = isComputerAccount(account.principal.components[0] ?? '')
    this.#lagCodes = ownAccount ? [KdcCode.unknownClient, ...(isComputer ? [KdcCode.wrongPassword] : [])] : []
  }

  logOn(call: KdcCall, request: Omit<InitialRequest, 'account'> = {}): Promise<Logon> {
    return this.#logons.run(() => this.#tryEach(call, { ...request, account: this.account }))
  }

  async #tryEach(call: KdcCall, request: InitialRequest): Promise<Logon> {
    const secrets = (await this.#secrets()).sort(
      (a, b) => Number(b.id === this.#lastAccepted) - Number(a.id === this.#lastAccepted),
    )
    this.cooldown.clear(secrets.map(({ id }) => id))
    for (const secret of secrets) {
      if (this.cooldown.isWaiting(secret.id)) continue
      try {
        const logon = await askOtherKdcs(call, this.account.principal.realm, this.#lagCodes, (at) =>
          logOn(at, request, secret),
        )
        // A secret that was rejected because it was not in effect yet must be tried when this one stops working.
        this.cooldown.clear()
        this.#lastAccepted = secret.id
        return logon
      } catch (error) {
        if (!(error instanceof AuthError) || error.code !== 'ERR_BAD_CREDENTIALS') throw this.#explained(error)
        const [name = ''] = this.account.principal.components
        this.cooldown.recordRejection(secret.id, error, wrongPasswordCooldown(name))
      }
    }
    throw this.cooldown.lastError(secrets[0]?.id ?? '')
  }

  /** A service's keytab often names nothing but the service. */
  #explained(error: unknown): unknown {
    const isService = this.account.principal.components.length > 1
    if (!isService || !(error instanceof AuthError) || error.code !== 'ERR_ACCOUNT_UNKNOWN') return error
    const remedy = "Active Directory does not log on a service's name. Give its account as `username`, such as WEB1$."
    return new AuthError(error.code, error.message, { remedy, details: error.details })
  }
}
