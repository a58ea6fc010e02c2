import { existsSync } from 'node:fs'
import { loadCredentials } from '@integrated-auth/domain'
import { type Command, type CommandResult, UsageError } from '../command.ts'
import { hasPassword, readPassword } from '../password.ts'
import { type Line, type Terminal, writeLines } from '../terminal.ts'
import { adminRequest } from './admin-request.ts'
import { applyJoinPlan } from './apply-plan.ts'
import { DcSession } from './dc-session.ts'
import { type JoinFiles, lockFiles } from './files.ts'
import { inspectAccount, type JoinLogin, type JoinPlan } from './inspect-account.ts'
import { type NextStep, nextSteps } from './next-steps.ts'
import { type JoinFlags, joinOptions, readFlags } from './options.ts'

const VERBS: Readonly<Record<JoinPlan['kind'], string>> = {
  make: 'Made',
  extend: 'Kept',
  resume: 'Finished',
  'take up': 'Took up',
  'take over': 'Took over',
}

export const join: Command = {
  name: 'join',
  summary: "Make the app's account in the domain, and write its credentials file",
  help: `Usage: integrated-auth join --realm REALM --user NAME --computer NAME
                            --url URL --out FILE [OPTIONS]

Makes a computer account for the app, checks that it works, and writes the file
that activeDirectory() takes. Run it again with the same FILE to add a URL.

  --realm REALM         The domain's DNS name
  --user NAME           Someone who may create computers. Without it, join takes
                        up the account that an administrator made
  --password-file FILE  Default: INTEGRATED_AUTH_PASSWORD, or else a prompt
  --computer NAME       The account to make, of up to 15 characters
  --url URL             An address that users open; may be repeated
  --out FILE            The credentials file
  --ou NAME             Where to make it, such as OU=Servers,DC=corp,DC=test
  --server HOST         A domain controller, for the app too; may be repeated
                        (default: from DNS)
  --print               Change nothing, and print a request for an administrator
  --computer-password-file FILE
                        Without --user: the password from the administrator.
                        Default: INTEGRATED_AUTH_COMPUTER_PASSWORD, or a prompt
  --take-over ACCOUNT   Replace the password of this existing computer, or take
                        a URL's name from this account; may be repeated
  --no-ntlm             Do not check Netlogon, for an app that sets ntlm: false
  --timeout MS          For each network step (default 10000)
`,

  async run(args, terminal): Promise<CommandResult> {
    const flags = readFlags(args)
    const { out } = flags
    if (flags.print) return printRequest(flags)
    if (out === undefined) throw new UsageError('--out must name the file to write, such as domain.json')
    return lockFiles(out, { saves: true }, (files) => joinDomain(flags, files, terminal))
  },
}

function printRequest(flags: JoinFlags): CommandResult {
  const { out } = flags
  const earlier = out !== undefined && existsSync(out) ? loadCredentials(out).credentials : undefined
  const options = joinOptions(flags, earlier, out)
  if (earlier && options.spns.length === 0) throw new UsageError(`${out} exists already. Give the --url to add`)
  return adminRequest(options, earlier !== undefined)
}

async function joinDomain(flags: JoinFlags, files: JoinFiles, terminal: Terminal): Promise<CommandResult> {
  const { file, draft, path } = files
  const options = joinOptions(flags, file.credentials ?? draft.credentials, file.credentials ? path : files.draftPath)
  const login = await readLogin(flags, options.account, files, terminal)
  const session = await DcSession.open(options)
  try {
    const plan = await inspectAccount({ session, options, files }, login)
    const { name, dn, spns } = await applyJoinPlan({ session, options, files }, plan)
    const remains = await nextSteps(options, spns)
    const { server } = session.dc
    const lines: Line[] = [
      [`${VERBS[plan.kind]} ${name} (${dn})${spns.length > 0 ? `, with ${spns.join(', ')}` : ''}.`],
      [`${server} gave it a Kerberos ticket${options.ntlm ? ' and a Netlogon channel' : ''}.`],
      plan.kind === 'extend'
        ? [`${path} has the same secrets as before, so running servers need no new copy.`]
        : [`Wrote ${path}, for activeDirectory({ credentials }). It is a secret: keep it out of repositories.`],
      ...nextStepLines(remains),
    ]
    const json = { file: path, action: plan.kind, account: name, realm: options.realm, dn, spns, server, remains }
    return { ok: true, json, lines }
  } finally {
    session.close()
  }
}

async function readLogin(flags: JoinFlags, account: string, files: JoinFiles, terminal: Terminal): Promise<JoinLogin> {
  const source = { account, file: flags['computer-password-file'], option: '--computer-password-file' } as const
  const name = flags.user?.trim()
  const isGiven = hasPassword(source, terminal)
  if (name === undefined && !isGiven && !terminal.stdin.isTTY && !(files.file.credentials ?? files.draft.credentials)) {
    throw new UsageError(
      'Give --user, who may create computers, or --print for a request to an administrator, or --computer-password-file for an account that one has made',
    )
  }
  const own = { file: flags['password-file'], option: '--password-file' } as const
  return {
    user: name === undefined ? undefined : { name, password: await readPassword({ ...own, account: name }, terminal) },
    initialPassword(): Promise<string> {
      const notice = `With no --user, this takes up ${account} as an administrator made it, and replaces its password.`
      if (!isGiven) writeLines(terminal.stderr, terminal.env, [[notice]])
      return readPassword(source, terminal)
    },
  }
}

function nextStepLines(steps: readonly NextStep[]): Line[] {
  const rows = steps.flatMap(({ advice, windows, samba }) => [
    [`- ${advice}`],
    ...(windows ? [[`    Windows: ${windows}`], [`    Samba:   ${samba}`]] : []),
  ])
  return rows.length === 0 ? [] : [[], [{ text: 'What remains', style: 'bold' }], ...rows]
}
