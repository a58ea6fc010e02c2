import { decodeText } from '@integrated-auth/protocols/text'
import { CommandError, UsageError } from '../command.ts'
import { readInput } from '../input.ts'
import type { Terminal } from '../terminal.ts'

/** Reads the variable, or the file named in `<variable>_FILE`. An empty variable counts as unset. */
export async function readSecret(variable: string, terminal: Terminal): Promise<string | undefined> {
  const given = terminal.env[variable]?.trim() || undefined
  const file = terminal.env[`${variable}_FILE`]?.trim()
  if (!file) return given
  if (given !== undefined) throw new UsageError(`Set ${variable} or ${variable}_FILE, not both`)
  return readText(file, `The file of ${variable}_FILE`, terminal)
}

export async function readText(path: string, subject: string, terminal: Terminal): Promise<string> {
  const text = decodeText(await readInput(path, subject, terminal))?.trim()
  if (text === undefined) throw new CommandError(`${subject} is neither UTF-8 nor UTF-16 text`, 'Save it as UTF-8.')
  if (text === '') throw new CommandError(`${subject} is empty`)
  return text
}
