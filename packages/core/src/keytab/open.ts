import type { Environment, Keytab } from '../contracts/index.ts'
import { describeKey, usableKeys } from './keys.ts'
import { loadKeytab } from './source.ts'
import { WatchedKeytab, type WatchTiming } from './watch.ts'

/** Reads the keytab at once, and throws if it cannot be used. A file is then followed until `close()`. */
export function openKeytab(
  source: string | Uint8Array | Keytab,
  environment: Environment,
  timing?: WatchTiming,
): Keytab {
  if (isKeytab(source)) return source
  const { entries, file } = loadKeytab(source)
  const keys = usableKeys(entries)
  if (file !== undefined) return new WatchedKeytab(file, keys, environment.log, timing)
  return {
    path: undefined,
    keys,
    refresh: async () => false,
    check: async () => [{ name: 'keytab', ok: true, detail: keys.map(describeKey).join(', ') }],
    close: async () => {},
  }
}

function isKeytab(source: unknown): source is Keytab {
  return typeof (source as Keytab | undefined)?.refresh === 'function'
}
