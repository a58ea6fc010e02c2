import { AuthError } from '@integrated-auth/protocols/errors'

const ACCOUNT_SID = /^S-1-5-21(-\d+){4}$/
export const GUEST_RID = 501

/** False for BUILTIN and well-known SIDs. Those mean something on one machine only, so a ticket does not carry them. */
export function isDomainSid(sid: string): boolean {
  return ACCOUNT_SID.test(sid)
}

/** A controller can answer an unknown name or empty credentials with success, as Guest or as Anonymous. */
export function refuseGuest(sid: string): void {
  if (isDomainSid(sid) && !sid.endsWith(`-${GUEST_RID}`)) return
  throw new AuthError('ERR_GUEST_REFUSED', 'The domain took the user for a guest', { details: { sid } })
}
