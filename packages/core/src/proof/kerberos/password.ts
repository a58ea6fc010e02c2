import { AuthError } from '@integrated-auth/protocols/errors'
import type { KerberosAcceptor, PasswordLogon, PasswordTarget, Proof } from '../../contracts/index.ts'

/**
 * A fake KDC could accept any password. Only the real one can issue a ticket that our key decrypts, so we verify that
 * ticket, and take the user's identity from it.
 */
export async function verifyPassword(
  acceptor: KerberosAcceptor,
  logon: PasswordLogon,
  target: PasswordTarget,
  { username, password }: { username: string; password: string },
): Promise<Proof> {
  const token = await logon.logOn(username, password, target)
  try {
    const { account, ticket } = await acceptor.accept(token)
    return { account, ticket, mechanism: 'password' }
  } catch (cause) {
    if (!(cause instanceof AuthError) || cause.status >= 500) throw cause
    throw new AuthError('ERR_KDC_UNPROVEN', `The KDC took a password, but its ticket is no proof. ${cause.message}`, {
      cause,
      details: { reason: cause.code },
      remedy: `Check that what answers as the KDC is a controller of your domain. If it is: ${cause.remedy}`,
    })
  }
}
