import { readRealm } from '@integrated-auth/protocols/addresses'
import type { HostResolver } from '@integrated-auth/protocols/dns'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import {
  type Credential,
  type CredentialCache,
  formatPrincipal,
  KdcOption,
  type Principal,
} from '@integrated-auth/protocols/kerberos'
import { Enctype, enctypeName } from '@integrated-auth/protocols/kerberos-crypto'
import { flag, optionalFunction, positiveNumber, requiredText } from '@integrated-auth/protocols/options'
import { KdcCalls } from './calls.ts'
import type { AccountLogon } from './credentials/account-logon.ts'
import { CacheFile } from './credentials/cache-file.ts'
import { openCredentials } from './credentials/open.ts'
import { checkPassword, type LogonSecret, passwordSecrets } from './credentials/secrets.ts'
import { findAccount, logOn } from './exchange/as.ts'
import { AES, type KdcCall } from './exchange/call.ts'
import type { IssuedTicket } from './exchange/check-reply.ts'
import { KdcCode, kdcCodeOf } from './exchange/errors.ts'
import { findUser } from './exchange/find-user.ts'
import type { KeyDerivation } from './exchange/key-hint.ts'
import { PASSWORD_SERVICE, sendPassword } from './exchange/kpasswd.ts'
import { askOtherKdcs } from './exchange/replication.ts'
import { impersonatedTicket } from './exchange/s4u.ts'
import { askTgs, serviceTicket } from './exchange/tgs.ts'
import { verifiedSid } from './exchange/user-to-user.ts'
import { parseAccount, parseService, ticketGrantingService, type UserName } from './names.ts'
import type { KdcClientOptions, KdcCredentials } from './options.ts'
import { TicketCache } from './ticket-cache.ts'
import { defaultLocator } from './transport/locator.ts'

export interface TicketOptions {
  /** Gets the ticket in this user's name, by constrained delegation. */
  impersonate?: UserName | undefined
}

export interface KeyInfo extends KeyDerivation {
  client: Principal
  kvno: number
}

/** The KDC no longer takes the ticket-granting ticket: it was revoked, has ended, or its key has changed. */
const STALE_TGT: readonly unknown[] = [20, 31, 32, 41, 44]
/** As on Windows: a user's tickets follow a change of groups, or a disabled account, within this time. */
const IMPERSONATION_AGE = 15 * 60_000

/** Gets tickets for one account. While idle, it holds no socket and no timer. */
export class KdcClient {
  readonly #credentials: KdcCredentials
  readonly #source: AccountLogon | CacheFile
  readonly #calls: KdcCalls
  readonly #time: KdcCall['time']
  readonly #ownAccount: boolean
  readonly #passwordPort: number
  readonly #tgt: TicketCache
  readonly #own: TicketCache
  readonly #users: TicketCache
  readonly #ownResolver: HostResolver | undefined
  #file: CredentialCache | undefined

  constructor(options: KdcClientOptions) {
    const { servers, dnsServers } = options
    this.#credentials = { ...options.credentials }
    this.#time = { clock: optionalFunction('clock', options.clock) ?? (() => Date.now()), offset: 0 }
    const realm = options.realm === undefined ? undefined : readRealm('realm', options.realm)
    this.#ownAccount = options.ownAccount === true
    this.#source = openCredentials(this.#credentials, realm, this.#time.clock, this.#ownAccount)
    this.#passwordPort = positiveNumber('passwordPort', options.passwordPort, 464)
    const locator = options.locator ?? defaultLocator({ servers, dnsServers, ownRealm: () => this.#realm() })
    this.#ownResolver = options.locator ? undefined : locator.resolver
    this.#calls = new KdcCalls({
      locator,
      timeout: positiveNumber('timeout', options.timeout, 10_000),
      enctypes: flag('allowRc4', options.allowRc4, false) ? [...AES, Enctype.rc4] : AES,
      time: this.#time,
    })
    const now = (): number => this.#time.clock() + this.#time.offset
    // No ticket outlasts the ticket-granting ticket that it came from, so replacements wait for a new one of those.
    this.#tgt = new TicketCache({ tickets: 1, age: Infinity, wait: true }, now)
    this.#own = new TicketCache({ tickets: 1000, age: Infinity }, now)
    this.#users = new TicketCache({ tickets: 10_000, age: IMPERSONATION_AGE }, now)
  }

  /** A ticket for `HTTP/host` or `HTTP/host@REALM`, from the cache if it has one. */
  async ticket(spn: string, { impersonate }: TicketOptions = {}): Promise<IssuedTicket> {
    this.#followFile()
    const cache = impersonate === undefined ? this.#own : this.#users
    const request = (): Promise<IssuedTicket> => this.#calls.run((call) => this.#request(call, spn, impersonate))
    const ticket = await cache.get(cacheKey(spn, impersonate), request)
    return { ...ticket, clockOffset: this.#time.offset }
  }

  /** Drops a ticket that its service has refused. */
  forget(spn: string, { impersonate }: TicketOptions = {}): void {
    const cache = impersonate === undefined ? this.#own : this.#users
    cache.delete(cacheKey(spn, impersonate))
  }

  /** A ticket-granting ticket to hand to a service, for unconstrained delegation (RFC 4120 2.6). */
  async forwardedTgt(): Promise<Credential> {
    this.#followFile()
    const { encoded, sessionKey, ...facts } = await this.#calls.run((call) =>
      this.#withTgt(call, (tgt) => askTgs(call, tgt, { service: tgt.service, options: KdcOption.forwarded })),
    )
    return { ...facts, ticket: encoded, key: { type: sessionKey.enctype, value: sessionKey.bytes }, addresses: [] }
  }

  /**
   * A ticket straight from the password or keytab, never cached. With `offerRc4` it has the cipher that a Windows
   * client would get, for diagnosis. Preauthentication uses RC4 only under `allowRc4`.
   */
  initialTicket(spn: string, { offerRc4 = false } = {}): Promise<IssuedTicket & { key: KeyDerivation }> {
    return this.#calls.run(async (call) => {
      const enctypes = offerRc4 ? [...AES, Enctype.rc4] : undefined
      const { ticket, derivation } = await this.#logon().logOn(call, {
        service: parseService(spn, this.#realm()),
        enctypes,
      })
      return { ...ticket, key: derivation }
    })
  }

  /** The salt and cipher with which the KDC derives the account's key, and that key's version. */
  keyInfo(): Promise<KeyInfo> {
    return this.#calls.run(async (call) => {
      const { ticket, derivation, kvno } = await this.#logon().logOn(call)
      const { client } = ticket
      const version = kvno ?? (await serviceTicket(call, ticket, client)).ticket.encrypted.kvno ?? 0
      // A read-only controller puts its own number in the upper half (MS-KILE 3.1.5.8).
      return { ...derivation, client, kvno: version & 0xffff }
    })
  }

  /** The realm to which our KDC refers a name, or undefined if it knows none. No password is sent. */
  realmOf(name: string): Promise<string | undefined> {
    return this.#calls.run(async (call) => {
      const { principal } = parseAccount(name, this.#realm())
      const { error } = await findAccount(call, { account: { principal, isAlias: false } })
      if (error?.code === KdcCode.wrongRealm) return error.clientRealm?.toUpperCase()
      return error?.code === KdcCode.unknownClient ? undefined : principal.realm
    })
  }

  /** Changes the account's own password, which may have expired. */
  changePassword(password: string): Promise<void> {
    return this.#calls.run(async (call) => {
      checkPassword(password)
      const { ticket } = await this.#logon().logOn(call, { service: parseService(PASSWORD_SERVICE, this.#realm()) })
      await sendPassword(call, { ticket, password, port: this.#passwordPort })
      const credentials = this.#credentials
      if ('password' in credentials && typeof credentials.password === 'string') credentials.password = password
    })
  }

  /** Checks the password of another account of the realm, and gives that account's SID. */
  sidByPassword(username: string, password: string): Promise<string> {
    return this.#calls.run(async (call) => {
      const realm = this.#realm()
      // This KDC is not authenticated yet, so it must not set our clock offset.
      const untrusted = { ...call, time: { ...call.time } }
      const account = parseAccount(username, realm)
      const { ticket } = await logOn(untrusted, { account }, passwordSecrets(password)[0] as LogonSecret)
      if (ticket.client.realm.toUpperCase() !== realm) {
        throw new AuthError('ERR_ACCOUNT_UNKNOWN', `${formatPrincipal(ticket.client)} is not an account of ${realm}`)
      }
      return this.#withTgt(call, (tgt) => verifiedSid(untrusted, ticket, tgt)).catch((cause: AuthError) => {
        // Our own logon may have been refused, which must not count as the user's wrong password.
        const message = `The password could not be confirmed. ${cause.message}`
        throw cause.status === 503
          ? cause
          : new AuthError('ERR_DC_UNAVAILABLE', message, { cause, remedy: cause.remedy })
      })
    })
  }

  /** Forgets every ticket, and lets a refused secret be tried again. */
  reset(): void {
    for (const cache of [this.#tgt, this.#own, this.#users]) cache.clear()
    if (!(this.#source instanceof CacheFile)) this.#source.cooldown.clear()
  }

  close(): void {
    this.#calls.close()
    this.#ownResolver?.close()
    this.reset()
  }

  async #request(call: KdcCall, spn: string, impersonate: UserName | undefined): Promise<IssuedTicket> {
    // A wrong name must not cost a logon.
    parseService(spn, '')
    if (this.#source instanceof CacheFile && impersonate === undefined) {
      const kept = this.#source.serviceTicket(call, parseService(spn, this.#realm()))
      if (kept) return kept
    }
    const ticket = await this.#withTgt(call, async (tgt) => {
      const realm = tgt.client.realm.toUpperCase()
      const service = parseService(spn, realm)
      if (impersonate === undefined) {
        const ask = (at: KdcCall): Promise<IssuedTicket> => serviceTicket(at, tgt, service)
        return this.#ownAccount ? askOtherKdcs(call, realm, [KdcCode.unknownClient], ask) : ask(call)
      }
      const sid = typeof impersonate === 'string' ? undefined : impersonate.sid
      return impersonatedTicket(call, tgt, await findUser(call, impersonate, realm), service, sid)
    })
    const { enctype } = ticket.ticket.encrypted
    if (call.enctypes.includes(enctype)) return ticket
    const service = formatPrincipal(ticket.service)
    throw new AuthError('ERR_KDC_NO_CIPHER', `The KDC encrypts tickets for ${service} with ${enctypeName(enctype)}`)
  }

  async #withTgt<T>(call: KdcCall, use: (tgt: IssuedTicket) => Promise<T>): Promise<T> {
    const source = this.#source
    if (source instanceof CacheFile) return use(source.ticket(call, ticketGrantingService(this.#realm())))
    const current = async (): Promise<IssuedTicket> => this.#tgt.get('', async () => (await source.logOn(call)).ticket)
    const tgt = await current()
    try {
      return await use(tgt)
    } catch (error) {
      if (!STALE_TGT.includes(kdcCodeOf(error))) throw error
      if ((await current()) === tgt) this.#tgt.delete('')
      return use(await current())
    }
  }

  /** After `kinit` or `kdestroy`, the tickets that we hold may be another user's. */
  #followFile(): void {
    if (!(this.#source instanceof CacheFile)) return
    const content = this.#source.content()
    if (content === this.#file) return
    this.reset()
    this.#file = content
    this.#time.offset = content.clockOffset
  }

  #realm(): string {
    const source = this.#source
    return (source instanceof CacheFile ? source.content().owner : source.account.principal).realm.toUpperCase()
  }

  #logon(): AccountLogon {
    if (this.#source instanceof CacheFile)
      throw configError('This takes a password or a keytab, not a credential cache')
    return this.#source
  }
}

/** Letter case is kept: to some KDCs, `Alice` is not `alice`. */
function cacheKey(spn: string, user: UserName | undefined): string {
  if (user === undefined) return spn
  if (typeof user !== 'object' || user === null) return JSON.stringify([spn, requiredText('impersonate', user)])
  requiredText('impersonate.name', user.name)
  return JSON.stringify([spn, user.name, user.realm, user.sid])
}
