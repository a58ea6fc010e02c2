import { LOG_LEVELS } from '@integrated-auth/gateway'
import { parseHostPort } from '@integrated-auth/protocols/addresses'
import { parseOptions, UsageError } from '../command.ts'

export const HELP = `Usage: integrated-auth gateway --upstream URL --emit KIND --credentials FILE [OPTIONS]

Puts single sign-on in front of an HTTP service, and tells the service who each
user is. It logs JSON lines, and runs until SIGTERM or SIGINT.

  --upstream URL         The service's root, such as http://127.0.0.1:8080
  --emit KIND            remote-user, couchdb or couchdb-jwt
  --listen HOST:PORT     Default: 127.0.0.1:3000
  --credentials FILE     The file that \`join\` wrote
  --keytab FILE          In its place: Kerberos alone, with groups as SIDs
  --role NAME=GROUP      Gives a group's members a role. May be repeated
  --require-role NAME    Lets in only users with one such role. May be repeated
  --tls-cert FILE        Serves HTTPS with this certificate, in PEM
  --tls-key FILE         and this key
  --trust-proxy ADDRESS  A proxy or subnet in front of it. May be repeated
  --allow-origin ORIGIN  Lets that origin's pages call it. May be repeated
  --redis URL            Shares sessions between gateways. Needs: npm install redis
  --cookie-name NAME     Default: integrated-auth
  --preserve-host        Sends the service the client's Host header
  --access-log           Logs each request
  --log-level LEVEL      debug, info, warn or error. Default: info
  --config FILE          A module whose default export holds further options

Secrets come from these variables, or from the file that NAME_FILE names:
  INTEGRATED_AUTH_SESSION_SECRET   Signs the cookie. A credentials file has one
  INTEGRATED_AUTH_UPSTREAM_SECRET  Shared with CouchDB
  INTEGRATED_AUTH_REDIS_URL        In place of --redis, when it has a password
`

const FLAGS = {
  upstream: { type: 'string' },
  emit: { type: 'string' },
  listen: { type: 'string' },
  credentials: { type: 'string' },
  keytab: { type: 'string' },
  role: { type: 'string', multiple: true },
  'require-role': { type: 'string', multiple: true },
  'tls-cert': { type: 'string' },
  'tls-key': { type: 'string' },
  'trust-proxy': { type: 'string', multiple: true },
  'allow-origin': { type: 'string', multiple: true },
  redis: { type: 'string' },
  'cookie-name': { type: 'string' },
  'preserve-host': { type: 'boolean' },
  'access-log': { type: 'boolean' },
  'log-level': { type: 'string' },
  config: { type: 'string' },
} as const

export const EMITTERS = ['remote-user', 'couchdb', 'couchdb-jwt'] as const

export type GatewayFlags = ReturnType<typeof parseOptions<typeof FLAGS>>['values'] & {
  upstream: string
  emit: (typeof EMITTERS)[number]
  address: { host: string; port: number }
  roles: [role: string, member: string][]
  level: (typeof LOG_LEVELS)[number]
}

export function readFlags(args: string[]): GatewayFlags {
  const { values } = parseOptions(args, FLAGS)
  const { upstream, listen = '127.0.0.1:3000', credentials, keytab, redis, config } = values
  if (upstream === undefined) throw new UsageError('--upstream must name the service, such as http://127.0.0.1:8080')
  const emit = choice('emit', values.emit, EMITTERS)
  if (credentials !== undefined && keytab !== undefined)
    throw new UsageError('Give --credentials or --keytab, not both')
  if ((credentials ?? keytab ?? config) === undefined) throw new UsageError('Give --credentials or --keytab')
  if ((values['tls-cert'] === undefined) !== (values['tls-key'] === undefined)) {
    throw new UsageError('--tls-cert and --tls-key go together')
  }
  if (redis?.includes('@')) {
    throw new UsageError('Others could see a password in --redis. Put the URL in INTEGRATED_AUTH_REDIS_URL')
  }
  return {
    ...values,
    upstream: upstream.trim(),
    emit,
    address: readAddress(listen),
    roles: (values.role ?? []).map(readRole),
    level: choice('log-level', values['log-level'] ?? 'info', LOG_LEVELS),
  }
}

function choice<T extends string>(name: string, text: string | undefined, choices: readonly T[]): T {
  const chosen = choices.find((one) => one === text?.trim().toLowerCase())
  if (chosen === undefined) throw new UsageError(`--${name} must be one of: ${choices.join(', ')}`)
  return chosen
}

function readAddress(text: string): GatewayFlags['address'] {
  const { host, port } = parseHostPort(/^\s*\d+\s*$/.test(text) ? `127.0.0.1:${text.trim()}` : text) ?? {}
  if (host === undefined || port === undefined) {
    throw new UsageError('--listen must be HOST:PORT, such as 127.0.0.1:3000, 0.0.0.0:443 or [::]:443')
  }
  return { host, port }
}

function readRole(text: string): [string, string] {
  const [, role, member] = /^\s*([^=]*[^=\s])\s*=\s*(\S.*)$/.exec(text) ?? []
  if (role === undefined || member === undefined) {
    throw new UsageError("--role must be NAME=GROUP, such as 'editor=CORP\\Engineering'")
  }
  return [role, member]
}
