import type { TrackedUser } from './user-table.ts'

const MAX_USERS = 200
/** Each takes time at the controller, and holds the event loop while the answer is parsed. */
const MAX_MEMBERSHIPS = 6000

/** Up to this many users cost fewer searches one by one. */
export const MAX_WITHOUT_BATCH = 4

/** A user to check, with the groups of a session of theirs where one is at hand. */
export type Check = [user: TrackedUser, sessionGroups: readonly string[] | undefined]

export type Batch = Map<Check[0], Check[1]>

/** Takes from `checks` only as each batch is needed. */
export function* inBatches(checks: Iterable<Check>): Iterable<Batch> {
  let batch: Batch = new Map()
  let memberships = 0
  for (const [user, sessionGroups] of checks) {
    batch.set(user, sessionGroups)
    memberships += sessionGroups?.length ?? user.groupCount
    if (batch.size < MAX_USERS && memberships < MAX_MEMBERSHIPS) continue
    yield batch
    batch = new Map()
    memberships = 0
  }
  if (batch.size > 0) yield batch
}
