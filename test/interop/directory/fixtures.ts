import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { DomainConnection, type DomainOptions, type LdapDirectoryOptions, ldapDirectory } from '@integrated-auth/domain'
import { type AvPair, ntHash, ntlmTimestamp, ntlmV2Responses, ntowfV2 } from '@integrated-auth/protocols/ntlm'
import { onTestFinished, vi } from 'vitest'
import { domain, sidOf } from '../../domain/index.ts'

/** Generous, because a loaded machine must not look like a dead controller. */
export const serverOptions = { realm: domain.realm, servers: [domain.dc], tls: { ca: domain.caFile }, timeout: 30_000 }

export const sessionOptions = { ...serverOptions, username: 'WEB1$', password: domain.computerPassword }

export function openDirectory(options: Partial<LdapDirectoryOptions> = {}) {
  const directory = ldapDirectory({ ...sessionOptions, ...options })
  onTestFinished(() => directory.close())
  return directory
}

export function connectTo(options: Partial<DomainOptions> = {}) {
  const credentials = { username: 'WEB1$', password: domain.computerPassword }
  const connection = new DomainConnection({ realm: domain.realm, credentials, timeout: 30_000, ...options })
  onTestFinished(() => connection.close())
  return connection
}

export const openSealed = (options: Partial<LdapDirectoryOptions> = {}) =>
  openDirectory({ kerberos: true, tls: undefined, ...options })

export const named = (name: string) => ({ name, realm: domain.realm })

export const withCode = (code: string, status?: number) => ({ name: 'AuthError', code, ...(status && { status }) })

export const environment = () => ({
  clock: Date.now,
  log: { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() },
})

/** Alice's SID and sorted groups, from Samba's own database. */
export async function alicesSids() {
  const groups = ['Domain Users', 'Engineering', 'Staff', 'Printers'].map((name) => sidOf('group', name))
  const [sid, ...groupSids] = await Promise.all([sidOf('user', 'alice'), ...groups])
  return { sid, groupSids: groupSids.sort() }
}

export function answer(who: { domain: string; user: string; password: string }, challenge: Buffer, pairs: AvPair[]) {
  return ntlmV2Responses({
    responseKey: ntowfV2(ntHash(who.password), who.user, who.domain),
    serverChallenge: challenge,
    clientChallenge: randomBytes(8),
    timestamp: ntlmTimestamp(Date.now()),
    pairs,
  })
}

/** A TCP relay to a controller, which shows the connections that are open and can break them. */
export async function startRelay(host = domain.dc, port = 636) {
  const open = new Set<Socket>()
  const doomed = new Set<Socket>()
  const sent: Buffer[] = []
  let accepted = 0
  const listener = createServer((client) => {
    const upstream = connect(port, host)
    accepted++
    open.add(client)
    client.on('data', (chunk) => {
      sent.push(chunk)
      if (doomed.has(client)) client.resetAndDestroy()
      else upstream.write(chunk)
    })
    upstream.pipe(client)
    for (const socket of [client, upstream]) {
      socket.on('error', () => {})
      socket.on('close', () => {
        open.delete(client)
        client.destroy()
        upstream.destroy()
      })
    }
  }).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  const dropAll = () => {
    for (const socket of open) socket.destroy()
  }
  onTestFinished(() => {
    dropAll()
    listener.close()
  })
  return {
    /** The main controller's name, so that the certificate fits. */
    server: `${domain.dc}:${(listener.address() as AddressInfo).port}`,
    open,
    accepted: () => accepted,
    sent: () => Buffer.concat(sent),
    dropAll,
    resetOnNextRequest() {
      for (const socket of open) doomed.add(socket)
    },
  }
}
