import { DomainConnection } from '@integrated-auth/domain'
import { AuthError } from '@integrated-auth/protocols/errors'

/** The first of the passwords with which the account signs in at this server, or else the refusal. Other failures are thrown. */
export async function findWorkingPassword(
  dc: { realm: string; server: string; timeout: number },
  username: string,
  [password = '', ...others]: readonly string[],
): Promise<string | AuthError> {
  const { realm, server, timeout } = dc
  const domain = new DomainConnection({ credentials: { username, password }, realm, kdcServers: [server], timeout })
  try {
    await domain.kdc().initialTicket(`krbtgt/${realm}`)
    return password
  } catch (error) {
    if (!isRefusal(error)) throw error
    return error.code === 'ERR_BAD_CREDENTIALS' && others.length > 0 ? findWorkingPassword(dc, username, others) : error
  } finally {
    domain.close()
  }
}

/** Whether the domain refused the account, as opposed to giving no answer. */
export function isRefusal(error: unknown): error is AuthError {
  return error instanceof AuthError && /^ERR_(?:BAD_CREDENTIALS|ACCOUNT_|PASSWORD_)/.test(error.code)
}
