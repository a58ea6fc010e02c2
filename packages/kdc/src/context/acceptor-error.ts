import { AuthError } from '@integrated-auth/protocols/errors'
import type { KrbError } from '@integrated-auth/protocols/kerberos'

const CLOCK = 'Synchronise the clock of the server with that of the domain controllers.'
const KEY = 'Check that the service name belongs to the account that the server runs as, and that its key is current.'

/** RFC 4120 7.5.9 */
const CAUSES = new Map<number, [reason: string, remedy?: string]>([
  [31, ['its key does not open the ticket', KEY]],
  [32, ['the ticket has ended by its clock', CLOCK]],
  [33, ['the ticket has not begun by its clock', CLOCK]],
  [34, ['it has seen this token before']],
  [35, ['the ticket is for another service', KEY]],
  [37, ['the clocks differ too much', CLOCK]],
  [41, ['its key does not open the ticket', KEY]],
  [44, ['it lacks this version of the key', KEY]],
  [45, ['it has no key for the ticket', KEY]],
])

/** Anyone can forge a KRB-ERROR, so it is only reported. Adopting its time would let a forger collect tokens for later. */
export function acceptorError(service: string, { code, serverTime }: KrbError): AuthError {
  const [reason, remedy] = CAUSES.get(code) ?? ['its log has the reason']
  return new AuthError('ERR_CLIENT_REJECTED', `${service} refused the ticket with Kerberos error ${code}: ${reason}`, {
    remedy,
    details: { kerberosCode: code, serverTime },
  })
}
