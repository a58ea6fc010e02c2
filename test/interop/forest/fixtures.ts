import { type ActiveDirectoryOptions, activeDirectory } from 'integrated-auth'
import { afterAll, beforeAll, expect, vi } from 'vitest'
import { FORESTS_TIMEOUT, type Forests, otherDomain, startForests } from '../../domain/forests.ts'
import { type Controller, domain, type TestUser } from '../../domain/index.ts'
import { type App, startApp } from '../../support/app.ts'
import { runCommand } from '../../support/command.ts'
import { curl } from '../../support/curl.ts'
import { form } from '../../support/http.ts'
import { provisioned, write } from '../active-directory/fixtures.ts'

export const RECHECK = 60_000
export const PATIENCE = { timeout: 60_000, interval: 100 }
export const GroupType = { global: -2147483646, local: -2147483644, universal: -2147483640, localMail: 4 }
const PASSWORD = 'A-test-password-1'
const USER = [
  'objectClass: user',
  'userAccountControl: 66048',
  `unicodePwd:: ${Buffer.from(`"${PASSWORD}"`, 'utf16le').toString('base64')}`,
]

/** One forest's directory, for making the accounts of a test. */
function administer(dc: () => Controller, baseDn: string) {
  const dn = (name: string) => (name.startsWith('S-1-') ? `<SID=${name}>` : `CN=${name},CN=Users,${baseDn}`)
  const change = (name: string, how: string, attribute: string, value: string | number) =>
    dc().modify(`dn: ${dn(name)}\nchangetype: modify\n${how}: ${attribute}\n${attribute}: ${value}\n`)
  const record = (name: string, lines: string[]) =>
    [`dn: ${dn(name)}`, 'changetype: add', `sAMAccountName: ${name}`, ...lines, ''].join('\n')
  const add = (name: string, lines: string[]) => dc().modify(record(name, lines))
  return {
    dn,
    change,
    async user(name: string, ...lines: string[]) {
      await add(name, [...USER, ...lines])
      return { name, password: PASSWORD, sid: await dc().sidOf('user', name) }
    },
    async users(names: string[]) {
      await dc().modify(names.map((name) => record(name, USER)).join('\n'))
      return names.map((name) => ({ name, password: PASSWORD }))
    },
    async group(name: string, type: number, ...members: string[]) {
      await add(name, ['objectClass: group', `groupType: ${type}`, ...members.map((one) => `member: ${dn(one)}`)])
      return dc().sidOf('group', name)
    },
    join: (group: string, member: string) => change(group, 'add', 'member', dn(member)),
    leave: (group: string, member: string) => change(group, 'delete', 'member', dn(member)),
    disable: (name: string) => change(name, 'replace', 'userAccountControl', 66050),
    remove: (name: string) => dc().modify(`dn: ${dn(name)}\nchangetype: delete\n`),
  }
}

/** Two forests for the tests of one file. */
export function useForests(direction: 'both' | 'outgoing') {
  let forests: Forests
  beforeAll(async () => {
    forests = await startForests(direction)
  }, FORESTS_TIMEOUT)
  afterAll(() => forests?.dispose())
  const credentials = () => write(provisioned({ dnsServers: forests.dnsServers }))

  return {
    forests: () => forests,
    corp: administer(() => forests.corp, domain.baseDn),
    other: administer(() => forests.other, otherDomain.baseDn),
    credentials,
    async open(options: object = {}, more: ActiveDirectoryOptions = {}) {
      const directory = activeDirectory({ credentials: await credentials(), timeout: 30_000, ...more })
      const app = await startApp('fastify', {
        domain: directory,
        realms: [domain.realm, otherDomain.realm],
        roles: {},
        fallback: { allowHttp: true },
        ...options,
        session: { recheck: RECHECK, ...options.session },
      })
      return { ...app, directory }
    },
    /** Gives a function that signs in with the tickets of one logon, as a computer that stays on does. */
    async logOn(user: TestUser, realm = otherDomain.realm) {
      const env = await forests.kinit(user, realm)
      return (app: App) => visit(app, ['--negotiate', '-u', ':'], env)
    },
    async doctor(args: string[] = [], password = '') {
      const line = ['doctor', '--credentials', await credentials(), '--timeout', '30000', '--json', ...args]
      const { checks } = (await runCommand(line, { input: password })).json
      return (name: string) => checks.find((check) => check.name === name)
    },
  }
}

export async function visit(app: App, how: string[], env?: NodeJS.ProcessEnv) {
  const { status, body, headers } = await curl([...how, `http://${domain.appHost}:${app.port}/me`], env)
  const cookie = headers
    .getSetCookie()
    .map((line) => line.split(';')[0])
    .join('; ')
  return { status, cookie, identity: status === 200 ? JSON.parse(body).identity : undefined }
}

export async function byForm(app: App, username: string, password: string) {
  const { status, cookie } = await app.send('/auth/login', form({ username, password }))
  return { status, cookie, identity: status < 400 ? (await app.get('/me', { cookie })).json.identity : undefined }
}

/** The status that a cookie gets once `recheck` has passed. */
export async function afterRecheck(app: App, cookie: string | undefined) {
  app.skip(RECHECK)
  return (await app.get('/me', { cookie })).status
}

export const warned = (app: App, text: RegExp) =>
  vi.waitFor(() => expect(app.logs.map(({ message }) => message)).toContainEqual(expect.stringMatching(text)), PATIENCE)
