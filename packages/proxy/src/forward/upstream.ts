import { type AgentOptions, type ClientRequest, Agent as HttpAgent, request } from 'node:http'
import { Agent as HttpsAgent } from 'node:https'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { urlToHttpOptions } from 'node:url'
import { type DnsError, type DnsLogger, HostResolver } from '@integrated-auth/protocols/dns'

type Done = (error?: Error | null) => void

/** Node's types leave out the documented result of `keepSocketAlive`. */
type Agent = HttpAgent & {
  keepSocketAlive(socket: Duplex): boolean
}

const CONNECT_TIMEOUT = 10_000
/** Only an idle connection times out, and sooner than most servers would close it under a request of ours. */
const POOL: AgentOptions = { keepAlive: true, keepAliveMsecs: 60_000, timeout: 4000, noDelay: true }
const MAX_HEADER_SIZE = 80 * 1024

/** Each new connection asks DNS, whatever the record's lifetime: Docker's say ten minutes, and containers move sooner. */
export function upstreamResolver(log: DnsLogger | undefined): HostResolver {
  return new HostResolver({ log, maxAge: 0, maxWaitMs: 1000 })
}

/** The connections to the upstream. There is no cap on their number, since each feed holds one. */
export class Upstream {
  readonly url: URL
  readonly #host: string | null | undefined
  readonly #port: number
  readonly #protocol: string
  readonly #agent: Agent
  readonly #resolver: HostResolver
  readonly #notReusable = new WeakSet<object>()

  constructor(url: URL, resolver: HostResolver) {
    const secure = url.protocol === 'https:'
    this.url = url
    this.#protocol = url.protocol
    this.#host = urlToHttpOptions(url).hostname
    this.#port = Number(url.port) || (secure ? 443 : 80)
    this.#resolver = resolver
    const options = { ...POOL, lookup: resolver.lookup }
    const agent = (secure ? new HttpsAgent(options) : new HttpAgent(options)) as Agent
    const { createConnection, keepSocketAlive } = agent
    agent.createConnection = (...args) => this.#prepare(createConnection.apply(agent, args) as Socket, secure)
    agent.keepSocketAlive = (socket) => !this.#notReusable.has(socket) && keepSocketAlive.call(agent, socket)
    this.#agent = agent
  }

  /** `headers` holds names and values in turn. Node adds no Host to such a list, and takes no TLS name from it. */
  request(method: string | undefined, path: string | undefined, headers: string[]): ClientRequest {
    return request({
      agent: this.#agent,
      protocol: this.#protocol,
      host: this.#host,
      port: this.#port,
      method,
      path,
      headers,
      maxHeaderSize: MAX_HEADER_SIZE,
      insecureHTTPParser: false,
    })
  }

  /** Defined while its name has no address. */
  get dnsFault(): DnsError | undefined {
    return this.#resolver.fault(this.#host ?? '')
  }

  /** The connection is closed after its current request. */
  preventReuse(socket: object): void {
    this.#notReusable.add(socket)
  }

  close(): void {
    this.#agent.destroy()
    this.#resolver.close()
  }

  #prepare(socket: Socket, secure: boolean): Socket {
    const timer = setTimeout(() => socket.destroy(new Error(`no connection in ${CONNECT_TIMEOUT} ms`)), CONNECT_TIMEOUT)
    socket.once(secure ? 'secureConnect' : 'connect', () => {
      clearTimeout(timer)
      this.#readPastWriteErrors(socket)
    })
    // Between two requests there is a moment when Node has no listener on it, and a reset would end the process.
    return socket.on('error', () => undefined).once('close', () => clearTimeout(timer))
  }

  /**
   * A server that refuses an upload responds and closes, so our next write fails. Node would then destroy the socket
   * with the response still unread. We ignore the write error: reading reports it too, after the response.
   */
  #readPastWriteErrors(socket: Socket): void {
    const { _write, _writev } = socket
    const ignoreError =
      (done: Done): Done =>
      (error) => {
        if (error) this.preventReuse(socket)
        done()
      }
    socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, ignoreError(done))
    socket._writev = (chunks, done) => _writev?.call(socket, chunks, ignoreError(done))
  }
}
