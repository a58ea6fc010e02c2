import { messageOf } from '@integrated-auth/protocols/errors'
import type { Store } from '../contracts/index.ts'
import { LIST } from '../session/subjects.ts'

/**
 * Versions before 0.3.0 ignored the `keyPrefix` of a `redis` client. This reads what they stored without it, and copies
 * their revocations. All new entries go to `store`.
 */
export function withUnprefixedEntries(store: Required<Store>, unprefixed: Store): Store {
  let cursor: string | undefined
  let forbidden = false

  /** An ACL that allows only the prefix has kept the earlier versions out too. */
  async function readLegacy<T>(read: () => Promise<T>): Promise<T | undefined> {
    try {
      return forbidden ? undefined : await read()
    } catch (error) {
      if (!/\bNOPERM\b/.test(messageOf(error))) throw error
      forbidden = true
      return undefined
    }
  }

  async function copyRevocations(): Promise<void> {
    for (let more = true; more; ) {
      const page = await unprefixed.revocations(cursor)
      // Skips the list's id, which under the bare prefix may be another app's.
      await Promise.all(page.entries.filter(({ subject }) => !subject.startsWith(LIST)).map((one) => store.revoke(one)))
      cursor = page.lost ? undefined : page.cursor
      more = page.more
    }
  }

  return {
    start: (environment) => store.start(environment),
    check: () => store.check(),
    close: () => store.close(),
    set: (...entry) => store.set(...entry),
    revoke: (revocation) => store.revoke(revocation),
    get: async (kind, key) => (await store.get(kind, key)) ?? readLegacy(() => unprefixed.get(kind, key)),
    take: async (kind, key) => (await store.take(kind, key)) ?? readLegacy(() => unprefixed.take(kind, key)),
    add: async (kind, key, ...rest) =>
      (await readLegacy(() => unprefixed.get(kind, key))) === undefined && store.add(kind, key, ...rest),
    async increment(key, ttl, attempts): Promise<number> {
      const count = await readLegacy(() => unprefixed.get('throttle', key))
      if (count !== undefined) await store.add('throttle', key, count, ttl)
      return store.increment(key, ttl, attempts)
    },
    async revocations(after): ReturnType<Store['revocations']> {
      await readLegacy(copyRevocations)
      return store.revocations(after)
    },
  }
}
