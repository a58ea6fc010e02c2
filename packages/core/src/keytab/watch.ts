import type { BigIntStats } from 'node:fs'
import { readFile, stat } from 'node:fs/promises'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { HealthCheck, KeytabKey, Logger } from '../contracts/index.ts'
import { FileWatcher } from './file-watcher.ts'
import { describeKey, keysMissingFrom, usableKeys } from './keys.ts'
import { checkFile, entriesOfFile, fileError, type KeytabFile } from './source.ts'

/** Milliseconds. */
export interface WatchTiming {
  /** Between two checks of the file's metadata. */
  poll: number
  /** The least time between two reads that requests cause. */
  refresh: number
  /** How long a file must stay as it is before the keys that it lacks are dropped. */
  settle: number
}

interface KeytabVersion {
  file: KeytabFile
  keys: readonly KeytabKey[]
  seenAt: number
}

/**
 * Watches a keytab file. The format has no end marker, so a half-written file can look complete. New keys are therefore
 * used at once, and missing keys are dropped only when the file has stopped changing.
 */
export class WatchedKeytab {
  readonly path: string
  keys: readonly KeytabKey[]
  readonly #log: Logger
  readonly #timing: WatchTiming
  readonly #watcher: FileWatcher
  #settled: KeytabVersion
  #newest: KeytabVersion
  #fingerprint: string | undefined

  constructor(
    file: KeytabFile,
    keys: readonly KeytabKey[],
    log: Logger,
    timing: WatchTiming = { poll: 1000, refresh: 250, settle: 3000 },
  ) {
    this.path = file.path
    this.keys = keys
    this.#log = log
    this.#timing = timing
    this.#settled = this.#newest = { file, keys, seenAt: performance.now() }
    this.#fingerprint = fingerprintOf(file.stats)
    this.#watcher = new FileWatcher(timing, log, 'keys', (force) =>
      this.#readIfChanged(force).catch((error: unknown) => Promise.reject(fileError(this.path, error))),
    )
  }

  async refresh(): Promise<boolean> {
    const before = this.keys
    await this.#watcher.reloadWhenAllowed()
    return this.keys !== before
  }

  /** The last good keys still sign users in, so a bad file is reported without failing the check. */
  async check(): Promise<HealthCheck[]> {
    const { error } = this.#watcher
    if (error === undefined) return [{ name: 'keytab', ok: true, detail: this.keys.map(describeKey).join(', ') }]
    return [{ name: 'keytab', ok: true, code: error.code, detail: `${error.message}. The last good keys are in use` }]
  }

  async close(): Promise<void> {
    this.#watcher.close()
  }

  async #readIfChanged(force: boolean): Promise<void> {
    const known = force ? undefined : this.#fingerprint
    // Stays unset if anything below throws, so that the next poll reads again.
    this.#fingerprint = undefined
    const stats = await stat(this.path, { bigint: true })
    if (fingerprintOf(stats) !== known) {
      checkFile(this.path, stats)
      this.#loadVersion({ path: this.path, stats, content: await readFile(this.path) })
    }
    this.#fingerprint = fingerprintOf(stats)
    if (this.#settled !== this.#newest && performance.now() - this.#newest.seenAt >= this.#timing.settle) {
      this.#settled = this.#newest
      this.#setKeys(this.#newest.keys)
    }
  }

  #loadVersion(file: KeytabFile): void {
    if (file.content.equals(this.#newest.file.content)) {
      this.#newest.file = file
    } else {
      const keys = usableKeys(entriesOfFile(this.path, file.content))
      if (isTruncatedCopy(file, this.#newest.file) || isTruncatedCopy(file, this.#settled.file)) {
        throw new AuthError('ERR_KEYTAB_INVALID', `The keytab file ${this.path} has lost its last entries`, {
          remedy: 'Write the whole file again. To drop those keys on purpose, rename a new file over it, or restart.',
        })
      }
      this.#newest = { file, keys, seenAt: performance.now() }
      this.#setKeys([...keys, ...keysMissingFrom(keys, this.#settled.keys)])
    }
  }

  #setKeys(keys: readonly KeytabKey[]): void {
    const added = keysMissingFrom(this.keys, keys).map(describeKey)
    const removed = keysMissingFrom(keys, this.keys).map(describeKey)
    if (added.length + removed.length === 0) return
    this.keys = keys
    this.#log.info({ path: this.path, added, removed }, 'The keytab changed')
  }
}

function fingerprintOf(stats: BigIntStats): string {
  return [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join()
}

/**
 * Whether the same file now holds only the start of its old content. Tools that remove a key leave a hole or make a new
 * file.
 */
function isTruncatedCopy(file: KeytabFile, earlier: KeytabFile): boolean {
  return (
    file.stats.ino === earlier.stats.ino &&
    // A new file may get the inode of a deleted one.
    file.stats.birthtimeNs === earlier.stats.birthtimeNs &&
    file.content.length < earlier.content.length &&
    file.content.equals(earlier.content.subarray(0, file.content.length))
  )
}
