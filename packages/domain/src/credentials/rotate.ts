import type { KdcClient } from '@integrated-auth/kdc'
import { parseHostPort } from '@integrated-auth/protocols/addresses'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { DomainConnection } from '../connection/index.ts'
import { MAX_PREVIOUS, randomPassword, type StoredCredentials, type StoredPassword } from './format.ts'

type Save = (credentials: StoredCredentials) => Promise<void>

export interface RotationOptions {
  /** For how many milliseconds tickets for the old key are still accepted. */
  keep: number
  /** A writable controller. The others learn of the change later. */
  server: string
  timeout: number
}

/** Saves a next password, unless the file has one. Servers accept its tickets from then on. The domain is not told. */
export async function stagePassword(
  credentials: StoredCredentials,
  save: Save,
): Promise<StoredCredentials & { next: StoredPassword }> {
  const { current } = credentials
  const next = credentials.next ?? { password: randomPassword(), salt: current.salt, kvno: current.kvno + 1 }
  const staged = { ...credentials, next }
  if (credentials.next === undefined) await save(staged)
  return staged
}

/**
 * At every moment the file holds the account's password: the new one is on the disk before the domain hears of it, and
 * becomes `current` once it has logged on. Whatever stops a rotation, the next one goes on with the same password.
 */
export async function rotatePassword(
  credentials: StoredCredentials,
  save: Save,
  options: RotationOptions,
): Promise<StoredCredentials> {
  const { realm, account, current, previous } = credentials
  const { keep, timeout, server } = options
  const { next } = await stagePassword(credentials, save)

  async function withKdc<T>(passwords: readonly StoredPassword[], work: (kdc: KdcClient) => Promise<T>): Promise<T> {
    const secret = { username: account, password: () => passwords.map(({ password }) => password) }
    const kdcServers = [parseHostPort(server)?.host ?? server]
    const domain = new DomainConnection({ realm, kdcServers, timeout, credentials: secret })
    return work(domain.kdc()).finally(() => domain.close())
  }
  // A refusal may mean that an earlier run has made the change.
  const failure: unknown = await withKdc([current, ...previous.slice(0, 1)], (kdc) =>
    kdc.changePassword(next.password),
  ).catch((error) => error)
  const { salt, kvno } = await withKdc([next], (kdc) => kdc.keyInfo()).catch((error: AuthError) => {
    // Only a refusal of the new password shows that the change failed.
    throw unfinished(error.code === 'ERR_BAD_CREDENTIALS' ? (failure ?? error) : error, failure === undefined)
  })

  const now = Date.now()
  const retired = [{ ...current, until: new Date(now + keep).toISOString() }, ...previous]
  const rotated: StoredCredentials = {
    ...credentials,
    current: { password: next.password, salt: salt.toString(), kvno },
    next: undefined,
    previous: keep === 0 ? [] : retired.filter(({ until }) => Date.parse(until) > now).slice(0, MAX_PREVIOUS),
  }
  await save(rotated)
  return rotated
}

function unfinished(cause: unknown, changed: boolean): unknown {
  if (!(cause instanceof AuthError)) return cause
  const remedy =
    cause.code === 'ERR_BAD_CREDENTIALS' && !changed
      ? 'The password was changed without this file. Use the copy that was last rotated, or `join` again.'
      : `${cause.remedy} The file holds the old password and the new, so servers go on working. Run the same command again.`
  return new AuthError(cause.code, `The rotation is not finished. ${messageOf(cause)}`, { cause, remedy })
}
