import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import {
  loadCredentials,
  randomSessionSecret,
  type StoredCredentials,
  withCredentialsFile,
} from '@integrated-auth/domain'
import { type ActiveDirectoryOptions, activeDirectory } from 'integrated-auth'
import { expect, onTestFinished } from 'vitest'
import { domain, hasDomain, kinit } from '../../domain/index.ts'
import type { UntouchedDomain } from '../../domain/untouched.ts'
import { type App, startApp } from '../../support/app.ts'
import { curl } from '../../support/curl.ts'
import { form } from '../../support/http.ts'
import { ntlmSignIn } from '../../support/ntlm.ts'
import { has } from '../../support/programs.ts'

export const canRun = hasDomain && has('dnsmasq') && has('curl')
export const { alice, bob } = domain.users
export const roles = { editor: ['CORP\\Engineering'] }
export const PATIENCE = { timeout: 30_000, interval: 50 }

export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'credentials-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** The credentials of the provisioned WEB1. */
export const provisioned = (changes: Partial<StoredCredentials> = {}): StoredCredentials => ({
  realm: domain.realm,
  domain: domain.name,
  account: `${domain.computer}$`,
  servicePrincipals: [`HTTP/${domain.appHost}`],
  sessionSecret: randomSessionSecret(),
  current: { password: domain.computerPassword, salt: 'CORP.TESThostweb1.corp.test', kvno: 2 },
  previous: [],
  ...changes,
})

export async function write(credentials: StoredCredentials, path = join(newFolder(), 'domain.json')) {
  await withCredentialsFile(path, (file) => file.save(credentials))
  return path
}

export const read = (path: string) => loadCredentials(readFileSync(path)).credentials

export const appOn = (options: ActiveDirectoryOptions, more: object = {}) =>
  startApp('node:http', {
    domain: activeDirectory({ timeout: 30_000, ...options }),
    roles,
    fallback: { allowHttp: true },
    ...more,
  })

/** A logon by MIT's kinit, whose tickets curl then keeps. */
export const logOn = (place?: UntouchedDomain, user = alice) => kinit(user, place && { KRB5_CONFIG: place.krb5Conf })

export function byCurl(app: App, how: NodeJS.ProcessEnv | 'ntlm', host = domain.appHost) {
  const target = ['--resolve', `${host}:${app.port}:127.0.0.1`, `http://${host}:${app.port}/edit`]
  if (how === 'ntlm') return curl(['--ntlm', '-u', `CORP\\alice:${alice.password}`, ...target])
  return curl(['--negotiate', '-u', ':', ...target], how)
}

export const byForm = (app: App, user = alice) =>
  app.send('/auth/login', form({ username: user.name, password: user.password }))

export const byNtlm = (app: App) => ntlmSignIn(app.send, alice, {}, '/edit')

/** The mechanisms by which alice reaches the page for editors. */
export async function waysIn(app: App, logon: NodeJS.ProcessEnv, host?: string) {
  const replies = [await byCurl(app, logon, host), await byCurl(app, 'ntlm', host)]
  const byCookie = await app.get('/edit', { cookie: (await byForm(app)).cookie })
  const identities = [...replies, { ...byCookie, body: byCookie.text }]
    .filter(({ status }) => status === 200)
    .map(({ body }) => JSON.parse(body).identity)
  for (const identity of identities) {
    expect(identity).toMatchObject({ principal: 'alice@CORP.TEST', email: alice.email, roles: ['editor'] })
  }
  return identities.map(({ mechanism }) => mechanism)
}

export const EVERY_WAY = ['kerberos', 'ntlm', 'password']
