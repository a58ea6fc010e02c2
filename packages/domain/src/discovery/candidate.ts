import { parseHostPort } from '@integrated-auth/protocols/addresses'
import type { PingReply } from '@integrated-auth/protocols/ldap-ping'
import { type PingOptions, type PingOutcome, ping } from './ping.ts'

const REST = 30_000
/** On any other port is a relay, whose host a ping would say nothing about. */
const CONTROLLER_PORTS: readonly number[] = [88, 389, 636, 3268, 3269]

/** One server that may be a controller, and what is known of it. */
export class Candidate {
  /** As listed, or as DNS names it. */
  readonly server: string
  readonly host: string
  /** That of its SRV record, or its place in the list. */
  priority = 0
  /** DNS names it for our site. */
  local = false
  state: PingOutcome['state'] = 'refused'
  /** The last one. It outlives an outage, since names stay. */
  reply: PingReply | undefined
  /** The last ping, which may be under way. */
  pinged: Promise<void> | undefined
  readonly #isRelay: boolean
  #restsUntil = 0

  constructor(server: string) {
    const { host, port } = parseHostPort(server) ?? { host: server }
    this.server = server
    this.host = host
    this.#isRelay = port !== undefined && !CONTROLLER_PORTS.includes(port)
  }

  /** When its rest ends, or zero. */
  get rest(): number {
    return performance.now() < this.#restsUntil ? this.#restsUntil : 0
  }

  startRest(): void {
    this.#restsUntil = performance.now() + REST
  }

  ping(options: PingOptions): Promise<void> {
    const outcome = this.#isRelay ? Promise.resolve({ state: 'refused' } as const) : ping(this.host, options)
    const pinged: Promise<void> = outcome.then((result) => {
      if (result.state === 'answered') this.reply = result.reply
      // An earlier ping that runs out must not undo a later one.
      if (result.state !== 'silent' || this.pinged === pinged) this.state = result.state
    })
    this.pinged = pinged
    return pinged
  }
}
