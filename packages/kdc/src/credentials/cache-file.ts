import { readFileSync, type Stats, statSync } from 'node:fs'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import {
  type CredentialCache,
  decodeCredentialCache,
  decodeTicket,
  formatPrincipal,
  type Principal,
  TicketFlag,
} from '@integrated-auth/protocols/kerberos'
import { createKey, enctypeName } from '@integrated-auth/protocols/kerberos-crypto'
import type { KdcCall } from '../exchange/call.ts'
import type { IssuedTicket } from '../exchange/check-reply.ts'
import { sameName } from '../names.ts'

const MAX_BYTES = 16 * 1024 * 1024

/** A FILE credential cache, which is only read. */
export class CacheFile {
  readonly #name: string
  readonly #isDefault: boolean
  #read: { version: string; content: CredentialCache } | undefined

  constructor(path: string | true) {
    const named = path === true ? process.env.KRB5CCNAME?.trim() : path
    this.#isDefault = !named
    this.#name = (named || `/tmp/krb5cc_${process.getuid?.()}`).replace(/^FILE:/, '')
  }

  /** The same object for as long as the file stays the same. */
  content(): CredentialCache {
    try {
      const stats = this.#stat()
      const version = `${stats.ino} ${stats.size} ${stats.ctimeMs}`
      if (this.#read?.version !== version)
        this.#read = { version, content: decodeCredentialCache(readFileSync(this.#name)) }
      return this.#read.content
    } catch (cause) {
      if (cause instanceof AuthError && cause.code === 'ERR_CLIENT_NO_TICKET') throw cause
      throw this.#error(`cannot be read: ${messageOf(cause)}`)
    }
  }

  /** The owner's longest-lasting ticket for the service. */
  ticket(call: KdcCall, service: Principal): IssuedTicket {
    const { owner, credentials } = this.content()
    const [found] = credentials
      .filter(
        (one) => sameName(one.client, owner) && sameName(one.service, service) && !(one.flags & TicketFlag.invalid),
      )
      .sort((a, b) => b.endTime - a.endTime)
    if (found === undefined) throw this.#error(`has no ticket for ${formatPrincipal(service)}`)
    const { key, client, flags, authTime = 0, startTime = authTime, endTime, ticket: encoded } = found
    const clockOffset = call.time.offset
    if (endTime <= call.time.clock() + clockOffset) {
      throw this.#error(`has a ticket of ${formatPrincipal(owner)} that ended at ${new Date(endTime).toISOString()}`)
    }
    if (!call.enctypes.includes(key.type)) {
      throw new AuthError('ERR_KDC_NO_CIPHER', `The ticket in ${this.#name} has a key of type ${enctypeName(key.type)}`)
    }
    try {
      const usable = { ticket: decodeTicket(encoded), sessionKey: createKey(key.type, key.value) }
      return { ...usable, encoded, client, service: found.service, flags, authTime, startTime, endTime, clockOffset }
    } catch (cause) {
      throw this.#error(`is damaged: ${messageOf(cause)}`)
    }
  }

  /** Undefined unless the file has a usable one, which spares finding a KDC. */
  serviceTicket(call: KdcCall, service: Principal): IssuedTicket | undefined {
    try {
      return this.ticket(call, service)
    } catch {
      return undefined
    }
  }

  #stat(): Stats {
    if (/^[A-Z]{2,}:/.test(this.#name)) {
      const remedy = 'Set KRB5CCNAME=FILE:/some/path and run `kinit` again, or install the `kerberos` package.'
      throw this.#error('is not a file', remedy)
    }
    const stats = statSync(this.#name, { throwIfNoEntry: false })
    if (stats === undefined) throw this.#error('does not exist')
    if (!stats.isFile() || stats.size > MAX_BYTES) throw this.#error('is not a regular file, or is too large')
    // Anyone can make a file of that name in /tmp.
    if (this.#isDefault && stats.uid !== process.getuid?.()) throw this.#error('belongs to another user')
    return stats
  }

  #error(problem: string, remedy = 'Run `kinit`, or pass a password or a keytab.'): AuthError {
    return new AuthError('ERR_CLIENT_NO_TICKET', `The credential cache ${this.#name} ${problem}`, { remedy })
  }
}
