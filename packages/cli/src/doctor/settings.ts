import { parseServiceName, type ServiceName } from '@integrated-auth/core/kerberos'
import { loadCredentials, type StoredCredentials } from '@integrated-auth/domain'
import { pemCertificates } from '@integrated-auth/protocols/certificates'
import { type AccountName, parseComputerAccount, parseUserAccount, realmArgument, serverArgument } from '../account.ts'
import { CommandError, parseOptions, UsageError, wholeNumber } from '../command.ts'
import { readInput } from '../input.ts'
import { type PasswordSource, readPassword } from '../password.ts'
import type { Terminal } from '../terminal.ts'

const OPTIONS = {
  url: { type: 'string' },
  credentials: { type: 'string' },
  keytab: { type: 'string' },
  'service-principal': { type: 'string', multiple: true },
  realm: { type: 'string' },
  domain: { type: 'string' },
  server: { type: 'string', multiple: true },
  user: { type: 'string' },
  'password-file': { type: 'string' },
  computer: { type: 'string' },
  'computer-password-file': { type: 'string' },
  ca: { type: 'string', multiple: true },
  'start-tls': { type: 'boolean' },
  'allow-rc4': { type: 'boolean' },
  'no-ntlm': { type: 'boolean' },
  timeout: { type: 'string' },
} as const

/** A credentials file supplies these, so the flags would be redundant. */
const NOT_WITH_CREDENTIALS = ['keytab', 'service-principal', 'realm', 'domain', 'computer', 'start-tls'] as const

export interface DoctorAccount extends AccountName {
  password: string
  /** Set once a server has refused the password. Trying it again could lock the account. */
  refused?: boolean
  /** `--user`, with its domain. */
  typed?: string | undefined
  /** Set once the user is known to be of another domain, and if that domain's KDCs do not answer. */
  foreign?: boolean
  kdcUnreachable?: boolean
}

export interface JoinedFile {
  credentials: StoredCredentials
  path: string
  exposed: boolean
}

export interface DoctorSettings {
  /** Optional only with a credentials file. */
  url?: URL
  joinedFile?: JoinedFile
  keytab?: string
  /** The app's `servicePrincipals`. */
  services?: ServiceName[]
  realm?: string
  domain?: string
  servers?: string[]
  user?: DoctorAccount
  computer?: DoctorAccount
  ca?: string[]
  startTls: boolean
  allowRc4: boolean
  ntlm: boolean
  timeout: number
  clock: () => number
}

/** The account for the checks that sign in to our own domain. */
export function localAccount({ user, computer }: DoctorSettings): DoctorAccount | undefined {
  return user?.foreign ? computer : (user ?? computer)
}

export async function readSettings(args: string[], terminal: Terminal): Promise<DoctorSettings> {
  const { values } = parseOptions(args, OPTIONS)
  const { credentials: file } = values
  const url = values.url === undefined && file !== undefined ? undefined : parseUrl(values.url)
  const redundant = file && NOT_WITH_CREDENTIALS.find((name) => values[name])
  if (redundant) throw new UsageError(`--credentials takes the place of --${redundant}`)
  const joinedFile = file === undefined ? undefined : await readCredentialsFile(file, terminal)
  const stored = joinedFile?.credentials
  const user = values.user === undefined ? undefined : parseUserAccount(values.user)
  const computer = values.computer === undefined ? undefined : parseComputerAccount(values.computer)
  // What follows the @ of a user's name may be a mail domain, so the keytab's realm comes first.
  const realm =
    stored?.realm ?? values.realm ?? (values.keytab === undefined ? (computer?.realm ?? user?.realm) : undefined)
  if (values.keytab === undefined && realm === undefined)
    throw new UsageError('Give --keytab or --credentials, or else --realm')
  if (!user && values['password-file']) throw new UsageError('--password-file needs --user')
  if (!computer && values['computer-password-file']) throw new UsageError('--computer-password-file needs --computer')
  const withPassword = async (
    account: AccountName,
    option: PasswordSource['option'],
    file?: string,
  ): Promise<DoctorAccount> => ({
    ...account,
    password: await readPassword({ account: account.name, option, file }, terminal),
  })
  return {
    url,
    joinedFile,
    keytab: values.keytab,
    services: values['service-principal']?.map(parseServicePrincipal),
    realm: realm && realmArgument(realm),
    domain: stored?.domain ?? values.domain?.trim().toUpperCase(),
    servers: values.server?.map(serverArgument) ?? stored?.servers,
    startTls: values['start-tls'] === true,
    allowRc4: values['allow-rc4'] === true,
    ntlm: values['no-ntlm'] !== true,
    timeout: wholeNumber('timeout', values.timeout, 100, 600_000) ?? 5000,
    clock: terminal.clock,
    ca:
      values.ca &&
      (await Promise.all(values.ca.map((path) => readInput(path, 'The file of --ca', terminal)))).flatMap(readCa),
    user: user && { ...(await withPassword(user, '--password-file', values['password-file'])), typed: values.user },
    computer: stored
      ? { name: stored.account, password: stored.current.password }
      : computer && (await withPassword(computer, '--computer-password-file', values['computer-password-file'])),
  }
}

async function readCredentialsFile(file: string, terminal: Terminal): Promise<JoinedFile> {
  const source = file === '-' ? await readInput(file, 'Standard input', terminal) : file
  const { credentials, path = 'FILE', exposed } = loadCredentials(source)
  return { credentials, path, exposed }
}

function parseServicePrincipal(typed: string): ServiceName {
  try {
    return parseServiceName(typed.trim())
  } catch {
    throw new UsageError('--service-principal must look like HTTP/app.example.com')
  }
}

function parseUrl(typed: string | undefined): URL {
  const url = typed !== undefined && URL.canParse(typed) ? new URL(typed) : undefined
  if (url === undefined || !/^https?:$/.test(url.protocol)) {
    throw new UsageError('--url must be the address that users open, such as https://app.example.com/')
  }
  if (url.username || url.password) throw new UsageError('--url must not hold a name or password. Use --user')
  return url
}

function readCa(file: Buffer): string[] {
  try {
    return pemCertificates(file)
  } catch {
    throw new CommandError('The file of --ca is not a PEM or DER certificate')
  }
}
