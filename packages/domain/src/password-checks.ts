import { Semaphore } from '@integrated-auth/protocols/concurrency'
import { AuthError } from '@integrated-auth/protocols/errors'

const MAX_RUNNING = 128

/** Caps how many users' passwords are being checked at once. Each check holds a connection to a controller. */
export function limitPasswordChecks(): Semaphore {
  const whenBusy = (): Error => new AuthError('ERR_VERIFIER_BUSY', `${MAX_RUNNING} passwords are being checked already`)
  return new Semaphore({ maxRunning: MAX_RUNNING, maxWaiting: 0, whenBusy })
}
