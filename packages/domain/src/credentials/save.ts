import { link, open, realpath, rename, rm, stat } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { AuthError } from '@integrated-auth/protocols/errors'
import { formatCredentials, type StoredCredentials } from './format.ts'
import { isExposed, readCredentials } from './load.ts'
import { lock, unlock } from './lock.ts'
import { fileMountOf, MOUNT_REMEDY } from './mount.ts'
import { isCredentialsText } from './text.ts'

export interface CredentialsFile {
  /** Undefined when there is no such file yet. */
  readonly credentials: StoredCredentials | undefined
  /** When it resolves, the whole file is on the disk. */
  save(credentials: StoredCredentials): Promise<void>
  remove(): Promise<void>
}

/**
 * Runs `work` while no other command can change the file. It fails before `work` if the file could not be written, or
 * if every user may read it and `work` may save.
 */
export async function withCredentialsFile<T>(
  path: string,
  work: (file: CredentialsFile) => Promise<T>,
  { saves = true } = {},
): Promise<T> {
  if (isCredentialsText(path)) {
    throw new AuthError('ERR_CREDENTIALS_UNWRITABLE', 'This command takes the path of the file, not its text', {
      remedy: 'Write the text to a file that only you can read, and give its path.',
    })
  }
  const target = await realpath(path).catch(() => resolve(path))
  const unwritable = (error: unknown): never => {
    if (error instanceof AuthError) throw error
    const { code } = error as NodeJS.ErrnoException
    if (fileMountOf(target)) {
      const message = `The credentials file ${target} is mounted as a single file, so it cannot be replaced (${code})`
      throw new AuthError('ERR_CREDENTIALS_UNWRITABLE', message, { remedy: MOUNT_REMEDY })
    }
    throw new AuthError('ERR_CREDENTIALS_UNWRITABLE', `The credentials file ${target} cannot be written (${code})`)
  }
  const folder = await lock(target).catch(unwritable)
  try {
    const stats = await stat(target).catch(() => undefined)
    const credentials = stats && (await readCredentials(target))
    if (saves && stats && isExposed(stats)) {
      throw new AuthError('ERR_CREDENTIALS_UNWRITABLE', `${target} may be read by every user, so it gets no password`, {
        remedy: "Give the file to the server's user or group, and run `chmod o-r` on it.",
      })
    }
    let exists = stats !== undefined
    return await work({
      credentials,
      async save(changed: StoredCredentials): Promise<void> {
        await putInPlace(join(folder, 'new'), target, formatCredentials(changed), exists).catch(unwritable)
        exists = true
      },
      async remove(): Promise<void> {
        await rm(target, { force: true }).catch(unwritable)
        exists = false
      },
    })
  } finally {
    await unlock(folder).catch(() => undefined)
  }
}

/**
 * Puts the whole file in place in one step, so that a running server never reads half of it. A new file is private;
 * a replaced one keeps its owner and mode, or the server could no longer read it.
 */
export async function putInPlace(
  temporary: string,
  target: string,
  content: string | Uint8Array,
  replace: boolean,
): Promise<void> {
  const existing = replace ? await stat(target).catch(() => undefined) : undefined
  try {
    const file = await open(temporary, 'wx', 0o600)
    try {
      await file.writeFile(content)
      if (existing) await file.chown(existing.uid, existing.gid)
      if (existing) await file.chmod(existing.mode)
      await file.sync()
    } finally {
      await file.close()
    }
    // Unlike rename, link fails when the name is taken.
    await (replace ? rename(temporary, target) : link(temporary, target))
    await syncFolder(dirname(target))
  } finally {
    await rm(temporary, { force: true }).catch(() => undefined)
  }
}

/** Until then, a power cut can bring the old file back. Windows and some network file systems have no such call. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r').catch(() => undefined)
  try {
    await folder?.sync()
  } catch (error) {
    if (!['EINVAL', 'ENOTSUP', 'EPERM'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error
  } finally {
    await folder?.close()
  }
}
