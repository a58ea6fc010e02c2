import { createReadStream } from 'node:fs'
import { decodeText } from '@integrated-auth/protocols/text'
import { CommandError } from './command.ts'
import type { Terminal } from './terminal.ts'

const MAX_BYTES = 1024 * 1024

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'does not exist',
  EACCES: 'may not be read by this user',
  EISDIR: 'is a directory',
}

/** Reads a file or pipe, or standard input for `-`. Errors call it `subject`, since the path may be a misplaced secret. */
export async function readInput(path: string, subject: string, terminal: Terminal): Promise<Buffer> {
  const chunks: Buffer[] = []
  let length = 0
  try {
    for await (const chunk of path === '-' ? terminal.stdin : createReadStream(path)) {
      chunks.push(chunk)
      length += chunk.length
      if (length > MAX_BYTES) break
    }
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code ?? 'unknown error'
    throw new CommandError(`${subject} ${REASONS[code] ?? `cannot be read (${code})`}`)
  }
  if (length > MAX_BYTES) throw new CommandError(`${subject} is larger than the limit of ${MAX_BYTES} bytes`)
  return Buffer.concat(chunks)
}

export async function readText(path: string, subject: string, terminal: Terminal): Promise<string> {
  const text = decodeText(await readInput(path, subject, terminal))
  if (text === undefined) throw new CommandError(`${subject} is neither UTF-8 nor UTF-16 text`, 'Save it as UTF-8.')
  if (text.trim() === '') throw new CommandError(`${subject} is empty`)
  return text
}
