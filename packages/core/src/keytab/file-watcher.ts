import type { AuthError } from '@integrated-auth/protocols/errors'
import type { Logger } from '../contracts/index.ts'
import { ThrottledReloader } from './throttled-reloader.ts'

/** Polls a file, because file system events miss swapped symlinks and network mounts. */
export class FileWatcher extends ThrottledReloader {
  /** Why the last read failed. Each new failure is logged once. */
  error: AuthError | undefined
  readonly #timer: NodeJS.Timeout

  /** `timing` is in milliseconds. `content` names what the file holds, for the log. `read` rejects with an AuthError. */
  constructor(
    timing: { poll: number; refresh: number },
    log: Logger,
    content: string,
    read: (force: boolean) => Promise<void>,
  ) {
    super(timing.refresh, async (force) => {
      const error = await read(force).then(
        () => undefined,
        (cause: AuthError) => cause,
      )
      if (error && error.message !== this.error?.message && !this.closed) {
        log.warn({ code: error.code, remedy: error.remedy }, `${error.message}. The last good ${content} stay in use`)
      }
      this.error = error
    })
    this.#timer = setInterval(() => this.reload(), timing.poll).unref()
  }

  override close(): void {
    clearInterval(this.#timer)
    super.close()
  }
}
