import { AuthError } from '@integrated-auth/protocols/errors'
import { formatPrincipal, type Principal } from '@integrated-auth/protocols/kerberos'
import type { Store } from '../../contracts/index.ts'
import { MAX_SKEW } from './check-ticket.ts'
import type { VerifiedToken } from './engine.ts'

/** Covers processes that share the store and whose clocks differ a little. */
const MARGIN = 30_000

/**
 * Records a verified authenticator until its timestamp is too old to be accepted. The key is the last 18 bytes of its
 * ciphertext, which are random in every cipher, and cannot be changed without failing the integrity check.
 */
export async function refuseReplay(store: Store, { request, checked, now }: VerifiedToken): Promise<void> {
  const { cipher } = request.authenticator
  const { client, time } = checked.authenticator
  const key = cipher.toString('base64url', cipher.length - 18)
  if (await store.add('replay', key, '1', Math.ceil(time + MAX_SKEW - now) + MARGIN)) return
  throw replayError(client)
}

export function replayError(principal: Principal): AuthError {
  const client = formatPrincipal(principal)
  return new AuthError('ERR_KRB_REPLAY', `This token of ${client} was used before`, { details: { ticket: { client } } })
}
