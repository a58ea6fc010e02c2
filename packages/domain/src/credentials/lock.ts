import { createHash, randomInt, randomUUID } from 'node:crypto'
import { mkdir, readdir, readlink, rm, stat } from 'node:fs/promises'
import { hostname } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { AuthError } from '@integrated-auth/protocols/errors'

/** Far longer than any command takes. Age is the only way to tell that a holder on another machine has died. */
const ABANDONED_AFTER = 5 * 60_000
const TRIES = 6

/**
 * Makes a folder beside the file, and holds the lock when it then finds no other such folder. The holder prepares each
 * new file in its folder, so one whose lock was broken can write no more. Removing the folder releases the lock.
 */
export async function lock(target: string): Promise<string> {
  const prefix = `.${basename(target)}.lock-`
  const ownNamespace = await pidNamespace()
  for (let attempt = 1; ; attempt++) {
    const own = join(dirname(target), `${prefix}${ownNamespace}-${process.pid}-${randomUUID()}`)
    await mkdir(own, { mode: 0o700 })
    let holder: string | undefined
    for (const name of await readdir(dirname(target))) {
      const folder = join(dirname(target), name)
      if (!name.startsWith(prefix) || folder === own) continue
      const [where, pid] = name.slice(prefix.length).split('-')
      if ((where === ownNamespace && !isRunning(Number(pid))) || (await isOld(folder))) await unlock(folder)
      else holder = folder
    }
    if (holder === undefined) return own
    await unlock(own)
    if (attempt === TRIES) {
      throw new AuthError('ERR_CREDENTIALS_UNWRITABLE', `Another command is changing ${target}`, {
        remedy: `Let it finish. If it was killed on another machine, wait five minutes or remove ${holder}.`,
      })
    }
    // Two commands that start together each see the other's folder, so retry after a random pause.
    await sleep(randomInt(40))
  }
}

export function unlock(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 3 })
}

/** Identifies the PID namespace, within which a process id is meaningful. Containers may share a host name. */
async function pidNamespace(): Promise<string> {
  const namespace = await readlink('/proc/self/ns/pid').catch(() => '')
  return createHash('sha256').update(`${hostname()} ${namespace}`).digest('hex').slice(0, 12)
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}

function isOld(folder: string): Promise<boolean> {
  return stat(folder).then(
    ({ mtimeMs }) => Date.now() - mtimeMs > ABANDONED_AFTER,
    () => true,
  )
}
