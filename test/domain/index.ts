import { execFile } from 'node:child_process'
import { randomInt, randomUUID } from 'node:crypto'
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { Controller } from './controller.mjs'
import {
  FOLDER_VARIABLE,
  mainController,
  parameters,
  spareControllers,
  TEMPLATE_VARIABLE,
  VERSION_VARIABLE,
} from './settings.mjs'

export type { Controller }

export interface TestUser {
  name: string
  password: string
}

const folder = process.env[FOLDER_VARIABLE] ?? ''
const main = new Controller({ folder: join(folder, 'dc1'), ...mainController })
const exported = (name: string): string => join(main.folder, 'export', name)
const user = (name: string): TestUser => ({ name, password: parameters.USER_PASSWORD_PREFIX + name })

/** True under `npm test` and `node scripts/domain.mjs --exec`, where the machine allows it. */
export const hasDomain = folder !== ''

/**
 * For `describe.skipIf(!hasSamba('4.22'))`: whether a domain runs, on that version or a later one. CI's pass with
 * SAMBA_ROOT is there to run such tests, so it throws.
 */
export function hasSamba(version: string): boolean {
  const enough = hasDomain && process.env[VERSION_VARIABLE]!.localeCompare(version, 'en', { numeric: true }) >= 0
  if (!enough && process.env.CI === 'true' && process.env.SAMBA_ROOT) throw new Error(`CI needs Samba ${version}`)
  if (!enough && hasDomain) {
    const remedy = 'SAMBA_ROOT=$(sh test/domain/install-samba.sh trixie) npm test'
    process.stderr.write(`Some checks of this file need Samba ${version}; run: ${remedy}\n`)
  }
  return enough
}

export const domain = {
  realm: parameters.REALM,
  name: parameters.DOMAIN,
  dnsName: 'corp.test',
  site: 'Default-First-Site-Name',
  baseDn: 'DC=corp,DC=test',
  /** Also the DNS server of the namespace. */
  dc: mainController.host,
  dcAddress: mainController.address,
  smbConf: main.configFile,
  caFile: exported('ca.pem'),
  krb5Conf: exported('krb5.conf'),

  /** Holds HTTP/app.corp.test, has AES keys only, and is trusted for delegation. */
  computer: 'WEB1',
  computerPassword: parameters.APP_COMPUTER_PASSWORD,
  appHost: parameters.APP_HOST,
  keytab: exported('app.keytab'),

  /** A second service, not trusted for delegation. */
  api: {
    computer: 'WEB2',
    computerPassword: parameters.API_COMPUTER_PASSWORD,
    host: parameters.API_HOST,
    keytab: exported('api.keytab'),
  },

  users: {
    /** In Engineering, which is in Staff, and in the domain-local group Printers. */
    alice: { ...user('alice'), displayName: 'Alice Example', email: 'alice@corp.test' },
    bob: { ...user('bob'), displayName: 'Bob Example' },
    jurgen: { ...user('jürgen'), displayName: 'Jürgen Müller' },
    /** In Bulk0001 to Bulk1000. */
    many: user('many'),
    disabled: user('disabled'),
    expired: user('expired'),
    mustChange: user('mustchange'),
    locked: user('locked'),
    /** Three wrong passwords lock it for good, so do that on a spare controller. */
    lockable: user('lockable'),
    service: user('svc-ldap'),
    administrator: { name: 'Administrator', password: parameters.ADMIN_PASSWORD },
  },
  /** user01 to user50. */
  crowd: Array.from({ length: Number(parameters.BULK_USERS) }, (_, n) => user(`user${`${n + 1}`.padStart(2, '0')}`)),
}

/** Gets a forwardable ticket into a cache of its own, and returns a whole environment that uses it. */
export async function kinit(
  who: TestUser | string,
  variables: NodeJS.ProcessEnv = {},
  flags: string[] = [],
): Promise<NodeJS.ProcessEnv> {
  const { name, password } = typeof who === 'string' ? user(who) : who
  const env = { ...process.env, ...variables, KRB5CCNAME: `FILE:${join(folder, `${randomUUID()}.ccache`)}` }
  const running = promisify(execFile)('kinit', [...flags, name], { env })
  // When kinit gives up before it reads the password, its exit status tells why.
  running.child.stdin!.on('error', () => {}).end(`${password}\n`)
  await running
  return env
}

/** Runs samba-tool on the main controller. Add what you need, but leave the provisioned accounts as they are. */
export const sambaTool = (...args: string[]): Promise<string> => main.sambaTool(...args)

/** Applies LDIF on the main controller, under the same terms. */
export const modify = (ldif: string): Promise<void> => main.modify(ldif)

/** Whether a domain issued this SID. S-1-5-21-0-0-0-497, which newer controllers put in tickets, says that claims are valid. */
export const isOfDomain = (sid: string): boolean => /^S-1-5-21-(?!0-0-0-)/.test(sid)

/** The SID of a user or group, as Samba's own tool reports it. */
export const sidOf = (kind: 'user' | 'group', name: string): Promise<string> => main.sidOf(kind, name)

/** A copy of the domain as provisioned, with no replication. `options` are lines for its smb.conf. */
export async function startSpareDc({ options = {} }: { options?: Record<string, string> } = {}): Promise<Controller> {
  const spare = claimSpare()
  await spare.copyFrom(process.env[TEMPLATE_VARIABLE]!, {
    'server services': 'rpc ldap cldap kdc winbindd dns',
    'winbindd socket directory': join(spare.folder, 'run/winbindd'),
    ...options,
  })
  await spare.start()
  return spare
}

/** Making the folder claims the address, atomically across workers. A random start keeps addresses from quick reuse. */
export function claimSpare(): Controller {
  if (!hasDomain) throw new Error('No test domain is running. Use `npm test`')
  const first = randomInt(spareControllers.length)
  for (const place of [...spareControllers.slice(first), ...spareControllers.slice(0, first)]) {
    const claimed = join(folder, place.host)
    if (mkdirSync(claimed, { recursive: true })) return new Controller({ folder: claimed, ...place })
  }
  throw new Error('Every spare controller is in use. Dispose of each after its test')
}
