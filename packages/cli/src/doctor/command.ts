import type { Command, CommandResult } from '../command.ts'
import { checklistLines } from './checklist.ts'
import { runChecks } from './run-checks.ts'
import { readSettings } from './settings.ts'

export const doctor: Command = {
  name: 'doctor',
  summary: 'Check the account, DNS, the domain and a live sign-in, and say how to mend each fault',
  help: `Usage: integrated-auth doctor --credentials FILE [--url URL] [OPTIONS]
       integrated-auth doctor --keytab FILE --url URL [OPTIONS]

Checks what single sign-on depends on, and prints the fix for each fault. It
changes nothing. Run it on the server. With a keytab, give --user or --computer
for all checks.

  --credentials FILE    The file that join wrote, or - for standard input
  --url URL             A protected page, at the address that users open
  --keytab FILE         Leave it out for a server with NTLM only
  --realm REALM         The domain's DNS name (default: the keytab's)
  --server HOST         A domain controller; may be repeated (default: from DNS)
  --user NAME           Any account of the domain, to read the directory, get a
                        ticket and sign in by NTLM
  --password-file FILE  Default: INTEGRATED_AUTH_PASSWORD, or else a prompt
  --computer NAME       The computer account of netlogon(). Without --user it
                        also reads the directory and gets the ticket
  --computer-password-file FILE
                        Default: INTEGRATED_AUTH_COMPUTER_PASSWORD, or a prompt
  --domain NAME         The NetBIOS name (default: from the directory)
  --ca FILE             An authority to trust for LDAP and the URL; may be repeated
  --start-tls           StartTLS on port 389 in place of LDAPS
  --allow-rc4           The server sets allowRc4
  --service-principal HTTP/HOST
                        One of the server's servicePrincipals; may be repeated
  --no-ntlm             The server sets ntlm: false
  --timeout MS          For each network step (default 5000)
`,

  async run(args, terminal): Promise<CommandResult> {
    const checks = await runChecks(await readSettings(args, terminal))
    return { ok: checks.every(({ status }) => status !== 'fail'), json: { checks }, lines: checklistLines(checks) }
  },
}
