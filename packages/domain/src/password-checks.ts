import { PasswordQueue } from '@integrated-auth/protocols/concurrency'
import { type LogonName, typedDomains } from '@integrated-auth/protocols/text'
import type { DomainContext } from './connection/context.ts'
import { guessDomain } from './netlogon/options.ts'

/** Enough to keep a distant controller busy, and few enough that a slow one answers each well within its timeout. */
const MAX_RUNNING = 8

/** The domain in a typed name, in upper case. It is empty if the name gives none, or ours. */
export function foreignDomain(
  name: LogonName,
  { realm, locator }: Pick<DomainContext, 'realm' | 'locator'>,
  netbiosName?: string,
): string {
  const ours = [realm, netbiosName ?? locator.domain ?? guessDomain(realm)]
  return typedDomains(name)
    .filter((domain) => !ours.includes(domain))
    .join()
}

/** Names that may be of another domain have a queue of their own, so that a slow trust cannot hold up our users. */
export class PasswordChecks {
  readonly #own: PasswordQueue
  readonly #foreign: PasswordQueue

  constructor(timeout: number, maxRunning: number = MAX_RUNNING) {
    this.#own = new PasswordQueue(maxRunning, timeout)
    this.#foreign = new PasswordQueue(Math.ceil(maxRunning / 2), timeout)
  }

  /** `foreign` is what `foreignDomain()` gives. */
  run<T>(foreign: string, check: () => Promise<T>): Promise<T> {
    return (foreign === '' ? this.#own : this.#foreign).run(check, foreign)
  }
}
