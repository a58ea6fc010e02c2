import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { vi } from 'vitest'
import { Controller } from './controller.mjs'
import { startDns } from './dns.ts'
import { claimSpare, domain, kinit, type TestUser } from './index.ts'
import { otherParameters, partnerOf, TEMPLATE_VARIABLE } from './settings.mjs'
import { cachedFolder, provisionedTemplate } from './template.mjs'

export type Forests = Awaited<ReturnType<typeof startForests>>

/** For the `beforeAll` that calls `startForests`, which provisions on the first call of a day. */
export const FORESTS_TIMEOUT = 600_000

const user = (name: string): TestUser => ({ name, password: otherParameters.USER_PASSWORD_PREFIX + name })

/** A forest with the accounts of `domain` under other passwords, but for the bulk users and groups. */
export const otherDomain = {
  realm: otherParameters.REALM,
  name: otherParameters.DOMAIN,
  dnsName: 'other.test',
  baseDn: 'DC=other,DC=test',
  upnSuffix: 'partner.example',
  computer: 'WEB1',
  computerPassword: otherParameters.APP_COMPUTER_PASSWORD,
  appHost: otherParameters.APP_HOST,
  users: {
    alice: user('alice'),
    bob: user('bob'),
    disabled: user('disabled'),
    administrator: domain.users.administrator,
  },
}

/**
 * The caller's own copies of CORP.TEST and OTHER.TEST, which trust each other. With `outgoing`, OTHER does not trust CORP.
 * The main controller knows of no trust.
 */
export async function startForests(direction: 'both' | 'outgoing' = 'both') {
  const templates = [process.env[TEMPLATE_VARIABLE]!, await provisionedTemplate(otherParameters)] as const
  const inputs = [templates, direction, readFileSync(new URL(import.meta.url), 'utf8')]
  const trusting = await cachedFolder('the forest trust', inputs, (draft) => createTrust(templates, direction, draft))
  const pair = await startPair(join(trusting, 'corp'), join(trusting, 'other'))
  const { corp, other, krb5Conf } = pair
  const online = (dc: Controller, trusted: string) =>
    vi.waitFor(() => dc.run('wbinfo', '--ping-dc', `--domain=${trusted}`), { timeout: 60_000, interval: 200 })
  await Promise.all([online(corp, otherDomain.name), direction === 'both' && online(other, domain.name)])
  return {
    ...pair,
    /** For HTTP/app.other.test. */
    otherKeytab: join(other.folder, 'export/app.keytab'),
    otherCaFile: join(other.folder, 'export/ca.pem'),
    /** An environment with a ticket, in which MIT's programs reach both of these controllers. */
    kinit: ({ name, password }: TestUser, realm: string, flags: string[] = []) =>
      kinit({ name: `${name}@${realm}`, password }, { KRB5_CONFIG: krb5Conf }, flags),
  }
}

async function createTrust(templates: readonly [string, string], direction: string, draft: string): Promise<void> {
  const { corp, other, dispose } = await startPair(...templates)
  try {
    const { name, password } = otherDomain.users.administrator
    const kind = ['--type=forest', `--direction=${direction}`, '--create-location=both', '--skip-validation']
    const partitions = `CN=Partitions,CN=Configuration,${otherDomain.baseDn}`
    await other.modify(
      `dn: ${partitions}\nchangetype: modify\nadd: uPNSuffixes\nuPNSuffixes: ${otherDomain.upnSuffix}\n`,
    )
    await corp.sambaTool('domain', 'trust', 'create', otherDomain.dnsName, ...kind, `--user=OTHER\\${name}%${password}`)
    // Stores the other forest's domains and suffixes with the trust, once winbindd has found its controller.
    const refresh = ['domain', 'trust', 'namespaces', otherDomain.dnsName, '--refresh=store', '--enable-all']
    await vi.waitFor(() => corp.sambaTool(...refresh), { timeout: 120_000, interval: 1000 })
    for (const [side, dc] of Object.entries({ corp, other })) await dc.saveTo(join(draft, side))
  } finally {
    await dispose()
  }
}

async function startPair(corpTemplate: string, otherTemplate: string) {
  const corp = claimSpare()
  const place = partnerOf(corp)
  const other = new Controller({ folder: join(dirname(corp.folder), place.host), ...place })
  mkdirSync(other.folder)
  // Each controller calls itself by the name that it was provisioned under.
  const dns = await startDns(
    [corp, other],
    [`host-record=${domain.dc},${corp.address}`, `host-record=${otherParameters.DC_NAME}.other.test,${other.address}`],
  )
  const krb5Conf = join(corp.folder, 'krb5.conf')
  const realms = `[realms]\n  OTHER.TEST = {\n    kdc = ${other.host}\n  }\n[domain_realm]\n  .other.test = OTHER.TEST\n`
  writeFileSync(krb5Conf, readFileSync(domain.krb5Conf, 'utf8').replace(domain.dc, corp.host) + realms)

  const start = async (dc: Controller, template: string) => {
    await dc.copyFrom(template, { 'disable netbios': 'yes', 'name resolve order': 'host' })
    await dc.isolate({ dnsServer: dns.address, krb5Conf })
    await dc.start()
  }
  await Promise.all([start(corp, corpTemplate), start(other, otherTemplate)])
  return {
    corp,
    other,
    /** Names these two as the only controllers of their realms. */
    dnsServers: [dns.address],
    krb5Conf,
    async dispose() {
      await Promise.all([other.dispose(), dns.stop()])
      await corp.dispose()
    },
  }
}
