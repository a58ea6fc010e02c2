import { existsSync } from 'node:fs'
import { loadKeytab } from '@integrated-auth/core/keytab'
import { defaultSalt } from '@integrated-auth/kdc'
import { NameType } from '@integrated-auth/protocols/kerberos'
import { Enctype, enctypeName, stringToKey } from '@integrated-auth/protocols/kerberos-crypto'
import { type KeytabEntry, keytabPrincipal, writeKeytab } from '@integrated-auth/protocols/keytab'
import { type AccountName, parseComputerAccount, parseUserAccount, realmArgument, serverArgument } from '../account.ts'
import { type Command, CommandError, type CommandResult, parseOptions, UsageError, wholeNumber } from '../command.ts'
import { readPassword } from '../password.ts'
import type { Line } from '../terminal.ts'
import { fetchKeyParameters, type KeyParameters } from './key-parameters.ts'
import { listEntries } from './list.ts'
import { saveKeytab } from './save.ts'

const OPTIONS = {
  user: { type: 'string' },
  computer: { type: 'string' },
  realm: { type: 'string' },
  spn: { type: 'string', multiple: true },
  out: { type: 'string' },
  server: { type: 'string' },
  kvno: { type: 'string' },
  salt: { type: 'string' },
  enctype: { type: 'string', multiple: true },
  'password-file': { type: 'string' },
  append: { type: 'boolean' },
  force: { type: 'boolean' },
} as const

const SHORT_NAMES: Readonly<Record<string, number>> = { aes256: 18, aes128: 17, rc4: 23 }

export const keytabCreate: Command = {
  name: 'keytab create',
  summary: "Make a keytab from an account's password",
  help: `Usage: integrated-auth keytab create (--user NAME | --computer NAME) --realm REALM
                                     --spn HTTP/HOST --out FILE [OPTIONS]

Derives the keys of an Active Directory or Samba account from its password. It
changes nothing in the domain.

  --user NAME           A user account, in the directory's letter case
  --computer NAME       A computer account
  --realm REALM         The domain's DNS name
  --spn HTTP/HOST       A service principal of the account; may be repeated
  --out FILE            The keytab to write
  --server HOST         Ask this domain controller for the salt and key version,
                        and check the password and each SPN (recommended)
  --kvno NUMBER         Without --server: msDS-KeyVersionNumber (default 0, any)
  --salt TEXT           Without --server: the salt, if it is not the usual one
  --enctype NAME        aes256, aes128, rc4 or a full name; may be repeated
                        (default: aes256 and aes128)
  --password-file FILE  Default: INTEGRATED_AUTH_PASSWORD, or else a prompt
  --append              Keep the other key versions and principals in FILE
  --force               Replace FILE
`,

  async run(args, terminal): Promise<CommandResult> {
    const { values } = parseOptions(args, OPTIONS)
    const { out, append, force } = values
    const server = values.server && serverArgument(values.server)
    const account = accountOf(values.user, values.computer)
    const typedRealm = values.realm ?? account.realm
    if (typedRealm === undefined) throw new UsageError('--realm is needed')
    if (out === undefined || out === '-') throw new UsageError('--out must name the file to write')
    if (append && force) throw new UsageError('Give --append or --force, not both')
    if (server && (values.kvno ?? values.salt)) throw new UsageError('--server takes the place of --kvno and --salt')
    const realm = realmArgument(typedRealm)
    const services = [...new Set(values.spn?.map((spn) => serviceName(spn, realm)))].map((spn) => spn.split('/'))
    const enctypes = [...new Set((values.enctype ?? ['aes256', 'aes128']).map(enctypeOf))]
    const kvno = wholeNumber('kvno', values.kvno, 0, 0xffff_ffff) ?? 0

    const exists = existsSync(out)
    if (exists && !append && !force) {
      throw new CommandError(`${out} exists already`, 'Add --append to keep its other keys, or --force to replace it.')
    }
    const earlier = exists && append ? loadKeytab(out).entries : []
    const password = await readPassword(
      { account: account.name, file: values['password-file'], option: '--password-file', confirm: !server },
      terminal,
    )
    const params: KeyParameters = server
      ? await fetchKeyParameters({ server, account: account.name, realm, password, services, enctypes })
      : { salt: Buffer.from(values.salt ?? defaultSalt(account.name, realm)), kvno, warnings: [] }

    const keys = enctypes.map((enctype) => stringToKey(enctype, password, params.salt, params.iterations))
    const common = { realm, nameType: NameType.principal, timestamp: terminal.clock(), kvno: params.kvno }
    const created = [...services, [account.name]].flatMap((components) =>
      keys.map((key) => ({ ...common, components, enctype: key.enctype, key: key.bytes })),
    )
    const entries = [...created, ...earlier.filter((entry) => !created.some((own) => replaces(own, entry)))]
    if (append && created.length + earlier.length > entries.length && params.kvno === 0) {
      throw new UsageError('--append needs --kvno or --server, to tell the new keys from the old')
    }
    await saveKeytab(out, writeKeytab(entries), exists)
    return report(out, entries, params, server)
  },
}

function report(
  file: string,
  entries: readonly KeytabEntry[],
  params: KeyParameters,
  server: string | undefined,
): CommandResult {
  const listing = listEntries(entries)
  const salt = params.salt.toString()
  const lines: Line[] = [
    [`Wrote ${file} with the salt "${salt}".`],
    [server ? `${server} confirmed the keys.` : 'Nothing checked the password or the salt; --server does.'],
    ...params.warnings.map((warning): Line => [{ text: 'warning', style: 'yellow' }, `: ${warning}`]),
    [],
    ...listing.lines,
  ]
  const json = { file, salt, confirmed: server !== undefined, warnings: params.warnings, ...listing.json }
  return { ok: true, json, lines }
}

function accountOf(user: string | undefined, computer: string | undefined): AccountName {
  if (user !== undefined && computer === undefined) return parseUserAccount(user)
  if (computer !== undefined && user === undefined) return parseComputerAccount(computer)
  throw new UsageError('Give either --user or --computer')
}

/** As browsers spell it: `HTTP` in capitals and the host in lower case. */
function serviceName(typed: string, realm: string): string {
  const [, service, host, stated] = /^([\w-]+)[/@]([\w.-]+(?::\d+)?)(?:@([\w.-]+))?$/.exec(typed.trim()) ?? []
  if (service === undefined || host === undefined) throw new UsageError('--spn must look like HTTP/app.example.com')
  if (stated !== undefined && stated.toUpperCase() !== realm) throw new UsageError(`--spn must be in realm ${realm}`)
  return `${service.replace(/^http$/i, 'HTTP')}/${host.toLowerCase().replace(/\.$/, '')}`
}

function enctypeOf(typed: string): number {
  const name = typed.trim().toLowerCase()
  const all = Object.values(Enctype)
  const enctype = all.find((candidate) => candidate === SHORT_NAMES[name] || enctypeName(candidate) === name)
  if (enctype !== undefined) return enctype
  throw new UsageError(`--enctype must be one of: ${[...Object.keys(SHORT_NAMES), ...all.map(enctypeName)].join(', ')}`)
}

function replaces(created: KeytabEntry, earlier: KeytabEntry): boolean {
  return (
    created.kvno === earlier.kvno &&
    created.enctype === earlier.enctype &&
    keytabPrincipal(created) === keytabPrincipal(earlier)
  )
}
