import type { StoredCredentials } from '@integrated-auth/domain'
import { parseComputerAccount, parseUserAccount, realmArgument, serverArgument } from '../account.ts'
import { CommandError, parseOptions, UsageError, wholeNumber } from '../command.ts'
import type { DomainAddress } from './dc-session.ts'
import { containerOf, hostOf, newComputerName, spnsOf } from './names.ts'

const OPTIONS = {
  realm: { type: 'string' },
  user: { type: 'string' },
  'password-file': { type: 'string' },
  computer: { type: 'string' },
  'computer-password-file': { type: 'string' },
  url: { type: 'string', multiple: true },
  out: { type: 'string' },
  ou: { type: 'string' },
  server: { type: 'string', multiple: true },
  'take-over': { type: 'string', multiple: true },
  'no-ntlm': { type: 'boolean' },
  print: { type: 'boolean' },
  timeout: { type: 'string' },
} as const

export type JoinFlags = ReturnType<typeof parseOptions<typeof OPTIONS>>['values']

export interface JoinOptions extends DomainAddress {
  /** With its `$`. */
  account: string
  hosts: string[]
  spns: string[]
  container: string | undefined
  /** From `--take-over`: the accounts whose password or SPNs may be taken over. */
  takeOver: string[]
  ntlm: boolean
  out: string | undefined
}

export function readFlags(args: string[]): JoinFlags {
  const { values } = parseOptions(args, OPTIONS)
  if (values.user === undefined) {
    const needsUser = (['password-file', 'take-over'] as const).find((name) => values[name])
    if (needsUser) throw new UsageError(`--${needsUser} needs --user`)
  } else {
    parseUserAccount(values.user)
    if (values['computer-password-file']) throw new UsageError('Give --user or --computer-password-file, not both')
  }
  if (values.out === '-') throw new UsageError('--out must name the file to write')
  return values
}

/** `earlier` is the file at `path` from an earlier run. It supplies defaults, and must match the flags that are given. */
export function joinOptions(flags: JoinFlags, earlier?: StoredCredentials, path?: string): JoinOptions {
  const computer = flags.computer === undefined ? undefined : parseComputerAccount(flags.computer)
  const user = flags.user === undefined ? undefined : parseUserAccount(flags.user)
  const typedRealm = flags.realm ?? earlier?.realm ?? computer?.realm ?? user?.realm
  if (typedRealm === undefined) throw new UsageError("--realm is needed: the domain's DNS name, such as EXAMPLE.COM")
  const realm = realmArgument(typedRealm)
  const account = flags.computer === undefined ? earlier?.account : newComputerName(flags.computer)
  if (account === undefined) throw new UsageError("--computer is needed: a name for the app's account, such as APP1")
  if (earlier && (earlier.realm !== realm || earlier.account.toUpperCase() !== account.toUpperCase())) {
    throw new CommandError(
      `${path} holds the password of ${earlier.account} in ${earlier.realm}, not of ${account} in ${realm}`,
      'Give another --out, or first remove that account and its file with `integrated-auth leave`.',
    )
  }
  const hosts = [...new Set(flags.url?.map(hostOf))]
  return {
    realm,
    account,
    hosts,
    spns: spnsOf(hosts, realm),
    container: flags.ou === undefined ? undefined : containerOf(flags.ou, realm),
    takeOver: flags['take-over']?.map((typed) => parseUserAccount(typed, '--take-over').name) ?? [],
    ntlm: !flags['no-ntlm'],
    out: flags.out,
    ...addressOf(flags, earlier),
  }
}

export function addressOf(
  flags: Pick<JoinFlags, 'server' | 'timeout'>,
  earlier?: StoredCredentials,
): Omit<DomainAddress, 'realm'> {
  return {
    servers: flags.server?.map(serverArgument) ?? earlier?.servers,
    dnsServers: earlier?.dnsServers,
    site: earlier?.site,
    timeout: wholeNumber('timeout', flags.timeout, 100, 60_000) ?? 10_000,
  }
}
