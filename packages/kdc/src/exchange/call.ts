import { randomInt } from 'node:crypto'
import { decodeKdcReply, type KdcReply, type KdcRequestBody, type Principal } from '@integrated-auth/protocols/kerberos'
import { Enctype } from '@integrated-auth/protocols/kerberos-crypto'
import { type KdcMessage, type KdcRoute, send } from '../transport/send.ts'
import { explainKerberosError, KdcCode } from './errors.ts'

/** What the exchanges of one call share. */
export interface KdcCall extends KdcRoute {
  /** The ciphers that may be used, the best first. */
  enctypes: readonly number[]
  /** Shared by all calls of one client. The KDC's time is `clock() + offset`. */
  time: { clock(): number; offset: number }
}

export const AES: readonly number[] = [
  Enctype.aes256Sha1,
  Enctype.aes256Sha384,
  Enctype.aes128Sha1,
  Enctype.aes128Sha256,
]

/** What Windows sends to mean "as long as you allow". It holds however wrong this host's clock is. */
const WINDOWS_END: number = Date.UTC(2037, 8, 13, 2, 48, 5)
const MONTH = 30 * 86_400_000

export function requestBody(call: KdcCall, service: Principal, options: number): KdcRequestBody {
  const till = Math.max(WINDOWS_END, call.time.clock() + call.time.offset + MONTH)
  return { options, service, till, nonce: randomInt(2 ** 31), enctypes: call.enctypes }
}

export function askKdc(
  route: KdcRoute,
  kind: 'AS' | 'TGS',
  request: Omit<KdcMessage<KdcReply>, 'read'>,
): Promise<KdcReply & { server: string }> {
  function read(answer: Buffer): KdcReply {
    const reply = decodeKdcReply(kind, answer)
    if (reply.error?.code === KdcCode.unavailable) throw new Error(explainKerberosError(KdcCode.unavailable))
    return reply
  }
  return send(route, { ...request, read })
}
