import { type ParseArgsConfig, parseArgs } from 'node:util'
import { messageOf } from '@integrated-auth/protocols/errors'
import type { Line, Terminal } from './terminal.ts'

export interface CommandResult {
  /** False when a problem was found. */
  ok: boolean
  json: object
  lines: Line[]
}

export interface Command {
  /** The words that select it. */
  name: string
  summary: string
  help: string
  run(args: string[], terminal: Terminal): Promise<CommandResult>
}

/** The command line itself is wrong. */
export class UsageError extends Error {}

/** Something other than the command line stopped the command, and no AuthError code describes it. */
export class CommandError extends Error {
  readonly remedy: string | undefined
  /** The code of the AuthError that caused it. */
  readonly code: string | undefined
  /** The changes that the command could not undo, one sentence each. */
  readonly left: readonly string[] | undefined

  constructor(message: string, remedy?: string, { code, left }: Partial<Pick<CommandError, 'code' | 'left'>> = {}) {
    super(message)
    this.remedy = remedy
    this.code = code
    this.left = left
  }
}

type Options = NonNullable<ParseArgsConfig['options']>
type ParsedArgs<T extends Options> = ReturnType<typeof parseArgs<{ options: T; allowPositionals: true }>>

/** Its errors never repeat a value, which might be a password or a key typed in the wrong place. */
export function parseOptions<const T extends Options>(args: string[], options: T, maxPositionals = 0): ParsedArgs<T> {
  if (args.some((arg) => /^--(?:computer-)?password(?:=|$)/.test(arg))) {
    throw new UsageError('A password is never taken as an argument, where others could see it. Use --password-file')
  }
  let parsed: ParsedArgs<T>
  try {
    parsed = parseArgs({ args, options, allowPositionals: true })
  } catch (error) {
    throw new UsageError(messageOf(error).split(/\.\s/)[0])
  }
  if (parsed.positionals.length > maxPositionals)
    throw new UsageError('There are more arguments than this command takes')
  for (const [name, value] of Object.entries(parsed.values)) {
    if ([value].flat().some((item) => item === '')) throw new UsageError(`--${name} is empty`)
  }
  return parsed
}

export function wholeNumber(name: string, text: string | undefined, min: number, max: number): number | undefined {
  if (text === undefined) return undefined
  if (/^\d+$/.test(text.trim()) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new UsageError(`--${name} must be a whole number from ${min} to ${max}`)
}
