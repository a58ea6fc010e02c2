import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { CommandError } from '../command.ts'

export interface Change {
  /** Describes the state after the change, for the error message if it cannot be undone. */
  effect: string
  apply(): Promise<unknown>
  undo?(): Promise<unknown>
}

/** Records a command's changes to the domain, so that they can be undone after a failure. */
export class UndoLog {
  readonly #applied: (Omit<Change, 'apply'> & { confirmed: boolean })[] = []

  async apply(change: Change): Promise<void> {
    try {
      await change.apply()
      this.#applied.push({ ...change, confirmed: true })
    } catch (error) {
      if (mayHaveHappened(error)) this.#applied.push({ ...change, confirmed: false })
      throw error
    }
  }

  /** Records a change by an earlier run. It is reported, but not undone. */
  recordEarlier(effect: string): void {
    this.#applied.push({ effect, confirmed: true })
  }

  /** Undoes the changes in reverse order, and returns a sentence for each one that could not be undone. */
  async undo(): Promise<string[]> {
    const left: string[] = []
    for (const { effect, undo, confirmed } of this.#applied.splice(0).reverse()) {
      const sentence = (certain: boolean): string => (certain ? effect : `Perhaps, as no answer came: ${effect}`)
      if (undo === undefined) left.unshift(sentence(confirmed))
      else await undo().catch((error) => left.unshift(sentence(confirmed && !mayHaveHappened(error))))
    }
    return left
  }
}

function mayHaveHappened(error: unknown): boolean {
  return error instanceof AuthError && error.details.outcomeUnknown === true
}

/** Adds to an error the changes that could not be undone. */
export function withLeftovers(error: unknown, left: readonly string[]): CommandError {
  const known = error instanceof AuthError || error instanceof CommandError ? error : undefined
  return new CommandError(messageOf(error), known?.remedy, { code: known?.code, left })
}
