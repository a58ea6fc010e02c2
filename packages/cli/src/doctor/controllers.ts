import { once } from 'node:events'
import { connect } from 'node:net'
import { DomainConnection, isInRealm, type Locator } from '@integrated-auth/domain'
import { kdcTime } from '@integrated-auth/kdc'
import { DNS_SILENCE_REMEDY, NAME_SERVER_REMEDY } from '@integrated-auth/protocols/dns'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { type Check, type Fix, failed, passed, skipped, warned } from './checklist.ts'
import {
  askNameServer,
  listControllers,
  registerAddress,
  registerController,
  startController,
  synchroniseClock,
} from './fixes.ts'
import type { DoctorSettings } from './settings.ts'

export type Protocol = 'Kerberos' | 'RPC' | 'LDAP'

/** For each protocol, the first domain controller that takes connections for it. */
export type ReachableControllers = Partial<Record<Protocol, string>>

const ALLOWED_SKEW = 300_000
const NOTABLE_SKEW = 60_000

export async function findControllers(
  settings: DoctorSettings,
  realm: string,
): Promise<{ checks: Check[]; reachable: ReachableControllers; domain?: string | undefined }> {
  const { dnsServers, site } = settings.joinedFile?.credentials ?? {}
  const connection = new DomainConnection({
    realm,
    servers: settings.servers,
    dnsServers,
    site,
    timeout: settings.timeout,
  })
  const { locator } = connection
  try {
    const { check: discovery, servers } = await discover(locator, settings)
    const [first] = servers
    if (first === undefined) return { checks: [...checkNameServers(locator), discovery], reachable: {} }
    const [{ check, reachable }] = await Promise.all([
      checkPorts(servers, locator, settings),
      locator.describe(first, settings.timeout / 4),
    ])
    return { checks: [...checkNameServers(locator), discovery, check], reachable, domain: locator.domain }
  } finally {
    connection.close()
  }
}

/** Nothing, unless a name server was passed over in the lookups so far. */
function checkNameServers({ realm, resolver }: Locator): Check[] {
  return resolver.nameServers.failed.map((server) => {
    const fix = askNameServer(NAME_SERVER_REMEDY, realm.toLowerCase(), [server])
    return warned('name server', `The name server ${server} failed or is silent, and a later one answered`, fix)
  })
}

/** `otherwise` is for a name that DNS does not have. */
function dnsFix({ realm, resolver }: Locator, remedy: string | undefined, otherwise: Fix): Fix {
  if (remedy !== DNS_SILENCE_REMEDY) return otherwise
  return askNameServer(remedy, realm.toLowerCase(), resolver.nameServers.addresses)
}

async function discover(
  locator: Locator,
  { joinedFile }: DoctorSettings,
): Promise<{ check: Check; servers: string[] }> {
  const name = 'DC discovery'
  const { realm } = locator
  if (locator.listed) {
    return {
      servers: await locator.servers(),
      check: skipped(name, `${joinedFile ? 'The file or ' : ''}--server names the domain controllers`),
    }
  }
  let hosts: string[]
  try {
    hosts = await locator.serversToCheck()
  } catch (error) {
    const fix = dnsFix(locator, (error as AuthError).remedy, registerController)
    return { servers: [], check: failed(name, error, fix) }
  }
  // A forged answer could name a host whose certificate the forger holds, and the LDAP bind would send it the password.
  // With a credentials file, Kerberos proves the controller.
  const inRealm = hosts.filter((host) => joinedFile !== undefined || isInRealm(host, realm))
  const others = hosts.filter((host) => !inRealm.includes(host))
  const site = locator.site === undefined ? '' : `. This host is in the site ${locator.site}`
  if (others.length === 0) return { servers: inRealm, check: passed(name, `DNS names ${inRealm.join(', ')}${site}`) }
  const problem = `DNS names controllers outside ${realm}, which were not used: ${others.join(', ')}`
  const fix = listControllers(realm)
  const check =
    inRealm.length > 0 ? warned(name, problem, fix) : failed(name, new AuthError('ERR_DC_NOT_FOUND', problem), fix)
  return { servers: inRealm, check }
}

async function checkPorts(
  servers: readonly string[],
  locator: Locator,
  settings: DoctorSettings,
): Promise<{ check: Check; reachable: ReachableControllers }> {
  const ports: [Protocol, number][] = [['Kerberos', 88]]
  if (settings.computer && settings.ntlm) ports.push(['RPC', 135])
  if (settings.computer ?? settings.user) ports.push(['LDAP', settings.startTls || settings.joinedFile ? 389 : 636])
  const probes = await Promise.all(
    servers.flatMap((server) =>
      ports.map(async ([protocol, port]) => ({
        server,
        protocol,
        port,
        error: await probePort(locator, server, port, settings.timeout),
      })),
    ),
  )
  const reachable: ReachableControllers = {}
  for (const { server, protocol, error } of probes) if (error === undefined) reachable[protocol] ??= server
  const closed = probes.filter(({ error }) => error !== undefined)
  if (closed.length === 0) {
    const open = ports.map(([protocol, port]) => `${port} (${protocol})`).join(', ')
    return { reachable, check: passed('DC ports', `${open} open on ${servers.join(', ')}`) }
  }
  const faults = closed.map(({ server }) => locator.dnsFault(server))
  const problems = closed.map(
    ({ server, port, protocol, error }, index) =>
      faults[index]?.message ?? `${server} port ${port} (${protocol}): ${error}`,
  )
  // A controller with no address was never tried, and may well be up.
  const fault = faults.find(Boolean)
  let fix = fault ? dnsFix(locator, fault.remedy, registerAddress) : startController
  if (fault && !faults.every(Boolean))
    fix = { ...fix, advice: `${fix.advice} For a closed port: ${startController.advice}` }
  // Clients and this library both move on to another controller.
  const toCheck = ports.every(([protocol]) => reachable[protocol]) ? warned : failed
  return { reachable, check: toCheck('DC ports', [...new Set(problems)].join('; '), fix) }
}

/** Undefined when the port is open. */
async function probePort(locator: Locator, host: string, port: number, timeout: number): Promise<string | undefined> {
  const socket = connect({ host, port, lookup: locator.resolver.lookup })
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(timeout) })
    return undefined
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    return code === 'ABORT_ERR' ? `no answer within ${timeout} ms` : (code ?? messageOf(error))
  } finally {
    socket.destroy()
  }
}

/** `offset` is how far this host's clock is ahead, in milliseconds. */
export async function checkClock(
  server: string,
  realm: string,
  settings: DoctorSettings,
): Promise<{ check: Check; offset?: number }> {
  try {
    const time = await kdcTime(server, realm, settings.timeout)
    if (time === undefined) return { check: skipped('clock', `${server} did not tell its time`) }
    const offset = settings.clock() - time
    return { offset, check: checkClockOffset('clock', 'this host', offset, server) }
  } catch (error) {
    return { check: failed('clock', error, startController) }
  }
}

export function checkClockOffset(name: string, which: string, offset: number, reference: string): Check {
  const size = Math.abs(offset)
  // Both Kerberos and HTTP give whole seconds.
  if (size < 2000) return passed(name, `The clock of ${which} agrees with ${reference}`)
  const detail = `The clock of ${which} is ${Math.round(size / 1000)} seconds ${offset > 0 ? 'ahead of' : 'behind'} ${reference}`
  if (size < NOTABLE_SKEW) return passed(name, detail)
  if (size <= ALLOWED_SKEW) return warned(name, detail, synchroniseClock(which))
  return { ...failed(name, detail, synchroniseClock(which)), code: 'ERR_KRB_CLOCK_SKEW' }
}
