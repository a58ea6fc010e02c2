import { existsSync } from 'node:fs'
import { loadKeytab, usableKeys } from '@integrated-auth/core/keytab'
import { type Command, type CommandResult, parseOptions, UsageError } from '../command.ts'
import { readInput } from '../input.ts'
import type { Line, Terminal } from '../terminal.ts'
import { DecodeContext, type DecodeProblem, type Fields } from './context.ts'
import { findTokens } from './pasted.ts'
import { describeToken } from './token.ts'

const OPTIONS = { file: { type: 'string' }, keytab: { type: 'string' }, 'show-secrets': { type: 'boolean' } } as const

const NTLM_FALLBACK_NOTE =
  'The client chose NTLM under Negotiate, so it had no Kerberos ticket for this host. `integrated-auth doctor` looks for the reason.'

interface DecodedToken {
  length: number
  token: Fields | undefined
  notes: string[]
  problems: DecodeProblem[]
}

export const decode: Command = {
  name: 'decode',
  summary: 'Explain a Negotiate or NTLM token, or a pasted header',
  help: `Usage: integrated-auth decode [TEXT | FILE] [--keytab FILE] [--show-secrets]

Explains each SPNEGO, Kerberos and NTLM token in the text, in the file, or on
standard input: a header line, the output of curl -v, base64, hex or raw bytes.

  --file FILE     Read this file, whatever its name looks like
  --keytab FILE   Open Kerberos tickets, to show the user and the groups
  --show-secrets  Print session keys and NTLM responses
`,

  async run(args, terminal): Promise<CommandResult> {
    const { values, positionals } = parseOptions(args, OPTIONS, Number.POSITIVE_INFINITY)
    if (values.file !== undefined && positionals.length > 0) throw new UsageError('Give either text or --file')
    const keys = values.keytab === undefined ? undefined : usableKeys(loadKeytab(values.keytab).entries)
    const pasted = findTokens(await readPasted(values.file, positionals, terminal))
    const tokens = pasted.map(({ scheme, bytes }): DecodedToken => {
      const context = new DecodeContext(keys, values['show-secrets'] === true, terminal.clock())
      const token = describeToken(bytes, context)
      const startsNtlm = [token, token?.token as Fields | undefined].some((part) => `${part?.type}`.includes('Type 1'))
      if (startsNtlm && scheme?.toLowerCase() === 'negotiate') context.notes.push(NTLM_FALLBACK_NOTE)
      return { length: bytes.length, token, notes: context.notes, problems: context.problems }
    })
    return {
      ok: tokens.every(({ problems }) => problems.length === 0),
      json: { tokens },
      lines: tokens.flatMap((decoded, index) => [...(index > 0 ? [[]] : []), ...tokenLines(decoded)]),
    }
  },
}

async function readPasted(file: string | undefined, words: string[], terminal: Terminal): Promise<Buffer> {
  const text = words.join(' ')
  const path = file ?? (text === '' ? '-' : text)
  if (file === undefined && path !== '-' && !existsSync(path)) {
    if (/^\S+\.\w{1,6}$/.test(text)) throw new UsageError('The argument is neither a token nor a file that exists')
    return Buffer.from(text)
  }
  if (path === '-' && terminal.stdin.isTTY) terminal.stderr.write('Paste the token, then press Enter and Ctrl+D.\n')
  return readInput(path, 'The input', terminal)
}

function tokenLines({ length, token = {}, notes, problems }: DecodedToken): Line[] {
  const { type = 'Unreadable token', ...fields } = token
  return [
    [{ text: `${type}`, style: 'bold' }, `, ${length} bytes`],
    ...fieldLines(fields, '  '),
    ...notes.map((note): Line => [{ text: 'note', style: 'yellow' }, `: ${note}`]),
    ...problems.flatMap(({ code, message, remedy }): Line[] => [
      [{ text: 'problem', style: 'red' }, `: ${message} (${code})`],
      [`  ${remedy}`],
    ]),
  ]
}

function fieldLines(fields: Fields, indent: string): Line[] {
  return Object.entries(fields).flatMap(([name, value]): Line[] => {
    const label = { text: `${indent}${name.replace(/[A-Z]/g, ' $&').toLowerCase()}:`, style: 'dim' } as const
    if (value === undefined) return []
    if (typeof value !== 'object') return [[label, ` ${value}`]]
    if (Array.isArray(value)) return [[label], ...value.map((item) => [`${indent}  ${item}`])]
    return [[label], ...fieldLines(value as Fields, `${indent}  `)]
  })
}
