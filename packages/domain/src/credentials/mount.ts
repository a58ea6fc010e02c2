import { readFileSync, realpathSync, statSync } from 'node:fs'

/** `replaced` says that the host has a newer file than the one in the mount. */
export type FileMount = 'current' | 'replaced'

export const MOUNT_REMEDY: string =
  'Mount the folder that holds the file (in Kubernetes, without `subPath`), and start the container again.'

/**
 * Undefined unless the file itself is a mount point. Such a mount holds on to the file, not to its name, so it never
 * shows the one that `rotate` renames over it.
 */
export function fileMountOf(path: string): FileMount | undefined {
  try {
    // proc_pid_mountinfo(5): the fourth field is the source, and the fifth the mount point, with octal escapes.
    const point = realpathSync(path).replace(
      /[ \t\n\\]/g,
      (one) => `\\${one.charCodeAt(0).toString(8).padStart(3, '0')}`,
    )
    const mounts = readFileSync('/proc/self/mountinfo', 'utf8').split('\n')
    const source = mounts.map((line) => line.split(' ')).findLast((fields) => fields[4] === point)?.[3]
    if (source === undefined) return undefined
    return source.endsWith('//deleted') || statSync(path).nlink === 0 ? 'replaced' : 'current'
  } catch {
    // Only Linux has that list.
    return undefined
  }
}

export function describeMount(path: string, mount: FileMount): string {
  const effect =
    mount === 'replaced'
      ? 'and has been replaced on the host, so the old one is still read'
      : 'so a `rotate` on the host will not reach it, and sign-ins will then fail'
  return `The credentials file ${path} is mounted as a single file, ${effect}`
}
