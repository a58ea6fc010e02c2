import { AuthError } from '@integrated-auth/protocols/errors'
import { Connection } from './connection.ts'
import type { FetchSettings } from './options.ts'

const MAX_IDLE = 64

/** Lends each request a connection of its own, because servers tie the legs of NTLM to one socket. */
export class ConnectionPool {
  readonly #settings: FetchSettings
  readonly #inUse = new Map<Connection, string>()
  #idle: { key: string; connection: Connection }[] = []
  #closed = false

  constructor(settings: FetchSettings) {
    this.#settings = settings
  }

  /** A server may tie a sign-in to the socket, so users never share sockets, nor do anonymous requests use theirs. */
  acquire(url: URL, user: string | undefined): Connection {
    if (this.#closed) throw new AuthError('ERR_CONFIG', 'This fetch was closed. Create another with createFetch()')
    const key = `${url.origin} ${user}`
    const at = this.#idle.findLastIndex((idle) => idle.key === key)
    const connection =
      (at < 0 ? undefined : this.#idle.splice(at, 1)[0]?.connection) ?? new Connection(url, this.#settings)
    this.#inUse.set(connection, key)
    return connection
  }

  release(connection: Connection): void {
    const key = this.#inUse.get(connection)
    if (key === undefined) return
    this.#inUse.delete(connection)
    this.#idle.push({ key, connection })
    if (this.#idle.length > MAX_IDLE) void this.#idle.shift()?.connection.client.destroy()
  }

  destroy(connection: Connection): void {
    if (this.#inUse.delete(connection)) void connection.client.destroy()
  }

  async close(): Promise<void> {
    const all = [...this.#inUse.keys(), ...this.#idle.map(({ connection }) => connection)]
    this.#closed = true
    this.#inUse.clear()
    this.#idle = []
    await Promise.all(all.map(({ client }) => client.destroy()))
  }
}
