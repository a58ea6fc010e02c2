import { connect, type LookupFunction, type Socket } from 'node:net'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { Association, faultOf, PduSplitter, type RpcSecurity } from '@integrated-auth/protocols/rpc'
import { closedError, type Deadline } from '../failover/index.ts'

export interface Endpoint {
  host: string
  port: number
  lookup: LookupFunction
  syntax: Buffer
  security?: RpcSecurity
  /** Closes the connection when aborted. */
  signal: AbortSignal
}

interface PendingCall {
  receive(pdu: Buffer): void
  reject(error: unknown): void
}

/** Short enough that a firewall keeps an idle connection in its table. */
const KEEP_ALIVE = 30_000

/** One bound RPC connection over TCP, for one call at a time. */
export class RpcConnection {
  /** Called once, when the connection ends for any reason. */
  onClose: (() => void) | undefined
  readonly #name: string
  readonly #socket: Socket
  readonly #association: Association
  readonly #splitter = new PduSplitter()
  #exchange: PendingCall | undefined
  #failure: unknown

  static async open(endpoint: Endpoint, deadline: Deadline): Promise<RpcConnection> {
    if (endpoint.signal.aborted) throw closedError()
    const connection = new RpcConnection(endpoint)
    const association = connection.#association
    try {
      await connection.#send(association.bind(), deadline, (pdu) => {
        association.acceptBind(pdu)
        return pdu
      })
      return connection
    } catch (error) {
      connection.close()
      throw error
    }
  }

  private constructor({ host, port, lookup, syntax, security, signal }: Endpoint) {
    this.#name = `${host} port ${port}`
    this.#association = new Association(syntax, security)
    const abort = (): void => this.close()
    signal.addEventListener('abort', abort)
    // The timer of a call keeps the process alive; an idle connection must not.
    this.#socket = connect({ host, port, lookup, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE })
      .unref()
      .on('data', (chunk: Buffer) => this.#read(chunk))
      .on('error', (error: NodeJS.ErrnoException) => this.#lost(`failed: ${error.code ?? messageOf(error)}`, error))
      .on('end', () => this.#lost('was closed by the server'))
      .on('close', () => signal.removeEventListener('abort', abort))
  }

  get closed(): boolean {
    return this.#failure !== undefined
  }

  /** Any failure closes the connection, but for an RPC fault, after which the caller decides. */
  async call<T>(opnum: number, stub: Buffer, decode: (reply: Buffer) => T, deadline: Deadline): Promise<T> {
    const association = this.#association
    return this.#send(association.request(opnum, stub), deadline, (pdu) => {
      const reply = association.receive(pdu)
      return reply && { value: decode(reply) }
    }).then(({ value }) => value)
  }

  close(): void {
    if (!this.closed) this.#fail(closedError())
  }

  #send<T>(bytes: Buffer, deadline: Deadline, receive: (pdu: Buffer) => T | undefined): Promise<T> {
    if (this.closed) return Promise.reject(this.#failure)
    const answered = new Promise<T>((resolve, reject) => {
      this.#exchange = {
        receive: (pdu) => {
          const result = receive(pdu)
          if (result === undefined) return
          this.#exchange = undefined
          resolve(result)
        },
        reject: (error) => {
          this.#exchange = undefined
          reject(error)
        },
      }
    })
    this.#socket.write(bytes)
    return withTimeLimit(answered, { timeout: deadline.remaining }, () => {
      this.#fail(deadline.error(this.#name))
      return answered
    })
  }

  #read(chunk: Buffer): void {
    try {
      for (const pdu of this.#splitter.push(chunk)) {
        if (this.#exchange === undefined) this.#lost('carried a packet that answers no call')
        else this.#exchange.receive(pdu)
      }
    } catch (cause) {
      if (faultOf(cause) !== undefined) this.#exchange?.reject(cause)
      else if (cause instanceof AuthError && cause.status === 503) this.#fail(cause)
      // The codecs blame malformed bytes on an HTTP client, but these came from the server.
      else this.#fail(new AuthError('ERR_NETLOGON_PROTOCOL', `${this.#name}: ${messageOf(cause)}`, { cause }))
    }
  }

  #lost(how: string, cause?: unknown): void {
    this.#fail(new AuthError('ERR_DC_UNAVAILABLE', `The connection to ${this.#name} ${how}`, { cause }))
  }

  #fail(error: unknown): void {
    if (this.closed) return
    this.#failure = error
    this.#socket.destroy()
    this.#exchange?.reject(error)
    this.onClose?.()
  }
}
