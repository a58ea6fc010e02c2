import type { CommandResult } from '../command.ts'
import { powerShell, sh } from '../quoting.ts'
import type { JoinOptions } from './options.ts'

/** What to send to an administrator. With `exists`, the account is there and only lacks names. */
export function adminRequest(options: JoinOptions, exists: boolean): CommandResult {
  const { realm, account, spns } = options
  const names = spns.length > 0 ? `the service principal names ${spns.join(', ')}` : 'no service principal name'
  const ask = exists
    ? [`Please give the computer account ${account} in ${realm} ${names}.`]
    : [
        `Please make the computer account ${account} in ${realm}, with ${names}.`,
        'It lets a web app sign users in, and needs no group, no rights and no delegation.',
        'The command asks for a password. Choose a long one and give it to me: the app replaces it at once.',
      ]
  const { windows, samba } = exists ? addSpnCommands(options) : createAccountCommands(options)
  const next = joinCommand(options)
  const text = [
    ...ask,
    '',
    'In PowerShell, with the ActiveDirectory module:',
    `  ${windows}`,
    '',
    'Or on a Samba domain controller, as root:',
    `  ${samba}`,
    '',
    'I will then run:',
    `  ${next}`,
  ]
  return { ok: true, json: { account, realm, spns, windows, samba, next }, lines: text.map((line) => [line]) }
}

/** One command for each system, which stops before the password if the name is taken. */
function createAccountCommands({ realm, account, spns, container }: JoinOptions): { windows: string; samba: string } {
  const name = account.slice(0, -1)
  const windows = [
    powerShell`New-ADComputer -Name ${name} -Server ${realm} -DNSHostName ${`${name}.${realm}`.toLowerCase()}`,
    ...(container ? [powerShell`-Path ${container}`] : []),
    ...(spns.length > 0 ? [`-ServicePrincipalNames ${quotedList(spns)}`] : []),
    "-KerberosEncryptionType AES128,AES256 -Enabled $true -AccountPassword (Read-Host 'Password' -AsSecureString)",
  ]
  const samba = [
    sh`samba-tool computer create ${name}`,
    ...(container ? [sh`--computerou=${container}`] : []),
    ...spns.map((spn) => sh`--service-principal-name=${spn}`),
    sh`&& samba-tool user setpassword ${account}`,
  ]
  return { windows: windows.join(' '), samba: samba.join(' ') }
}

function addSpnCommands({ realm, account, spns }: JoinOptions): { windows: string; samba: string } {
  const command = powerShell`Set-ADComputer ${account} -Server ${realm}`
  return {
    windows: `${command} -ServicePrincipalNames @{Add=${quotedList(spns)}}`,
    // A name that it has already must not stop the others.
    samba: spns.map((spn) => sh`samba-tool spn add ${spn} ${account}`).join('; '),
  }
}

/** In a hash table a bare word would be a command. `hostOf` lets no quote into an SPN. */
function quotedList(spns: readonly string[]): string {
  return spns.map((spn) => `'${spn}'`).join(',')
}

function joinCommand({ realm, account, hosts, servers = [], ntlm, out = 'domain.json' }: JoinOptions): string {
  const quote = process.platform === 'win32' ? powerShell : sh
  return [
    quote`npx integrated-auth join --realm ${realm} --computer ${account.slice(0, -1)}`,
    ...hosts.map((host) => quote`--url ${host}`),
    ...servers.map((server) => quote`--server ${server}`),
    ...(ntlm ? [] : ['--no-ntlm']),
    quote`--out ${out}`,
  ].join(' ')
}
