import {
  DomainConnection,
  loadCredentials,
  randomSessionSecret,
  rotatePassword,
  type StoredCredentials,
  stagePassword,
  withCredentialsFile,
} from '@integrated-auth/domain'
import { type Command, CommandError, type CommandResult, parseOptions, UsageError, wholeNumber } from './command.ts'

const HOUR = 3_600_000

export const rotate: Command = {
  name: 'rotate',
  summary: 'Change the password in a credentials file, with no sign-in lost',
  help: `Usage: integrated-auth rotate --credentials FILE [OPTIONS]

Gives the account a new random password. Servers that read FILE follow it.
If the command is stopped at any point, run it again.

  --stage         Only write the next password into FILE. Hand FILE to every
                  node, then run the command again without --stage
  --keep HOURS    For how long tickets for the old key count. Default: 24
  --leaked        Stop accepting every key in FILE, and replace the session secret
  --server DC     The domain controller to use. Default: FILE's, or one from DNS
  --timeout MS    For each step. Default: 10000
`,
  async run(args: string[]): Promise<CommandResult> {
    const { values } = parseOptions(args, {
      credentials: { type: 'string' },
      stage: { type: 'boolean' },
      keep: { type: 'string' },
      leaked: { type: 'boolean' },
      server: { type: 'string', multiple: true },
      timeout: { type: 'string' },
    })
    if (values.credentials === undefined) throw new UsageError('--credentials is required')
    const modes = (['stage', 'keep', 'leaked'] as const).filter((name) => values[name] !== undefined)
    if (modes.length > 1) throw new UsageError(`--${modes[0]} does not go with --${modes[1]}`)
    const keep = values.leaked ? 0 : (wholeNumber('keep', values.keep, 1, 30 * 24) ?? 24) * HOUR
    const timeout = wholeNumber('timeout', values.timeout, 1, 60_000) ?? 10_000
    const { path } = loadCredentials(values.credentials)
    if (path === undefined)
      throw new UsageError('--credentials must be a path, since the new password is written there')

    const result = await withCredentialsFile(path, async ({ credentials, save }) => {
      if (credentials === undefined) throw new CommandError(`${path} has been removed`)
      if (values.stage) return stagePassword(credentials, save)
      const { realm, dnsServers, site } = credentials
      const servers = values.server?.map((server) => server.trim()) ?? credentials.servers
      const domain = new DomainConnection({ realm, servers, dnsServers, site, timeout })
      const { server } = await domain.locator.controller({ writable: true }).finally(() => domain.close())
      const options = { keep, timeout, server }
      const rotated = await rotatePassword(credentials, save, options)
      if (!values.leaked) return rotated
      // A staged password has leaked with the file, and Netlogon goes on taking the password before the current one.
      const again = await rotatePassword({ ...rotated, sessionSecret: randomSessionSecret() }, save, options)
      return credentials.next ? rotatePassword(again, save, options) : again
    })
    return report(path, result, values.leaked === true)
  },
}

function report(path: string, { account, current, next, previous }: StoredCredentials, leaked: boolean): CommandResult {
  const until = previous[0]?.until
  const lines = next
    ? [
        `The next password of ${account} is in ${path}, and not yet in effect.`,
        'Give the file to every node. Then run `rotate` again, without --stage.',
      ]
    : [
        `${account} has a new password, key version ${current.kvno}, which is in ${path}.`,
        leaked
          ? 'The old keys and the session secret are gone. Give the file to every node, and restart each.'
          : `Tickets for the old key count until ${until}. Give the file to each node that has a copy.`,
      ]
  const json = { account, path, kvno: current.kvno, staged: next !== undefined, oldKeyUntil: until }
  return { ok: true, json, lines: lines.map((line) => [line]) }
}
