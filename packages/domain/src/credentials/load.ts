import { existsSync, readFileSync, type Stats, statSync } from 'node:fs'
import { readFile, stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { parseCredentials, type StoredCredentials } from './format.ts'
import { isCredentialsText, MAX_BYTES } from './text.ts'

/** The path of a credentials file, or its content. */
export type CredentialsSource = string | URL | Uint8Array

export interface LoadedCredentials {
  credentials: StoredCredentials
  /** Undefined when the content was given. */
  path: string | undefined
  /** Every user of this machine may read the file. */
  exposed: boolean
}

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'does not exist',
  ENOTDIR: 'does not exist',
  EACCES: 'may not be read by the user this process runs as',
}

export function loadCredentials(source: CredentialsSource): LoadedCredentials {
  const given = source instanceof URL ? fileURLToPath(source) : source
  if (!(given instanceof Uint8Array) && (typeof given !== 'string' || given.trim() === '')) {
    throw configError(
      'credentials must be the path of the file that `join` wrote, or its text. If it comes from an environment variable, check that it is set',
    )
  }
  const path = typeof given === 'string' ? pathOf(given) : undefined
  if (path === undefined) {
    return { credentials: parseCredentials(given, 'The text of the credentials file'), path, exposed: false }
  }
  try {
    const stats = checkFile(path, statSync(path))
    const credentials = parseCredentials(readFileSync(path), `The credentials file ${path}`)
    return { credentials, path, exposed: isExposed(stats) }
  } catch (error) {
    throw fileError(path, error)
  }
}

export async function readCredentials(path: string): Promise<StoredCredentials> {
  try {
    checkFile(path, await stat(path))
    return parseCredentials(await readFile(path), `The credentials file ${path}`)
  } catch (error) {
    throw fileError(path, error)
  }
}

/** Windows reports every file as readable by all. */
export function isExposed({ mode }: Stats): boolean {
  return (mode & 0o004) !== 0 && process.platform !== 'win32'
}

function pathOf(given: string): string | undefined {
  const name = given.trim().replace(/^(["'])(.*)\1$/, '$2')
  if (existsSync(name)) return resolve(name)
  if (isCredentialsText(given)) return undefined
  // A fragment of the file or of its base64 must not be shown as a path. It has quotes, control characters or a long
  // mixed-case run.
  const runs = name.match(/[A-Za-z\d+=]{24,}/g) ?? []
  if (name.length <= 260 && !/[\p{Cc}\uFFFD"]/u.test(name) && runs.every((run) => !/[A-Z].*[A-Z].*[A-Z]/.test(run))) {
    return resolve(name)
  }
  throw new AuthError(
    'ERR_CREDENTIALS_UNREADABLE',
    `credentials is neither a file that can be found nor the text of one, which starts with "{". Its ${given.length} characters are not shown, as they may hold a password`,
    { remedy: 'Give the path of the file, its whole text, or the output of `base64 FILE`.' },
  )
}

/** Reading a pipe or a device might never end. */
function checkFile(path: string, stats: Stats): Stats {
  if (!stats.isFile()) throw unreadable(path, stats.isDirectory() ? 'is a directory' : 'is not a regular file')
  if (stats.size > MAX_BYTES) throw unreadable(path, `is larger than the limit of ${MAX_BYTES} bytes`)
  return stats
}

function fileError(path: string, error: unknown): AuthError {
  if (error instanceof AuthError) return error
  const code = (error as NodeJS.ErrnoException).code ?? 'unknown error'
  return unreadable(path, REASONS[code] ?? `cannot be read (${code})`)
}

function unreadable(path: string, reason: string): AuthError {
  return new AuthError('ERR_CREDENTIALS_UNREADABLE', `The credentials file ${path} ${reason}`)
}
