import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { type Command, CommandError, UsageError } from './command.ts'
import { decode } from './decode/command.ts'
import { doctor } from './doctor/command.ts'
import { gateway } from './gateway/command.ts'
import { join } from './join/command.ts'
import { leave } from './join/leave.ts'
import { keytabCreate } from './keytab/create.ts'
import { keytabList } from './keytab/list.ts'
import { rotate } from './rotate.ts'
import { type Line, type Terminal, writeJson, writeLines } from './terminal.ts'

const COMMANDS: readonly Command[] = [join, rotate, leave, doctor, gateway, decode, keytabList, keytabCreate]

const COMMON_HELP = `
Every command takes --json and --help. The exit status is 0 when all is well,
1 when a problem was found, and 2 when the command line is wrong.
`

/** Runs the `integrated-auth` command, and resolves to its exit status. */
export async function main(argv: readonly string[], terminal: Terminal): Promise<0 | 1 | 2> {
  const json = argv.includes('--json')
  const args = argv.filter((arg) => arg !== '--json')
  const command = COMMANDS.find(({ name }) => name.split(' ').every((word, at) => args[at] === word))
  if (args.includes('--help') || args.includes('-h') || args[0] === 'help') {
    terminal.stdout.write((command?.help ?? overview()) + COMMON_HELP)
    return 0
  }
  try {
    if (command === undefined) throw new UsageError(`Name a command: ${COMMANDS.map(({ name }) => name).join(', ')}`)
    const report = await command.run(args.slice(command.name.split(' ').length), terminal)
    if (json) writeJson(terminal.stdout, { ok: report.ok, ...report.json })
    else writeLines(terminal.stdout, terminal.env, report.lines)
    return report.ok ? 0 : 1
  } catch (error) {
    const failure = describeFailure(error, command)
    if (json) writeJson(terminal.stdout, { ok: false, error: failure })
    else writeLines(terminal.stderr, terminal.env, failureLines(failure))
    return error instanceof UsageError ? 2 : 1
  }
}

function overview(): string {
  const rows = COMMANDS.map(({ name, summary }) => `  ${name.padEnd(15)}${summary}\n`)
  return `Usage: integrated-auth COMMAND [OPTIONS]\n\n${rows.join('')}`
}

interface CommandFailure {
  code?: string
  message: string
  remedy?: string
  left?: readonly string[]
}

function describeFailure(error: unknown, command: Command | undefined): CommandFailure {
  const message = messageOf(error)
  if (error instanceof AuthError) return { code: error.code, message, remedy: error.remedy }
  if (error instanceof CommandError) return { code: error.code, message, remedy: error.remedy, left: error.left }
  if (!(error instanceof UsageError)) return { message }
  return { message, remedy: `See \`integrated-auth ${command ? `${command.name} ` : ''}--help\`.` }
}

function failureLines({ code, message, remedy, left }: CommandFailure): Line[] {
  const first: Line = [{ text: 'error', style: 'red' }, `: ${message}`, code ? ` (${code})` : '']
  const changes = left?.length === 0 ? ['Nothing was left changed.'] : (left ?? []).map((one) => `left: ${one}.`)
  return [first, ...[...(remedy ? [remedy] : []), ...changes].map((text) => [text])]
}
