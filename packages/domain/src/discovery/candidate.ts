import { parseHostPort } from '@integrated-auth/protocols/addresses'
import type { PingReply } from '@integrated-auth/protocols/ldap-ping'
import { type PingOptions, type PingOutcome, ping } from './ping.ts'

const COOLDOWN_MS = 30_000
/** A server on any other port is a relay, and pinging its host would say nothing about the controller. */
const CONTROLLER_PORTS: readonly number[] = [88, 389, 636, 3268, 3269]

/** One server that may be a controller, and what is known of it. */
export class Candidate {
  /** As listed, or as DNS names it. */
  readonly server: string
  readonly host: string
  /** The priority of its SRV record, or its index in the list. */
  priority = 0
  /** DNS names it for our site. */
  local = false
  state: PingOutcome['state'] = 'refused'
  /** Its last reply. It is kept through an outage, since the names in it do not change. */
  reply: PingReply | undefined
  /** The last ping, which may be under way. */
  pinged: Promise<void> | undefined
  readonly #isRelay: boolean
  #cooldownEnd = 0

  constructor(server: string) {
    const { host, port } = parseHostPort(server) ?? { host: server }
    this.server = server
    this.host = host
    this.#isRelay = port !== undefined && !CONTROLLER_PORTS.includes(port)
  }

  /** When its cooldown ends, or zero if it has none. */
  get cooldownUntil(): number {
    return performance.now() < this.#cooldownEnd ? this.#cooldownEnd : 0
  }

  startCooldown(): void {
    this.#cooldownEnd = performance.now() + COOLDOWN_MS
  }

  ping(options: PingOptions): Promise<void> {
    const outcome = this.#isRelay ? Promise.resolve({ state: 'refused' } as const) : ping(this.host, options)
    const pinged: Promise<void> = outcome.then((result) => {
      if (result.state === 'answered') this.reply = result.reply
      // An earlier ping that times out must not overwrite the result of a later one.
      if (result.state !== 'silent' || this.pinged === pinged) this.state = result.state
    })
    this.pinged = pinged
    return pinged
  }
}
