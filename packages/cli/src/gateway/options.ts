import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Logger } from '@integrated-auth/core/contracts'
import { activeDirectory } from '@integrated-auth/domain'
import type { GatewayOptions } from '@integrated-auth/gateway'
import { messageOf } from '@integrated-auth/protocols/errors'
import { textList } from '@integrated-auth/protocols/options'
import { type CouchdbJwtOptions, couchdbJwt, couchdbProxyAuth, type Emitter, remoteUser } from '@integrated-auth/proxy'
import { CommandError, UsageError } from '../command.ts'
import { readText } from '../input.ts'
import type { Terminal } from '../terminal.ts'
import type { GatewayFlags } from './flags.ts'

/** The default export of `--config`, with the emitter's options in `emit`. The gateway and the emitter validate it. */
type ConfigModule = Partial<Omit<GatewayOptions, 'emit'>> & { emit?: CouchdbJwtOptions }

const SESSION_SECRET = 'INTEGRATED_AUTH_SESSION_SECRET'
const UPSTREAM_SECRET = 'INTEGRATED_AUTH_UPSTREAM_SECRET'

/** Flags and environment variables override the module's values, and add to its lists. */
export async function gatewayOptions(flags: GatewayFlags, terminal: Terminal, logger: Logger): Promise<GatewayOptions> {
  const config = flags.config === undefined ? {} : await loadConfig(flags.config)
  const { credentials, keytab, 'tls-cert': cert, 'tls-key': key } = flags
  // Beside --credentials, the module's `domain` holds further options of activeDirectory().
  const domain =
    credentials === undefined ? config.domain : activeDirectory({ ...(config.domain as object), credentials })
  const secret = (await readSecret(SESSION_SECRET, terminal)) ?? config.session?.secret
  if (secret === undefined && domain === undefined) {
    throw new UsageError(`Set ${SESSION_SECRET}. Make one with: openssl rand -base64 32`)
  }
  const cookieName = flags['cookie-name'] ?? config.session?.cookieName
  const roles = withMembers(config.roles, flags.roles)
  const emitterOptions = {
    cookieName,
    reservedRoles: Object.keys(roles).filter((role) => role.startsWith('_')),
    ...config.emit,
  }
  const pem = cert &&
    key && {
      cert: (await readText(cert, 'The file of --tls-cert', terminal)).trim(),
      key: (await readText(key, 'The file of --tls-key', terminal)).trim(),
    }
  return {
    logger,
    ...config,
    upstream: flags.upstream,
    listen: flags.address,
    emit: await emitterOf(flags.emit, emitterOptions, terminal),
    domain,
    kerberos: keytab === undefined ? config.kerberos : { ...config.kerberos, keytab },
    session: { ...config.session, ...(secret !== undefined && { secret }), cookieName },
    roles,
    tls: pem ? { ...config.tls, ...pem } : config.tls,
    requireRole: mergeLists('requireRole', config.requireRole, flags['require-role']),
    trustProxy: mergeLists('trustProxy', config.trustProxy, flags['trust-proxy']),
    trustedOrigins: mergeLists('trustedOrigins', config.trustedOrigins, flags['allow-origin']),
    preserveHost: flags['preserve-host'] ?? config.preserveHost,
    accessLog: flags['access-log'] ?? config.accessLog,
  } as GatewayOptions
}

/** Reads the variable, or the file named in `<variable>_FILE`. An empty variable counts as unset. */
export async function readSecret(variable: string, terminal: Terminal): Promise<string | undefined> {
  const given = terminal.env[variable]?.trim() || undefined
  const file = terminal.env[`${variable}_FILE`]?.trim()
  if (!file) return given
  if (given !== undefined) throw new UsageError(`Set ${variable} or ${variable}_FILE, not both`)
  return (await readText(file, `The file of ${variable}_FILE`, terminal)).trim()
}

async function loadConfig(path: string): Promise<ConfigModule> {
  const { default: config } = await import(pathToFileURL(resolve(path)).href).catch((error: unknown) => {
    throw new CommandError(`The module of --config cannot be loaded: ${messageOf(error)}`)
  })
  if (Object.prototype.toString.call(config) !== '[object Object]') {
    throw new CommandError('The module of --config exports no options', 'Write: export default { … }')
  }
  const misplaced = ['upstream', 'listen'].find((name) => name in config)
  if (misplaced !== undefined) throw new UsageError(`Give ${misplaced} as --${misplaced}, and not in --config`)
  if (config.emit !== undefined && typeof config.emit !== 'object') {
    throw new UsageError("In --config, emit holds the emitter's options, such as { username }. --emit gives its kind")
  }
  return config
}

async function emitterOf(kind: GatewayFlags['emit'], options: CouchdbJwtOptions, terminal: Terminal): Promise<Emitter> {
  if (kind === 'remote-user') return remoteUser(options)
  const secret = (await readSecret(UPSTREAM_SECRET, terminal)) ?? options.secret
  if (secret === undefined && options.privateKey === undefined) {
    throw new UsageError(`Set ${UPSTREAM_SECRET} to the secret that CouchDB shares`)
  }
  if (kind === 'couchdb-jwt') return couchdbJwt({ ...options, secret })
  return couchdbProxyAuth({ ...options, secret: secret as string })
}

function withMembers(given: ConfigModule['roles'], members: GatewayFlags['roles']): NonNullable<ConfigModule['roles']> {
  const roles = { ...given }
  for (const [role, member] of members) {
    roles[role] = [...textList(`roles.${role}`, Object.hasOwn(roles, role) ? roles[role] : []), member]
  }
  return roles
}

function mergeLists(
  name: string,
  configured: string | readonly string[] = [],
  flags: string[] = [],
): string[] | undefined {
  const all = textList(name, [configured, flags].flat()).flatMap((text) => text.split(','))
  return all.length === 0 ? undefined : all
}
