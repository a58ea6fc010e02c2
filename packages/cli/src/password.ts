import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import { CommandError, UsageError } from './command.ts'
import { readText } from './input.ts'
import type { Terminal } from './terminal.ts'

export interface PasswordSource {
  account: string
  /** The value of `option`, when it was given. */
  file: string | undefined
  option: '--password-file' | '--computer-password-file'
  /** Asks twice, for a password that nothing else will check. */
  confirm?: boolean
}

const VARIABLES = {
  '--password-file': 'INTEGRATED_AUTH_PASSWORD',
  '--computer-password-file': 'INTEGRATED_AUTH_COMPUTER_PASSWORD',
} as const

/** Whether `readPassword` would need no prompt. */
export function hasPassword({ file, option }: PasswordSource, { env }: Terminal): boolean {
  return file !== undefined || Boolean(env[VARIABLES[option]])
}

/** From the file, or else the environment, or else a prompt. */
export async function readPassword(source: PasswordSource, terminal: Terminal): Promise<string> {
  const { account, file, option, confirm } = source
  const variable = VARIABLES[option]
  if (file !== undefined) {
    const subject = `The file of ${option}`
    return passwordInFile(await readText(file, subject, terminal), subject, variable)
  }
  const fromEnvironment = terminal.env[variable]
  if (fromEnvironment) return fromEnvironment
  if (!terminal.stdin.isTTY) {
    throw new UsageError(`The password of ${account} is needed. Give ${option}, set ${variable}, or use a terminal`)
  }
  const typed = await prompt(`Password of ${account}: `, terminal)
  if (typed === '') throw new CommandError('No password was typed')
  if (confirm && typed !== (await prompt('Once more: ', terminal))) throw new CommandError('The passwords differ')
  return typed
}

function passwordInFile(text: string, subject: string, variable: string): string {
  const [password = '', ...others] = text.split(/[\r\n]/).filter((line) => line.trim() !== '')
  if (others.length > 0) throw new CommandError(`${subject} has more than one line`, 'Leave only the password in it.')
  // A password may hold such characters, and `echo word > file` in cmd.exe adds a space. A guess would make a wrong key.
  if (/^[\s\p{Cf}]|[\s\p{Cf}]$|\p{Cc}/u.test(password)) {
    throw new CommandError(
      `${subject} has a space or an invisible character around or in the password`,
      `Remove it. If it is part of the password, use the prompt or ${variable}.`,
    )
  }
  return password
}

function prompt(question: string, { stdin, stderr }: Terminal): Promise<string> {
  // In terminal mode readline echoes by itself, so an output that drops everything hides the typing.
  const output = new Writable({ write: (_chunk, _encoding, done) => done() })
  const reader = createInterface({ input: stdin, output, terminal: true, historySize: 0 })
  stderr.write(question)
  return new Promise((resolve) => {
    reader.once('line', (line) => {
      resolve(line)
      reader.close()
    })
    reader.once('close', () => {
      stderr.write('\n')
      resolve('')
    })
  })
}
