import { type BusyCode, PasswordQueue } from '@integrated-auth/protocols/concurrency'
import { type LogonName, typedDomains } from '@integrated-auth/protocols/text'
import type { DomainContext } from './connection/context.ts'
import { guessDomain } from './netlogon/options.ts'

/** Enough to keep a distant controller busy, and few enough that a slow one answers each well within its timeout. */
const MAX_RUNNING = 8

export interface ForeignDomain {
  /** As the name gives it, in upper case. */
  typed: string
  /** Undefined unless it is known to be a trusted domain. */
  realm: string | undefined
}

/** The domain in a typed name. Undefined if the name gives none, or ours. */
export function foreignDomain(
  name: LogonName,
  { realm, locator, realmOfName }: Pick<DomainContext, 'realm' | 'locator' | 'realmOfName'>,
  netbiosName?: string,
): ForeignDomain | undefined {
  const ours = [realm, netbiosName ?? locator.domain ?? guessDomain(realm)]
  const typed = typedDomains(name)
    .filter((domain) => !ours.includes(domain))
    .join()
  return typed === '' ? undefined : { typed, realm: realmOfName?.(`${name.domain}\\${name.user}`) }
}

/** How many checks run at once in each queue but our own domain's. */
export function foreignShare(maxRunning: number): number {
  return Math.ceil(maxRunning / 2)
}

/**
 * Each trusted domain has its own queue, so that a slow one holds up no other. Unknown domains and UPN suffixes share
 * one more, since a client can make up any number of them.
 */
export class PasswordChecks {
  readonly #own: PasswordQueue
  readonly #foreign = new Map<string | undefined, PasswordQueue>()
  readonly #createForeign: () => PasswordQueue

  constructor(timeout: number, maxRunning: number = MAX_RUNNING, code?: BusyCode) {
    this.#own = new PasswordQueue(maxRunning, timeout, code)
    this.#createForeign = () => new PasswordQueue(foreignShare(maxRunning), timeout, code)
  }

  run<T>(foreign: ForeignDomain | undefined, check: () => Promise<T>): Promise<T> {
    if (foreign === undefined) return this.#own.run(check)
    const queue = this.#foreign.get(foreign.realm) ?? this.#createForeign()
    this.#foreign.set(foreign.realm, queue)
    return queue.run(check, foreign.typed)
  }
}
