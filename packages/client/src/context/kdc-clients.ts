import { createHash } from 'node:crypto'
import { loadKeytab, usableKeys } from '@integrated-auth/core/keytab'
import { KdcClient, type KdcCredentials, type KdcServers } from '@integrated-auth/kdc'
import { requiredText } from '@integrated-auth/protocols/options'
import { passwordText } from '@integrated-auth/protocols/text'
import { LRUCache } from 'lru-cache'

/** Where tickets come from, when they do not come from the system's library. */
export interface TicketOptions {
  /** The account's keys, in place of a password: a path, the file's bytes, or base64. */
  keytab?: string | Uint8Array
  /** The DNS name of the account's domain. Default: that of the user name or the keytab. */
  realm?: string
  /** Domain controllers, as `host` or `host:port`, or such lists by realm. Default: those that DNS names. */
  servers?: KdcServers
  /** Addresses of the name servers to ask for them. Default: the system's. */
  dnsServers?: readonly string[]
  /** Admits the broken RC4 cipher. Default: false. */
  allowRc4?: boolean
}

export const TICKET_OPTIONS = ['keytab', 'realm', 'servers', 'dnsServers', 'allowRc4'] as const

type TicketLogin = TicketOptions & { username?: string; password?: string | Uint8Array }

/** Contexts and per-user fetches are short-lived. Sharing a client keeps its tickets, and its memory of a refused password. */
const shared = new LRUCache<string, KdcClient>({ max: 100 })

/** With `share`, everyone who gives the same options gets the same client, and nobody may close it. */
export function kdcClientFor(options: TicketLogin, share: boolean): KdcClient {
  const { realm, servers, dnsServers, allowRc4 } = options
  const address = { realm, servers, dnsServers, allowRc4 }
  const { credentials, secret } = credentialsOf(options)
  if (!share) return new KdcClient({ credentials, ...address })
  const key = createHash('sha256')
    .update(JSON.stringify([options.username, secret, address]))
    .digest('base64')
  const client = shared.get(key) ?? new KdcClient({ credentials, ...address })
  shared.set(key, client)
  return client
}

function credentialsOf(options: TicketLogin): { credentials: KdcCredentials; secret: unknown } {
  if ('keytab' in options) {
    const { entries, file } = loadKeytab(options.keytab as string)
    // A keytab file is read again for each logon, so that a new key is picked up.
    const keytab = (): ReturnType<typeof usableKeys> => usableKeys(file ? loadKeytab(file.path).entries : entries)
    const keys = entries.map(({ realm, components, key }) => [realm, components, key.toString('base64')])
    return { credentials: { username: options.username, keytab }, secret: { path: file?.path, keys } }
  }
  if (options.password === undefined) return { credentials: { cache: true }, secret: { cache: process.env.KRB5CCNAME } }
  const password = passwordText('password', options.password)
  return { credentials: { username: requiredText('username', options.username), password }, secret: password }
}
