import { execFile } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { decodeApReq, decodeKerberosToken, Usage } from '@integrated-auth/protocols/kerberos'
import { createKey, Enctype } from '@integrated-auth/protocols/kerberos-crypto'
import { parseKeytab } from '@integrated-auth/protocols/keytab'
import { decodeNegTokenInit } from '@integrated-auth/protocols/spnego'
import { createForgingRealm, type Forgery, type TestUser } from '@integrated-auth/testing'
import { domain, kinit } from '../domain/index.ts'
import { DOMAIN_SID, scatteredGroups } from './crowd-directory.mjs'

const caches = new Map<string, string>()

/** Authorization headers with Samba's tickets for the users in turn, each with a new authenticator from MIT's library. */
export async function realTokens(users: readonly { name: string }[], count: number): Promise<string[]> {
  for (const { name } of users) if (!caches.has(name)) caches.set(name, (await kinit(name)).KRB5CCNAME!)
  const script = fileURLToPath(new URL('./tokens.py', import.meta.url))
  const args = [script, domain.appHost, String(count), ...users.map(({ name }) => caches.get(name)!)]
  const { stdout } = await promisify(execFile)('/usr/bin/python3', args, { maxBuffer: 2 ** 28 })
  return stdout.split('\n', count).map((token) => `Authorization: Negotiate ${token}`)
}

const aesKeyOf = (keytab: Buffer) =>
  createKey(Enctype.aes256Sha1, parseKeytab(keytab).find(({ enctype }) => enctype === Enctype.aes256Sha1)!.key)
const sambaKey = aesKeyOf(readFileSync(domain.keytab))

/** The same header with its ticket encrypted anew, and so with one that no server has seen. */
export function withNewTicket(header: string, serviceKey = sambaKey): string {
  const token = Buffer.from(header.split(' ')[2]!, 'base64')
  const { cipher } = decodeApReq(decodeKerberosToken(decodeNegTokenInit(token).mechToken!).message).ticket.encrypted
  cipher.set(serviceKey.encrypt(Usage.ticket, serviceKey.decrypt(Usage.ticket, cipher)!))
  return negotiate(token)
}

/** How far the embedded realm's clock is ahead, in milliseconds. */
export const realmClock = { skipped: 0 }

/** For what the domain cannot issue: any number of users, chosen RIDs, other times, and bad tickets. */
export const realm = createForgingRealm({ domainSid: DOMAIN_SID, clock: () => Date.now() + realmClock.skipped }, [
  Enctype.aes256Sha1,
])

export const realmKey = aesKeyOf(realm.keytab)

export const negotiate = (token: Buffer) => `Authorization: Negotiate ${token.toString('base64')}`

export const forged = (user: TestUser, forgery?: Forgery) => negotiate(realm.token(user, forgery))

export const times = <T>(length: number, make: (index: number) => T) => Array.from({ length }, (_, n) => make(n))

export { scatteredGroups }

/** Groups that are each of another domain, which is the dearest kind to read and to keep. */
export const foreignGroups = (count: number) => times(count, (n) => `S-1-5-21-3623811015-3361044348-${1e9 + n}-1105`)

/** The keys of both realms. A keytab is a version of two bytes, and then entries. */
export const keytab = join(tmpdir(), 'both.keytab')
writeFileSync(keytab, Buffer.concat([readFileSync(domain.keytab), realm.keytab.subarray(2)]))
