import { der } from '@integrated-auth/protocols/der'
import {
  ApOption,
  decodeApReq,
  decodeKerberosToken,
  encodeKerberosToken,
  encodeKrbError,
} from '@integrated-auth/protocols/kerberos'

const KRB_AP_ERR_SKEW = 37
/** KERB-ERROR-DATA of the type KERB_AP_ERR_TYPE_SKEW_RECOVERY (MS-KILE 2.2.2). */
const RECOVERY = der.fields(undefined, der.integer(2))

/** The KRB-ERROR for clock skew. It carries our time, with which Windows tries again (MS-KILE 3.2.5.8). */
export function skewReply(token: Buffer, now: number): Buffer | undefined {
  const { mechanism, message } = decodeKerberosToken(token)
  const { ticket, options } = decodeApReq(message)
  // Such a client awaits no token. Chromium on Linux is one, and would show its own error page in place of ours.
  if (!(options & ApOption.mutualRequired)) return undefined
  const error = encodeKrbError({ serverTime: now, code: KRB_AP_ERR_SKEW, service: ticket.service, data: RECOVERY })
  return encodeKerberosToken({ mechanism, kind: 'KRB-ERROR', message: error })
}
