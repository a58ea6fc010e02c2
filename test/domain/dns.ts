import { spawn } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { createInterface } from 'node:readline'

export interface DnsController {
  host: string
  /** Without one, DNS has no address for the host. */
  address?: string
  /** Default: the host's own domain. */
  realm?: string
  /** Default: Default-First-Site-Name. */
  site?: string
  priority?: number
}

function recordsOf({ host, address, realm, site = 'Default-First-Site-Name', priority = 0 }: DnsController): string[] {
  const zone = realm?.toLowerCase() ?? host.slice(host.indexOf('.') + 1)
  const scopes = ['', 'dc._msdcs.', `${site}._sites.`, `${site}._sites.dc._msdcs.`]
  const services = [
    ...scopes.flatMap((scope) => [
      [`_ldap._tcp.${scope}`, 389],
      [`_kerberos._tcp.${scope}`, 88],
    ]),
    ['_kerberos._udp.', 88],
    ['_kpasswd._tcp.', 464],
  ]
  return [
    ...services.map(([name, port]) => `srv-host=${name}${zone},${host},${port},${priority},100`),
    ...(address === undefined ? [] : [`host-record=${host},${address}`]),
  ]
}

/** A dnsmasq with the records that these controllers would register, and any `more` lines of its configuration. */
export async function startDns(
  controllers: readonly DnsController[],
  more: readonly string[] = [],
  address = `127.53.${randomInt(256)}.${randomInt(1, 255)}`,
) {
  const settings = ['no-resolv', 'no-hosts', 'local=/#/', 'bind-interfaces', `listen-address=${address}`]
  const dnsmasq = spawn('dnsmasq', ['--no-daemon', '--conf-file=-'], { stdio: ['pipe', 'ignore', 'pipe'] })
  const exited = once(dnsmasq, 'exit')
  dnsmasq.stdin.end([...settings, ...controllers.flatMap(recordsOf), ...more, ''].join('\n'))
  const said: string[] = []
  for await (const line of createInterface(dnsmasq.stderr)) {
    if (!line.includes('started, version')) {
      said.push(line)
      continue
    }
    return {
      address,
      async stop() {
        dnsmasq.kill('SIGKILL')
        await exited
      },
    }
  }
  throw new Error(`dnsmasq did not start: ${said.join('\n')}`)
}
