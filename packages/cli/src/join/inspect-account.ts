import { logonPasswords, type StoredCredentials } from '@integrated-auth/domain'
import type { AuthError } from '@integrated-auth/protocols/errors'
import { CommandError } from '../command.ts'
import { findWorkingPassword } from '../working-password.ts'
import { mayTakeOver } from './changes.ts'
import type { DcSession } from './dc-session.ts'
import type { AdAccount, AdClient } from './directory.ts'
import type { JoinFiles } from './files.ts'
import type { JoinOptions } from './options.ts'

export interface JoinContext {
  session: DcSession
  options: JoinOptions
  files: JoinFiles
}

export interface JoinLogin {
  /** From `--user`. Without it, the command signs in as the computer account. */
  user: { name: string; password: string } | undefined
  /** The password that an administrator gave the account. */
  initialPassword(): Promise<string>
}

/** What `join` has to do, given the account's state. `actor` is the login that makes the changes. */
export type JoinPlan = { actor: AdClient } & (
  | { kind: 'make' }
  /** The account accepts the password in the credentials file (`extend`), or in an unfinished run's draft (`resume`). */
  | { kind: 'extend' | 'resume'; account: AdAccount; password: string }
  /** An administrator made it, and gave it this password. */
  | { kind: 'take up'; account: AdAccount; password: string }
  | { kind: 'take over'; account: AdAccount }
)

/** Looks the account up and decides what to do. It changes nothing. */
export async function inspectAccount({ session, options, files }: JoinContext, login: JoinLogin): Promise<JoinPlan> {
  const { account: name } = options
  const { user } = login
  const joined = files.file.credentials
  const stored = joined ?? files.draft.credentials
  const asUser = user && (await session.signIn(user.name, user.password))
  const working = stored && (await findWorkingPassword(session.dc, name, logonPasswords(stored)))
  if (typeof working === 'string') {
    const actor = asUser ?? session.asComputer(name, working)
    return { kind: joined ? 'extend' : 'resume', actor, account: await requireComputer(actor, name), password: working }
  }
  if (joined && working) throw staleFileError(joined, files.path, working)

  if (asUser === undefined) {
    const password = await login.initialPassword()
    const refusal = await findWorkingPassword(session.dc, name, [password])
    if (typeof refusal !== 'string') {
      const remedy = `Ask the administrator whether ${name} is made and enabled, and for its password. To make it yourself, give --user.`
      throw new CommandError(refusal.message, remedy, refusal)
    }
    const actor = session.asComputer(name, password)
    return { kind: 'take up', actor, account: await requireComputer(actor, name), password }
  }
  if ((await asUser.account(name)) === undefined) return { kind: 'make', actor: asUser }
  const account = await requireComputer(asUser, name)
  if (mayTakeOver(name, options)) return { kind: 'take over', actor: asUser, account }
  throw new CommandError(
    `${name} exists already (${account.dn})`,
    `Choose another --computer. If it was made for this app, leave out --user and give its password. Or add --take-over ${name.slice(0, -1)}, which replaces its password and so cuts off whatever uses it.`,
  )
}

async function requireComputer(directory: AdClient, name: string): Promise<AdAccount> {
  const account = await directory.requireAccount(name)
  if (account.isPlainComputer) return account
  throw new CommandError(
    `${name} is a domain controller or another special account (${account.dn})`,
    'Choose another --computer.',
  )
}

function staleFileError({ account }: StoredCredentials, path: string, refusal: AuthError): CommandError {
  const remedies: Readonly<Record<string, string>> = {
    ERR_ACCOUNT_UNKNOWN: `A new account takes a while to reach every controller. If ${account} was deleted, delete the file too and run this again.`,
    ERR_BAD_CREDENTIALS: `Use the newest copy of the file. If there is none, delete this one and run this again with --user and --take-over ${account.slice(0, -1)}.`,
  }
  const remedy = remedies[refusal.code] ?? `Have an administrator enable ${account}.`
  return new CommandError(`The account in ${path} cannot sign in. ${refusal.message}`, remedy, refusal)
}
