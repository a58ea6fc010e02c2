/** Ends the message of a refusal of the app's own account. */
export const REPLICATION_HINT = 'If the account or its password is new, replication may not have brought it there yet'

/** The wait after a rejection. It doubles with each further one, up to `maxMs`. */
export interface CooldownSchedule {
  firstMs: number
  maxMs: number
}

/** For rejections that cannot lock the account out. */
export const SHORT_COOLDOWN: CooldownSchedule = { firstMs: 30_000, maxMs: 30_000 }
/** Longer than a domain counts wrong passwords by default. The doubling covers domains that count for longer. */
const LOCKOUT_COOLDOWN: CooldownSchedule = { firstMs: 60 * 60_000, maxMs: Infinity }

export function isComputerAccount(name: string): boolean {
  return /\$(@|$)/.test(name)
}

/** A computer account is never locked out (MS-ADTS 3.1.1.4.5.17), and its new password takes time to replicate. */
export function wrongPasswordCooldown(accountName: string): CooldownSchedule {
  return isComputerAccount(accountName) ? SHORT_COOLDOWN : LOCKOUT_COOLDOWN
}

/** Remembers which passwords of one account were rejected, so that retries cannot lock it out. `id` names a password. */
export class PasswordCooldown<E = unknown> {
  readonly #clock: () => number
  readonly #rejected = new Map<string, { error: E; waitMs: number; until: number }>()

  constructor(clock: () => number = () => performance.now()) {
    this.#clock = clock
  }

  /** Why the password was last rejected, whether or not the wait is over. */
  lastError(id: string): E | undefined {
    return this.#rejected.get(id)?.error
  }

  isWaiting(id: string): boolean {
    return this.#clock() < (this.#rejected.get(id)?.until ?? -Infinity)
  }

  recordRejection(id: string, error: E, { firstMs, maxMs }: CooldownSchedule): void {
    const waitMs = Math.min(Math.max(firstMs, 2 * (this.#rejected.get(id)?.waitMs ?? 0)), maxMs)
    this.#rejected.set(id, { error, waitMs, until: this.#clock() + waitMs })
  }

  /** Forgets every password but those in `keep`. */
  clear(keep: readonly string[] = []): void {
    for (const id of this.#rejected.keys()) if (!keep.includes(id)) this.#rejected.delete(id)
  }
}
