import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Controller } from './controller.mjs'
import { startDns } from './dns.ts'
import { claimSpare, domain } from './index.ts'

const { name, password } = domain.users.administrator
/** How samba-tool, on a joining controller, reaches the first one. */
export const AS_ADMINISTRATOR = `--user=${domain.name}\\${name}%${password}`

/** Runs `work` with a running copy of the domain, and an empty controller that sees that copy as the domain's first. */
export async function withHub(template: string, work: (hub: Controller, other: Controller) => Promise<void>) {
  const [hub, other] = [claimSpare(), claimSpare()]
  const dns = await startDns([{ host: domain.dc, address: hub.address }])
  try {
    await hub.copyFrom(template, { 'server services': 's3fs rpc ldap cldap kdc winbindd dns drepl' })
    const view = { dnsServer: dns.address, krb5Conf: krb5ConfFor(hub) }
    for (const dc of [hub, other]) await dc.isolate(view)
    await hub.start()
    await work(hub, other)
  } finally {
    await Promise.all([hub.dispose(), other.dispose(), dns.stop()])
  }
}

/** The new controller has no replication service, so it changes only when told to. */
export async function joinController(dc: Controller, role: 'DC' | 'RODC', netbiosName: string): Promise<void> {
  for (const folder of ['etc', 'run', 'log']) mkdirSync(join(dc.folder, folder))
  writeFileSync(dc.configFile, '')
  const options = {
    'netbios name': netbiosName,
    'vfs objects': 'dfs_samba4 acl_xattr xattr_tdb',
    'server services': 's3fs rpc ldap cldap kdc winbindd dns',
    'pid directory': join(dc.folder, 'run'),
    'ncalrpc dir': join(dc.folder, 'run/ncalrpc'),
    'log file': join(dc.folder, 'log/samba.log'),
    'tls enabled': 'no',
  }
  const settings = Object.entries(options).map(([option, value]) => `--option=${option} = ${value}`)
  const how = [`--server=${domain.dc}`, AS_ADMINISTRATOR, `--targetdir=${dc.folder}`, ...settings]
  await dc.sambaTool('domain', 'join', domain.dnsName, role, ...how)
}

export function krb5ConfFor(dc: Controller): string {
  const path = join(dc.folder, 'krb5.conf')
  writeFileSync(path, readFileSync(domain.krb5Conf))
  return path
}
