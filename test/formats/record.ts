// Makes a release write one of everything that it stores. formats.test.ts opens the result with today's code.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { encodeNegTokenInit, Oid } from '@integrated-auth/protocols/spnego'
import { createForgingRealm } from '@integrated-auth/testing'
import { newFolder, provisioned } from '../interop/active-directory/fixtures.ts'
import { ENGINEERING, MINUTE } from '../support/app.ts'
import { ALICE_SID, memoryDirectory } from '../support/directory.ts'
import { form, header } from '../support/http.ts'
import { ntlmAuthorization } from '../support/ntlm.ts'
import type { Release } from '../support/released.ts'

export const NOW = Date.UTC(2026, 11, 1)
export const MECH_TYPES = [Oid.negoEx, Oid.ntlm]
export const password = 'A-test-password-1'
const clock = () => NOW

export const from = (address: string, headers = {}) => ({ 'x-forwarded-for': address, ...headers })
export const logIn = (app, username: string, headers = {}, typed = password, path = '/auth/login') =>
  app.send(path, form({ username, password: typed }, headers))

type Library = Pick<Release, 'activeDirectory' | 'localAccounts' | 'redisStore' | 'startApp'>

/** An app that keeps its entries in Redis. */
export function startOnRedis(library: Library, client, keytab: string) {
  const accounts = ['alice', 'bob', 'carol', 'dave'].map((name) => ({ name, password, groupSids: [ENGINEERING] }))
  return library.startApp({
    clock,
    kerberos: { keytab },
    ntlm: { verifier: library.localAccounts({ realm: 'CORP.TEST', accounts }) },
    roles: { editor: [ENGINEERING] },
    fallback: { allowHttp: true },
    throttle: { perAccountAndAddress: 2, perAccount: 3, perAddress: 4 },
    store: library.redisStore(client, { timeout: 30_000 }),
  })
}

/** An app whose secret comes from a credentials file. Its keytab and directory are given, so it needs no controller. */
export function startOnCredentials(library: Library, client, keytab: string, credentials: string) {
  return library.startApp({
    clock,
    domain: library.activeDirectory({ credentials, ntlm: false }),
    kerberos: { keytab },
    directory: memoryDirectory().directory,
    roles: { editor: [ENGINEERING] },
    store: library.redisStore(client, { timeout: 30_000 }),
  })
}

/** The commands that write the same keys again, with no expiry. */
async function dump(client) {
  const commands = []
  for (const key of (await client.keys('*')).sort()) {
    const type = await client.type(key)
    if (type === 'string') commands.push(['SET', key, await client.get(key)])
    else if (type === 'hash') commands.push(['HSET', key, ...Object.entries(await client.hGetAll(key)).flat()])
    else
      commands.push([
        'ZADD',
        key,
        ...(await client.zRangeWithScores(key, 0, -1)).flatMap((one) => [`${one.score}`, one.value]),
      ])
  }
  return commands
}

export async function record(library: Library, withCredentialsFile, client) {
  const realm = createForgingRealm({ realm: 'CORP.TEST', clock })
  const keytab = realm.keytab.toString('base64')
  const app = await startOnRedis(library, client, keytab)
  const get = (headers, on = app) => on.send('/me', { headers })
  const session = async (signIn, on = app) => {
    const cookie = (await signIn).cookie.split('; ')[0]
    return { cookie, identity: (await get({ cookie }, on)).json.identity }
  }
  const groupSids = Array.from({ length: 520 }, (_, n) => `S-1-5-21-1-2-3-${2000 + n * 3_000_000}`)
  const usedTicket = realm.as({ name: 'jürgen', displayName: 'Jürgen Müller', groupSids: [ENGINEERING] })
  const sessions = {
    kerberos: await session(get(usedTicket)),
    ntlm: await session(get({ authorization: await ntlmAuthorization(app.send, { name: 'alice', password }) })),
    password: await session(logIn(app, 'alice', {}, password, '/auth/login?next=/fresh')),
  }
  const manyGroups = (await get(realm.as({ name: 'many', groupSids }))).cookie

  const [signedOut, revoked] = [(await get(realm.as('erin'))).cookie, (await get(realm.as('frank'))).cookie]
  const signedOutState = (await app.send('/auth/session', { method: 'DELETE', headers: { cookie: signedOut } })).cookie
  await app.controls.revokeUser('CORP\\frank')
  await app.controls.revokeUser('grace', { tickets: true })
  let failuresState = ''
  for (let n = 0; n < 3; n++)
    failuresState = (await get({ ...usedTicket, accept: 'text/html', cookie: failuresState })).cookie

  const device = (await logIn(app, 'carol', from('192.0.2.1'))).cookie.split('; ')[1]
  const guesses = [
    ...['bob', 'bob'].map((name) => [name, '192.0.2.2']),
    ...[3, 4, 5].map((host) => ['carol', `192.0.2.${host}`]),
    ...['dave', 'dave'].map((name) => [name, '192.0.2.6']),
    ...['a', 'b', 'c', 'd'].map((name) => [name, '192.0.2.7']),
  ]
  for (const [name, address] of guesses) await logIn(app, name, from(address), 'wrong')
  await app.controls.unlock('dave')
  const pendingNtlm = await ntlmAuthorization(app.send, { name: 'alice', password })
  await get({ authorization: header('Negotiate', encodeNegTokenInit({ mechTypes: MECH_TYPES })) })

  const path = join(newFolder(), 'domain.json')
  const current = { password, salt: 'CORP.TESThostweb1.corp.test', kvno: 2 }
  await withCredentialsFile(path, (file) => file.save(provisioned({ current, servers: ['127.0.0.1'] })))
  const joined = await startOnCredentials(library, client, keytab, path)
  const underCredentials = await session(get(realm.as({ name: 'alice', sid: ALICE_SID }), joined), joined)

  return {
    keytab,
    credentialsFile: readFileSync(path, 'utf8'),
    sessions,
    underCredentials,
    cookies: { manyGroups, signedOut, revoked, signedOutState, failuresState, device },
    tokens: {
      used: usedTicket.authorization,
      unused: realm.authorization('erin'),
      revoked: realm.authorization('grace', { ticket: { authTime: NOW - MINUTE } }),
      pendingNtlm,
    },
    redis: await dump(client),
  }
}
