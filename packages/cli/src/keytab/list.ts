import { loadKeytab } from '@integrated-auth/core/keytab'
import { Enctype, enctypeName, isSupportedEnctype } from '@integrated-auth/protocols/kerberos-crypto'
import { type KeytabEntry, keytabPrincipal, parseKeytabFile } from '@integrated-auth/protocols/keytab'
import { type Command, type CommandResult, parseOptions, UsageError } from '../command.ts'
import { readInput } from '../input.ts'
import { isoTime, table } from '../terminal.ts'

export const keytabList: Command = {
  name: 'keytab list',
  summary: 'Show the principals, key versions and ciphers of a keytab',
  help: `Usage: integrated-auth keytab list FILE [--show-secrets]

Shows the entries of a keytab, which may be binary or base64 text. A FILE of -
is standard input.

  --show-secrets  Print the keys too
`,

  async run(args, terminal): Promise<CommandResult> {
    const options = { keytab: { type: 'string' }, 'show-secrets': { type: 'boolean' } } as const
    const { values, positionals } = parseOptions(args, options, 1)
    const file = positionals[0] ?? values.keytab
    if (!file) throw new UsageError('Name the keytab file')
    const entries =
      file === '-' ? parseKeytabFile(await readInput(file, 'Standard input', terminal)) : loadKeytab(file).entries
    return listEntries(entries, values['show-secrets'])
  },
}

export function listEntries(entries: readonly KeytabEntry[], showKeys = false): CommandResult {
  const listed = entries.map((entry) => ({
    principal: keytabPrincipal(entry),
    kvno: entry.kvno,
    enctype: enctypeName(entry.enctype),
    written: entry.timestamp === 0 ? undefined : isoTime(entry.timestamp - (entry.timestamp % 1000)),
    note: noteOn(entry.enctype),
    key: showKeys ? entry.key.toString('hex') : undefined,
  }))
  const lines = table(
    ['Principal', 'kvno', 'Cipher', 'Written', ...(showKeys ? ['Key'] : []), ''],
    listed.map(({ principal, kvno, enctype, written = '-', key, note = '' }) => [
      ...[principal, `${kvno}`, enctype, written],
      ...(key === undefined ? [] : [key]),
      note,
    ]),
  )
  const ok = entries.some((entry) => isSupportedEnctype(entry.enctype))
  if (!ok) lines.push([{ text: 'The keytab has no usable key.', style: 'red' }])
  return { ok, json: { entries: listed }, lines }
}

function noteOn(enctype: number): string | undefined {
  if (!isSupportedEnctype(enctype)) return 'never used'
  return enctype === Enctype.rc4 ? 'used only with allowRc4' : undefined
}
