import type { KeytabKey } from '@integrated-auth/core/keytab'
import { checkAlias } from './aliases.ts'
import { type Check, skipped, warned } from './checklist.ts'
import { checkClock, findControllers, type ReachableControllers } from './controllers.ts'
import { checkCredentialsFile, checkMount, checkPassword } from './credentials.ts'
import { type DirectoryFacts, readDirectory } from './directory.ts'
import { addSpn } from './fixes.ts'
import { checkForeignUser } from './foreign-user.ts'
import { checkNetlogon } from './netlogon.ts'
import { checkCiphers, checkKvno, checkSpnOwners, checkTicket, type TicketFacts } from './service-account.ts'
import { checkKeytab, checkServiceKeys, resolveWebHost, type WebHost } from './service-name.ts'
import { type DoctorAccount, type DoctorSettings, localAccount } from './settings.ts'
import { checkSignIn } from './sign-in.ts'
import { checkTrusts } from './trusts.ts'

interface DomainFacts {
  realm: string
  keys: readonly KeytabKey[]
  reachable: ReachableControllers
  directory: DirectoryFacts
}

/** Runs the checks in order, and skips those that depend on one that failed. */
export async function runChecks(settings: DoctorSettings): Promise<Check[]> {
  const { url, joinedFile, computer, timeout } = settings
  const { check: keysCheck, keys } = joinedFile ? checkCredentialsFile(joinedFile) : checkKeytab(settings)
  const realm = settings.realm ?? keys?.[0]?.realm.toUpperCase()
  if (realm === undefined) return [keysCheck, skipped('domain', 'Give --realm to go on without the keytab')]

  const webHosts = url && (joinedFile ?? settings.keytab) ? [await resolveWebHost(url.hostname, realm, timeout)] : []
  const { checks: controllers, reachable, domain: domainFromPing } = await findControllers(settings, realm)
  const clock = reachable.Kerberos
    ? await checkClock(reachable.Kerberos, realm, settings)
    : { check: skipped('clock', 'No domain controller answers on the Kerberos port') }
  const password =
    joinedFile && computer ? [await checkPassword(joinedFile, computer, reachable.Kerberos, settings)] : []
  const own = { realm, domain: settings.domain ?? domainFromPing, kdc: reachable.Kerberos }
  const foreignUser = await checkForeignUser(settings, own)
  const account = localAccount(settings)
  const hosts = async (spnHostsOf: (account: string) => Promise<string[]>): Promise<string[]> => {
    if (url === undefined && computer)
      webHosts.push(...(await resolveSpnHosts(await spnHostsOf(computer.name), realm, timeout)))
    return webHosts.flatMap(({ host, aliases }) => (host ? [host, ...aliases] : []))
  }
  const directory: DirectoryFacts =
    account && !account.refused && reachable.LDAP
      ? await readDirectory({ server: reachable.LDAP, realm, account, hosts }, settings)
      : { checks: [skipped('LDAP', skipReason(account))] }
  const domain = settings.domain ?? directory.domain ?? domainFromPing ?? realm.replace(/\..*/, '')

  const mount = joinedFile ? checkMount(joinedFile) : []
  const checks = [keysCheck, ...mount, ...webHosts.map(({ check }) => check), ...controllers, clock.check, ...password]
  checks.push(...foreignUser, ...directory.checks)
  if (url === undefined && directory.owners?.size === 0) {
    const fix = addSpn({ spn: 'HTTP/HOST', account: computer?.name, file: joinedFile?.path })
    checks.push(warned('SPN in directory', `${computer?.name} has no HTTP/ name, so it gets no browser's ticket`, fix))
  }
  for (const webHost of webHosts) {
    const isNew = webHosts.find(({ host }) => host === webHost.host) === webHost
    if (keys && isNew) checks.push(...(await kerberosChecks(webHost, { realm, keys, reachable, directory }, settings)))
  }
  checks.push(...(await netlogonChecks(reachable.RPC, realm, domain, settings)))
  if (joinedFile && computer && !computer.refused && directory.domain && reachable.LDAP) {
    checks.push(...(await checkTrusts({ server: reachable.LDAP, realm, computer }, settings)))
  }
  if (url === undefined) return [...checks, skipped('sign-in', 'Give --url to sign in to the running app')]
  const host = webHosts[0]?.host
  const facts = { realm, domain, kdc: reachable.Kerberos, spn: host && `HTTP/${host}`, hostOffset: clock.offset }
  return [...checks, ...(await checkSignIn({ ...settings, url }, facts))]
}

/** An account may have SPNs that nobody uses, so a host that is missing from DNS is only a warning. */
async function resolveSpnHosts(hosts: readonly string[], realm: string, timeout: number): Promise<WebHost[]> {
  const webHosts = await Promise.all(hosts.map((host) => resolveWebHost(host, realm, timeout)))
  return webHosts.map((one) => (one.check.fix ? { ...one, check: { ...one.check, status: 'warn' } } : one))
}

async function kerberosChecks(
  { host, aliases }: WebHost,
  facts: DomainFacts,
  settings: DoctorSettings,
): Promise<Check[]> {
  if (host === undefined) return []
  const { realm, keys, reachable, directory } = facts
  const { joinedFile } = settings
  const owners = directory.owners?.get(host)
  const owner = owners?.length === 1 ? owners[0] : undefined
  const inKeytab = keys.find((key) => key.components.length === 1)?.components[0]
  const server = reachable.Kerberos
  const service = {
    spn: `HTTP/${host}`,
    realm,
    server,
    account: joinedFile?.credentials.account ?? owner?.account ?? inKeytab ?? settings.computer?.name,
    file: joinedFile?.path,
  }
  const { check, keys: serviceKeys } = checkServiceKeys(keys, service, settings, owner?.account)
  const registered = owners ? checkSpnOwners(owners, service) : skipped('SPN in directory', 'Needs LDAP')
  // A credentials file serves every name of its account, and its key version is only a hint.
  const checks = joinedFile ? [registered] : [check, registered]
  if (!serviceKeys || registered.status === 'fail') return [...checks, skipped('ticket', 'Mend the SPN first')]

  const client = localAccount(settings)
  const ticket: TicketFacts =
    client && !client.refused && server
      ? await checkTicket({ ...service, server }, serviceKeys, client, settings)
      : { check: skipped('ticket', skipReason(client)) }
  const version = owner ? checkKvno(owner, serviceKeys, service, ticket) : skipped('key version', 'Needs LDAP')
  return [
    ...checks,
    ...aliases.map((other) => checkAlias(other, service, facts, settings)),
    ...(joinedFile ? [] : [version]),
    owner ? checkCiphers(owner, serviceKeys, service, ticket, settings.allowRc4) : skipped('ciphers', 'Needs LDAP'),
    ticket.check,
  ]
}

async function netlogonChecks(
  server: string | undefined,
  realm: string,
  domain: string,
  settings: DoctorSettings,
): Promise<Check[]> {
  const { computer, timeout } = settings
  if (computer === undefined) return [skipped('Netlogon', 'Give --computer to check the channel that NTLM needs')]
  if (!settings.ntlm) return [skipped('Netlogon', '--no-ntlm leaves it out')]
  if (server === undefined || (settings.joinedFile && computer.refused))
    return [skipped('Netlogon', skipReason(computer))]
  const { name, password } = computer
  return checkNetlogon({ domain, realm, computer: name, password, servers: [server], timeout })
}

function skipReason(account: DoctorAccount | undefined): string {
  if (account === undefined) return 'Give --user or --computer'
  return account.refused ? `${account.name} was refused above` : 'No domain controller answers on its port'
}
