import { randomUUID } from 'node:crypto'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { LdapConnection } from './connection.ts'

/** The connections on which a controller has issued a challenge and waits for the answer. */
export class OpenExchanges {
  readonly #max: number
  readonly #lifetime: number
  /** Oldest first. */
  readonly #waiting = new Map<string, { connection: LdapConnection; timer: NodeJS.Timeout }>()
  #working = 0

  constructor(max: number, lifetime: number) {
    this.#max = max
    this.#lifetime = lifetime
  }

  /** When full, the oldest is closed: a real client answers at once, and abandoned handshakes must not block it. */
  async open<T extends { connection: LdapConnection }>(begin: () => Promise<T>): Promise<T & { handle: string }> {
    if (this.#waiting.size + this.#working >= this.#max) {
      const [oldest] = this.#waiting.keys()
      if (oldest === undefined) {
        throw new AuthError('ERR_VERIFIER_BUSY', `All ${this.#max} LDAP exchanges (maxExchanges) are at work`)
      }
      this.#take(oldest)?.close()
    }
    this.#working++
    try {
      const begun = await begin()
      const handle = randomUUID()
      const timer = setTimeout(() => this.#take(handle)?.close(), this.#lifetime).unref()
      this.#waiting.set(handle, { connection: begun.connection, timer })
      return { ...begun, handle }
    } finally {
      this.#working--
    }
  }

  /** Each exchange takes one answer, right or wrong. */
  async finish<T>(handle: string, work: (connection: LdapConnection) => Promise<T>): Promise<T> {
    const connection = this.#take(handle)
    this.#working++
    try {
      if (connection && !connection.closed) return await work(connection)
      throw new AuthError('ERR_HANDSHAKE_UNKNOWN', 'This process holds no open LDAP exchange for the challenge', {
        remedy: 'It expired, was used or began in another process. ldapPassThrough() needs both legs in one process.',
      })
    } finally {
      this.#working--
      connection?.close()
    }
  }

  close(): void {
    for (const handle of this.#waiting.keys()) this.#take(handle)?.close()
  }

  #take(handle: string): LdapConnection | undefined {
    const waiting = this.#waiting.get(handle)
    this.#waiting.delete(handle)
    clearTimeout(waiting?.timer)
    return waiting?.connection
  }
}
