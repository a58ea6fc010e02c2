import type { LookupFunction } from 'node:net'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { type ChannelNames, NETLOGON, NetlogonSecurity } from '@integrated-auth/protocols/netlogon'
import {
  decodeMapReply,
  ENDPOINT_MAPPER,
  ENDPOINT_MAPPER_PORT,
  EPT_MAP,
  encodeMapRequest,
  faultOf,
} from '@integrated-auth/protocols/rpc'
import type { Deadline } from '../failover/index.ts'
import { RpcConnection } from './connection.ts'
import { confirmFlags, negotiate, type RpcCall } from './negotiation.ts'

export interface ChannelRequest {
  host: string
  port: number
  lookup: LookupFunction
  names: ChannelNames & { domain: string; realm: string }
  ntHash: Buffer
  /** Another RPC interface to use the channel for. */
  syntax?: Buffer | undefined
  signal: AbortSignal
  /** Is told how long each call took. */
  onRoundTrip(milliseconds: number): void
}

/**
 * Opens a sealed Netlogon connection with a session key of its own. Sequence numbers start at zero on every
 * connection, so under a shared key a reply could be replayed from one connection into another.
 */
export async function openSecureChannel(request: ChannelRequest, deadline: Deadline): Promise<RpcConnection> {
  const { host, port, lookup, names, ntHash, signal, syntax } = request
  const endpoint = { host, port, lookup, syntax: NETLOGON, signal }
  const caller =
    (connection: RpcConnection): RpcCall =>
    async (opnum, stub, decode) => {
      const start = performance.now()
      const reply = await connection.call(opnum, stub, decode, deadline)
      request.onRoundTrip(performance.now() - start)
      return reply
    }
  const plain = await RpcConnection.open(endpoint, deadline)
  const session = await negotiate(caller(plain), names, ntHash).finally(() => plain.close())
  let sealed: RpcConnection | undefined
  try {
    sealed = await RpcConnection.open({ ...endpoint, security: new NetlogonSecurity(session.key, names) }, deadline)
    await confirmFlags(caller(sealed), names, session)
    if (syntax === undefined) return sealed
    // Only one reply was sealed with this key, and it would not decode as a reply of the other interface.
    sealed.close()
    const other = { ...endpoint, syntax, port: await findPort(host, deadline, signal, lookup, syntax) }
    return await RpcConnection.open({ ...other, security: new NetlogonSecurity(session.key, names) }, deadline)
  } catch (cause) {
    sealed?.close()
    if (faultOf(cause) === undefined) throw cause
    throw new AuthError('ERR_NETLOGON_CHANNEL', `${host} refused the sealed connection. ${messageOf(cause)}`, { cause })
  }
}

/** Asked each time, because the port can change when the server restarts. */
export async function findPort(
  host: string,
  deadline: Deadline,
  signal: AbortSignal,
  lookup: LookupFunction,
  syntax: Buffer = NETLOGON,
): Promise<number> {
  const mapper = await RpcConnection.open(
    { host, port: ENDPOINT_MAPPER_PORT, lookup, syntax: ENDPOINT_MAPPER, signal },
    deadline,
  )
  try {
    const port = await mapper.call(EPT_MAP, encodeMapRequest(syntax), decodeMapReply, deadline)
    if (port === undefined) throw new AuthError('ERR_DC_UNAVAILABLE', `${host} does not offer Netlogon over TCP`)
    return port
  } finally {
    mapper.close()
  }
}
