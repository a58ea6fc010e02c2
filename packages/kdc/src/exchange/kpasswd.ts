import { randomInt } from 'node:crypto'
import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import {
  decodePasswordReply,
  decodePasswordResult,
  encodePasswordData,
  encodePasswordRequest,
  formatPrincipal,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { randomKey } from '@integrated-auth/protocols/kerberos-crypto'
import { send } from '../transport/send.ts'
import { apRequest } from './ap-request.ts'
import type { KdcCall } from './call.ts'
import type { IssuedTicket } from './check-reply.ts'
import { badReply, decodeFrom, explainKerberosError } from './errors.ts'

export const PASSWORD_SERVICE = 'kadmin/changepw'

export interface PasswordChange {
  /** For the password service. */
  ticket: IssuedTicket
  password: string
  port: number
}

/** The result codes of RFC 3244 2. */
const RESULTS: Readonly<Record<number, readonly [AuthErrorCode, string]>> = {
  2: ['ERR_PASSWORD_CHANGE_DENIED', 'the server could not do it'],
  3: ['ERR_PASSWORD_CHANGE_DENIED', 'the caller was not accepted'],
  4: ['ERR_PASSWORD_REJECTED', 'it does not meet the policy'],
  5: ['ERR_PASSWORD_CHANGE_DENIED', 'access is denied'],
  7: ['ERR_PASSWORD_CHANGE_DENIED', 'it takes a ticket straight from a password'],
}

/** Without an authenticated reply, the password may or may not have changed. */
const UNKNOWN = { outcomeUnknown: true } as const

/** RFC 3244. The subkey is new, so a reply that it opens answers this request. */
export async function sendPassword(call: KdcCall, { ticket, password, port }: PasswordChange): Promise<void> {
  const key = randomKey(ticket.sessionKey.enctype)
  const sequenceNumber = randomInt(1, 2 ** 30)
  const now = call.time.clock() + call.time.offset
  const subkey = { type: key.enctype, value: key.bytes }
  const apReq = apRequest(ticket, Usage.authenticator, now, { subkey, sequenceNumber })
  const cipher = key.encrypt(Usage.private, encodePasswordData(password, sequenceNumber))
  const message = encodePasswordRequest(apReq, { enctype: key.enctype, cipher })
  const request = { realm: ticket.service.realm, message, port, once: true, read: decodePasswordReply }

  const { server, error, encrypted } = await send(call, request)
  const refused = `${server} refused the new password of ${formatPrincipal(ticket.client)}`
  if (error) {
    const details = { ...UNKNOWN, server, kdcCode: error.code }
    throw new AuthError('ERR_KDC_REFUSED', `${refused}: ${explainKerberosError(error.code)}`, { details })
  }
  // Our own message, if reflected, would decrypt too, and put the password in an error.
  const plaintext = encrypted.cipher.equals(cipher) ? undefined : key.decrypt(Usage.private, encrypted.cipher)
  if (plaintext === undefined) throw badReply(server, 'it does not answer the password change', UNKNOWN)
  const { code: result, text } = decodeFrom(server, () => decodePasswordResult(plaintext), UNKNOWN)
  if (result === 0) return
  const [code, cause] = RESULTS[result] ?? ['ERR_KDC_REFUSED', `result ${result}`]
  const said = text.replace(/[\s\p{Cc}]+/gu, ' ').trim()
  throw new AuthError(code, `${refused}: ${cause}${said && ` (${said})`}`, { details: { server, result } })
}
