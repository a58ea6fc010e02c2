import { isIP } from 'node:net'
import type { KdcClient } from '@integrated-auth/kdc'
import { KerberosContext } from '@integrated-auth/kdc/context'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { MessageProtection } from '@integrated-auth/protocols/gss'
import { serverFault } from './bind-refusal.ts'
import { hostNameRequest, type LdapRequest, type LdapResult, ResultCode, saslBindRequest } from './exchange.ts'
import { MAX_BUFFER, WRAP_OVERHEAD } from './sealed-stream.ts'

export interface BindTarget {
  server: string
  realm: string
  /** The host, when the configuration names it. */
  listedHost: string | undefined
  send(request: LdapRequest): Promise<LdapResult>
}

export interface SecurityLayer {
  protection: MessageProtection
  peerBuffer: number
}

/** RFC 4752 3.3: the bit of the layer that encrypts. */
const CONFIDENTIALITY = 4

/** The GSSAPI mechanism of RFC 4752 3.1, in which the server proves itself and both sides agree to seal. */
export async function kerberosBind(peer: BindTarget, kdc: KdcClient): Promise<SecurityLayer> {
  const { server } = peer
  const service = await serviceOf(peer, kdc)
  const context = new KerberosContext(await kdc.ticket(service))

  async function step(token: Buffer, expected: number): Promise<Buffer> {
    const result = await peer.send(saslBindRequest('GSSAPI', token))
    if (result.code === expected) return result.token ?? Buffer.alloc(0)
    if (result.code === ResultCode.SUCCESS) throw unsealable(server, 'it ended the bind before sealing was agreed')
    throw serverFault(server, result)
  }

  try {
    const reply = await step(context.token, ResultCode.SASL_BIND_IN_PROGRESS)
    checked(server, () => context.verify(reply))
  } catch (error) {
    // The controller may have changed its key. It says so in the result code, or in a KRB-ERROR in place of its AP-REP.
    if (error instanceof AuthError) kdc.forget(service)
    throw error
  }
  const { protection } = context
  const wrapped = await step(Buffer.alloc(0), ResultCode.SASL_BIND_IN_PROGRESS)
  const offer = checked(server, () => protection.unwrap(wrapped).message)
  if (offer.length !== 4 || !(offer.readUInt8() & CONFIDENTIALITY))
    throw unsealable(server, 'it does not offer sealing')
  const peerBuffer = offer.readUIntBE(1, 3)
  if (peerBuffer < 2 * WRAP_OVERHEAD) throw unsealable(server, `it takes only ${peerBuffer} bytes at a time`)
  const choice = Buffer.of(CONFIDENTIALITY, 0, 0, 0)
  choice.writeUIntBE(MAX_BUFFER, 1, 3)
  await step(protection.wrap(choice, false), ResultCode.SUCCESS)
  return { protection, peerBuffer }
}

/**
 * What DNS or the server itself says may be forged, and any member computer can give itself `ldap/its.name`. Only a
 * controller gets the name that ends in the domain (MS-ADTS 3.1.1.5.3.1.1.4), so that is the one to ask for.
 */
async function serviceOf({ server, realm, listedHost, send }: BindTarget, kdc: KdcClient): Promise<string> {
  const exists = (service: string): Promise<boolean> =>
    kdc.ticket(service).then(
      () => true,
      (error) => (error?.code === 'ERR_KDC_UNKNOWN_SERVICE' ? false : Promise.reject(error)),
    )
  const nameOf = (host: string): string => `ldap/${host}/${realm.toLowerCase()}@${realm}`
  if (listedHost !== undefined && !isIP(listedHost) && (await exists(nameOf(listedHost)))) return nameOf(listedHost)
  const host = (await send(hostNameRequest)).token?.toString().toLowerCase() ?? ''
  if (!/^[\w.-]{1,255}$/.test(host)) throw unsealable(server, 'it gives no host name, as a domain controller would')
  const service = nameOf(host)
  if (await exists(service)) return service
  throw unsealable(server, `the domain does not know ${service}`)
}

function checked<T>(server: string, read: () => T): T {
  try {
    return read()
  } catch (cause) {
    throw unsealable(server, messageOf(cause), cause)
  }
}

function unsealable(server: string, reason: string, cause?: unknown): AuthError {
  return new AuthError('ERR_LDAP_SEALING', `LDAP to ${server} cannot be sealed: ${reason}`, { cause })
}
