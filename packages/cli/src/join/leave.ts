import { logonPasswords, type StoredCredentials } from '@integrated-auth/domain'
import { parseUserAccount } from '../account.ts'
import { type Command, CommandError, type CommandResult, parseOptions, UsageError } from '../command.ts'
import { readPassword } from '../password.ts'
import { powerShell, sh } from '../quoting.ts'
import { findWorkingPassword } from '../working-password.ts'
import { explainDenied } from './changes.ts'
import { DcSession } from './dc-session.ts'
import type { AdAccount, AdClient } from './directory.ts'
import { lockFiles } from './files.ts'
import { addressOf } from './options.ts'
import { UndoLog, withLeftovers } from './undo-log.ts'

const OPTIONS = {
  credentials: { type: 'string' },
  user: { type: 'string' },
  'password-file': { type: 'string' },
  server: { type: 'string', multiple: true },
  timeout: { type: 'string' },
} as const

export const leave: Command = {
  name: 'leave',
  summary: "Delete the app's account from the domain, and its credentials file",
  help: `Usage: integrated-auth leave --credentials FILE --user NAME [OPTIONS]

Undoes join: deletes the computer account, and then the file.

  --credentials FILE    The file that join wrote
  --user NAME           Someone who may delete the account
  --password-file FILE  Default: INTEGRATED_AUTH_PASSWORD, or else a prompt
  --server HOST         A domain controller (default: the file's, or from DNS)
  --timeout MS          For each network step (default 10000)
`,

  async run(args, terminal): Promise<CommandResult> {
    const { values } = parseOptions(args, OPTIONS)
    const user = values.user?.trim()
    if (values.credentials === undefined) throw new UsageError('--credentials must name the file that join wrote')
    if (user === undefined) throw new UsageError('--user is needed: someone who may delete the account')
    parseUserAccount(user)
    return lockFiles(values.credentials, { saves: false }, async (files) => {
      const [file, path] = files.file.credentials ? [files.file, files.path] : [files.draft, files.draftPath]
      const { credentials } = file
      if (credentials === undefined) throw new CommandError('The file of --credentials does not exist')
      const { account, realm } = credentials
      const address = { realm, ...addressOf(values, credentials) }
      const source = { account: user, file: values['password-file'], option: '--password-file' } as const
      const password = await readPassword(source, terminal)
      const session = await DcSession.open(address)
      try {
        const directory = await session.signIn(user, password)
        const found = await findJoinedAccount(session, directory, credentials)
        await remove(directory, found, path, file.remove)
        const lines = [
          found
            ? `Deleted ${found.name} (${found.dn}).`
            : `The account ${account} that joined ${realm} is gone already.`,
          `Deleted ${path}. Its copies, the app's DNS records and the browsers' allow lists remain.`,
        ]
        const json = { file: path, account, realm, deleted: found?.dn ?? null }
        return { ok: true, json, lines: lines.map((line) => [line]) }
      } finally {
        session.close()
      }
    })
  },
}

/** Finds the account by SID, so that a newer one with the same name is safe. A draft has no SID, so its password is tested. */
async function findJoinedAccount(
  session: DcSession,
  directory: AdClient,
  credentials: StoredCredentials,
): Promise<AdAccount | undefined> {
  const { account: name, sid } = credentials
  const works = async (): Promise<boolean> =>
    typeof (await findWorkingPassword(session.dc, name, logonPasswords(credentials))) === 'string'
  const found = await (sid === undefined ? directory.account(name) : directory.accountWithSid(sid))
  if (found === undefined) {
    if (!(await works())) return undefined
    throw new CommandError(`${name} still signs in, but ${directory.user} cannot find it`, deleteHint(name))
  }
  if (!found.isPlainComputer) throw new CommandError(`${found.name} is not a plain computer account (${found.dn})`)
  if (sid !== undefined || (await works())) return found
  throw new CommandError(
    `${name} does not take the password in the file, so it may be someone else's (${found.dn})`,
    `If it is, delete the file alone. ${deleteHint(name)}`,
  )
}

async function remove(
  directory: AdClient,
  account: AdAccount | undefined,
  path: string,
  removeFile: () => Promise<void>,
): Promise<void> {
  const undoLog = new UndoLog()
  try {
    if (account) {
      const explainError = explainDenied(`${directory.user} may not delete ${account.dn}`, deleteHint(account.name))
      const apply = (): Promise<void> => directory.delete(account.dn).catch(explainError)
      await undoLog.apply({ effect: `${account.name} is deleted, but ${path} is not. Run this again to finish`, apply })
    }
    await removeFile()
  } catch (error) {
    throw withLeftovers(error, await undoLog.undo())
  }
}

function deleteHint(account: string): string {
  const [windows, samba] = [powerShell`Remove-ADComputer ${account}`, sh`samba-tool computer delete ${account}`]
  return `An administrator can delete the account with \`${windows}\` or \`${samba}\`.`
}
