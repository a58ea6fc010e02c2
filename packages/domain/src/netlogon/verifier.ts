import type {
  HealthCheck,
  NtlmResponse,
  NtlmResponseVerifier,
  NtlmTarget,
  NtlmVerdict,
} from '@integrated-auth/core/contracts'
import { AuthError } from '@integrated-auth/protocols/errors'
import { checkServers, closedError, Deadline, errorFields, Failover } from '../failover/index.ts'
import { foreignDomain, PasswordChecks } from '../password-checks.ts'
import { Controller } from './controller.ts'
import { logonResult } from './logon-result.ts'
import { domainOf, guessDomain, type NetlogonSettings } from './options.ts'
import { checkResponse } from './response.ts'

const NAME_WAIT = 2000
const AV_NETBIOS_DOMAIN = 2

export class NetlogonVerifier implements NtlmResponseVerifier {
  readonly #settings: NetlogonSettings
  readonly #failover: Failover
  readonly #checks: PasswordChecks
  readonly #controllers = new Map<string, Controller>()
  #closed = false

  constructor(settings: NetlogonSettings) {
    this.#settings = settings
    this.#checks = new PasswordChecks(settings.timeout, settings.maxConnections, 'ERR_NETLOGON_BUSY')
    this.#failover = new Failover({ ...settings, probe: (server) => this.#controller(server).connect(), isServerFault })
  }

  get target(): NtlmTarget {
    const { computer, realm, locator } = this.#settings
    const dnsDomain = realm.toLowerCase()
    const dnsComputer = `${computer.toLowerCase()}.${dnsDomain}`
    return { domain: domainOf(this.#settings), computer, dnsDomain, dnsComputer, ...(locator.samba && { samba: true }) }
  }

  async start(): Promise<void> {
    const { domain, log } = this.#settings
    const connecting = this.#failover
      .run((server, deadline) => deadline.race(this.#controller(server).connect(), server))
      .catch((error: unknown) => {
        if (!this.#closed) log.warn(errorFields(error), 'Netlogon is not ready; NTLM sign-ins get 503 until it is')
      })
    // The first challenge should carry the domain's name.
    if (domain === undefined) await new Deadline(NAME_WAIT).race(connecting, 'Netlogon').catch(() => undefined)
  }

  async verify(response: NtlmResponse): Promise<NtlmVerdict> {
    checkResponse(response)
    const foreign = foreignDomain(response, this.#settings, this.#settings.domain)
    const reply = await this.#checks.run(foreign, () =>
      this.#failover.run((server, deadline) => this.#controller(server).logon(response, foreign, deadline)),
    )
    if (this.#echoesWrongGuess(response)) {
      throw new AuthError('ERR_DC_UNAVAILABLE', 'The NTLM challenge was made before any domain controller had answered')
    }
    return logonResult(reply, this.#settings)
  }

  check(): Promise<HealthCheck[]> {
    const servers = this.#closed ? Promise.reject(closedError()) : this.#settings.locator.serversToCheck()
    return checkServers('netlogon', this.#settings.locator, servers, async (server) => {
      await this.#controller(server).check()
      return { detail: `Sealed AES channel as ${this.#settings.computer}$` }
    })
  }

  /** Not named `close`, which an app would call: several apps may share this verifier. */
  disconnect(): void {
    this.#closed = true
    this.#failover.close()
    for (const controller of this.#controllers.values()) controller.close()
    this.#controllers.clear()
  }

  /**
   * Whether the response answers a challenge that held a wrong guess at the domain's NetBIOS name. A controller refuses
   * that like a wrong password. A success is discarded too, or a client could insert the guess to try passwords
   * unthrottled.
   */
  #echoesWrongGuess({ ntResponse }: NtlmResponse): boolean {
    if (this.#settings.domain !== undefined) return false
    const guess = guessDomain(this.#settings.realm)
    if (domainOf(this.#settings) === guess) return false
    const name = Buffer.from(guess, 'utf16le')
    return ntResponse.includes(Buffer.concat([Uint8Array.of(AV_NETBIOS_DOMAIN, 0, name.length, 0), name]))
  }

  #controller(server: string): Controller {
    if (this.#closed) throw closedError()
    const controller = this.#controllers.get(server) ?? new Controller(server, this.#settings)
    this.#controllers.set(server, controller)
    return controller
  }
}

/** A client can cause a flood or name a slow domain, so neither may count against the server. */
function isServerFault(error: unknown): boolean {
  if (!(error instanceof AuthError)) return true
  return error.status === 503 && error.code !== 'ERR_NETLOGON_BUSY' && error.code !== 'ERR_NETLOGON_TRUST'
}
