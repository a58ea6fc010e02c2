import { parseHostPort } from '@integrated-auth/protocols/addresses'
import { powerShell, sh } from '../quoting.ts'
import type { Fix } from './checklist.ts'

/** The values for a suggested command. A missing one is shown as a placeholder in capitals. */
export interface ServiceInfo {
  spn: string
  realm?: string
  account?: string
  server?: string
  /** The credentials file, which takes the place of a keytab. */
  file?: string
}

export function joinAgain({ realm = 'REALM', account = 'ACCOUNT', file = 'FILE' }: Omit<ServiceInfo, 'spn'>): Fix {
  const name = account.replace(/\$$/, '')
  const command = (quote: typeof sh): string =>
    quote`integrated-auth join --realm ${realm} --computer ${name} --take-over ${name} --user ADMIN --url URL --out ${file}`
  return {
    advice: 'Use the newest copy of the credentials file. If there is none, delete this one and join again.',
    windows: command(powerShell),
    samba: command(sh),
  }
}

export function newKeytab(advice: string, service: ServiceInfo): Fix {
  if (service.file !== undefined) return joinAgain(service)
  const { spn, realm = 'REALM', account = 'ACCOUNT', server = 'DC' } = service
  return {
    advice,
    windows: powerShell`integrated-auth keytab create --user ${account} --realm ${realm} --spn ${spn} --server ${server} --out new.keytab`,
    samba: sh`samba-tool domain exportkeytab new.keytab --principal=${spn}`,
  }
}

export function addSpn({ spn, account = 'ACCOUNT', file }: ServiceInfo): Fix {
  return {
    advice: file
      ? 'Run join again with this --url, or register the SPN by hand.'
      : 'Register the SPN on the account whose keys are in the keytab.',
    windows: powerShell`setspn -S ${spn} ${account}`,
    samba: sh`samba-tool spn add ${spn} ${account}`,
  }
}

export function removeSpn(spn: string, account: string): Fix {
  return {
    advice: 'Leave the SPN only on the account of the app, and remove it from each of the others.',
    windows: powerShell`setspn -D ${spn} ${account}`,
    samba: sh`samba-tool spn delete ${spn} ${account}`,
  }
}

export function enableAes({ account = 'ACCOUNT', server = 'DC', file }: ServiceInfo): Fix {
  const cmdlet = account.endsWith('$') ? 'Set-ADComputer' : 'Set-ADUser'
  return {
    advice: `Enable AES on the account${file ? '' : ', then make the keytab again'}.`,
    windows: powerShell`${cmdlet} ${account} -KerberosEncryptionType AES128,AES256`,
    samba: sh`net ads enctypes set ${account} 24 --server=${server} -U Administrator`,
  }
}

export function addHostRecord(advice: string, zone: string, name = 'NAME', address = 'ADDRESS'): Fix {
  return {
    advice,
    windows: powerShell`Add-DnsServerResourceRecordA -ZoneName ${zone} -Name ${name} -IPv4Address ${address}`,
    samba: sh`samba-tool dns add localhost ${zone} ${name} A ${address} -U Administrator`,
  }
}

export function resetPassword(advice: string, account: string): Fix {
  return {
    advice,
    windows: powerShell`Set-ADAccountPassword ${account} -Reset`,
    samba: sh`samba-tool user setpassword ${account}`,
  }
}

export function showAccount(advice: string, account: string): Fix {
  const cmdlet = account.endsWith('$') ? 'Get-ADComputer' : 'Get-ADUser'
  const kind = account.endsWith('$') ? 'computer' : 'user'
  return {
    advice,
    windows: powerShell`${cmdlet} ${account} -Properties Enabled,LockedOut,PasswordExpired,AccountExpirationDate`,
    samba: sh`samba-tool ${kind} show ${account}`,
  }
}

/** `code` says why a domain controller refused the account. */
export function fixAccount(code: string | undefined, account: string): Fix {
  if (code === 'ERR_ACCOUNT_DISABLED') {
    const advice = 'Enable the account.'
    return { advice, windows: powerShell`Enable-ADAccount ${account}`, samba: sh`samba-tool user enable ${account}` }
  }
  if (code === 'ERR_ACCOUNT_LOCKED') {
    const advice = 'Unlock the account.'
    return { advice, windows: powerShell`Unlock-ADAccount ${account}`, samba: sh`samba-tool user unlock ${account}` }
  }
  return code === 'ERR_BAD_CREDENTIALS' || code === 'ERR_PASSWORD_EXPIRED'
    ? resetPassword('Check the name and the password. A reset makes the keytabs of this account useless.', account)
    : showAccount('Check that the account exists and may sign in.', account)
}

export function createComputer(account: string): Fix {
  const name = account.slice(0, -1)
  return {
    advice: 'Check the name, or create and enable the computer account.',
    windows: powerShell`New-ADComputer ${name} -AccountPassword (Read-Host -AsSecureString) -Enabled $true`,
    samba: sh`samba-tool computer create ${name} && samba-tool user setpassword ${account} && samba-tool user enable ${account}`,
  }
}

export const startController: Fix = {
  advice: 'Start the services on the domain controller, and open the firewall between it and this host.',
  windows: 'Start-Service NTDS,Kdc,Netlogon',
  samba: 'systemctl restart samba-ad-dc',
}

export const registerController: Fix = {
  advice:
    "Check the realm, and point this host at the domain's DNS servers or give --server. If the record is missing, register it on a domain controller.",
  windows: 'nltest /dsregdns',
  samba: 'samba_dnsupdate --all-names',
}

export const registerAddress: Fix = {
  advice:
    "Check the name, and that this host uses the domain's DNS servers. If the address is missing there, register it on that domain controller.",
  windows: 'ipconfig /registerdns',
  samba: 'samba_dnsupdate --all-names',
}

export function askNameServer(advice: string, name: string, [nameServer = '']: readonly string[]): Fix {
  const host = parseHostPort(nameServer)?.host ?? 'NAME_SERVER'
  return { advice, windows: powerShell`nslookup ${name} ${host}`, samba: sh`nslookup ${name} ${host}` }
}

export function listControllers(realm: string): Fix {
  return {
    advice: "If they are yours, give them as --server, and in the app's option servers. These list the real ones.",
    windows: powerShell`Get-ADDomainController -Filter * -Server ${realm} | Select-Object HostName`,
    samba: "ldbsearch -H /var/lib/samba/private/sam.ldb '(primaryGroupID=516)' dNSHostName",
  }
}

export function synchroniseClock(which: string): Fix {
  return {
    advice: `Have ${which} and the domain controllers follow one time source. Kerberos allows five minutes.`,
    windows: 'w32tm /resync',
    samba: 'chronyc makestep',
  }
}

export const trustController: Fix = {
  advice:
    'Name the server as its certificate does, and pass the authority that issued it as --ca. These export the authority.',
  windows: "certutil '-ca.cert' ca.cer",
  samba: 'cat /var/lib/samba/private/tls/ca.pem > ca.pem',
}

export function tryByHand(advice: string, url: URL): Fix {
  return {
    advice,
    windows: powerShell`curl.exe -v --negotiate -u : ${url.href}`,
    samba: sh`curl -v --negotiate -u : ${url.href}`,
  }
}
