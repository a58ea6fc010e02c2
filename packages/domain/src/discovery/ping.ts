import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { lookup, type Resolver } from 'node:dns/promises'
import { connect, isIP, isIPv6 } from 'node:net'
import { decodePingReply, encodePing, holdsPingReply, type PingReply } from '@integrated-auth/protocols/ldap-ping'

/**
 * `refused` is no proof of an outage, since only this port may be closed. An `unfit` server is paused, or does not
 * serve the domain.
 */
export type PingOutcome = { state: 'answered'; reply: PingReply } | { state: 'refused' | 'silent' | 'unfit' }

export interface PingOptions {
  realm: string
  /** Asked before the system's resolver, which serves only a few names at a time. */
  resolver?: Resolver | undefined
  /** Whether a server that has not answered should get a second datagram and a TCP connection. */
  shouldRetry(): boolean
  signal: AbortSignal
}

const PORT = 389
const RETRY_AFTER_MS = 200
const LIFETIME = 3000
const MAX_ADDRESSES = 4
const MAX_REPLY = 4096

/** Asks by UDP, and by TCP too where a firewall may drop or refuse that. It never rejects or keeps a process alive. */
export function ping(host: string, { realm, resolver, shouldRetry, signal }: PingOptions): Promise<PingOutcome> {
  if (signal.aborted) return Promise.resolve({ state: 'silent' })
  const id = randomInt(1, 2 ** 31)
  const request = encodePing(id, realm)
  const cleanUp: (() => void)[] = []
  const resend: (() => void)[] = []
  const timers: NodeJS.Timeout[] = []
  /** The host for the TCP attempt. It is cleared once that has begun. */
  let target: string | undefined
  let settled = false

  return new Promise((resolve) => {
    function settle(outcome: PingOutcome): void {
      settled = true
      for (const step of cleanUp.splice(0)) step()
      resolve(outcome)
    }

    function read(bytes: Buffer): void {
      const reply = decodePingReply(bytes, id)
      settle(reply?.realm === realm && !reply.paused ? { state: 'answered', reply } : { state: 'unfit' })
    }

    function byUdp(address: string): void {
      const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4').unref()
      cleanUp.push(() => socket.close())
      socket.on('error', byTcp).on('message', (bytes) => {
        try {
          read(bytes)
        } catch {
          // Anyone can send a datagram, and the true reply may follow.
        }
      })
      socket.once('connect', () => {
        const send = (): void => socket.send(request)
        resend.push(send)
        send()
      })
      socket.connect(PORT, address)
    }

    function byTcp(): void {
      if (settled || target === undefined) return
      const socket = connect({ host: target, port: PORT }).unref()
      target = undefined
      cleanUp.push(() => socket.destroy())
      let received = Buffer.alloc(0)
      socket.on('error', () => {}).on('close', () => settle({ state: 'refused' }))
      socket.on('data', (chunk: Buffer) => {
        received = Buffer.concat([received, chunk])
        try {
          if (holdsPingReply(received) || received.length > MAX_REPLY) read(received)
        } catch {
          socket.destroy()
        }
      })
      socket.write(request)
    }

    const giveUp = (): void => settle({ state: 'silent' })
    const again = (): void => {
      if (!shouldRetry()) return
      for (const send of resend) send()
      byTcp()
    }
    timers.push(setTimeout(giveUp, LIFETIME).unref())
    signal.addEventListener('abort', giveUp)
    cleanUp.push(() => {
      signal.removeEventListener('abort', giveUp)
      for (const timer of timers) clearTimeout(timer)
    })
    addressesOf(host, resolver, () => settled).then(
      (addresses) => {
        if (settled) return
        target = resolver ? addresses[0] : host
        timers.push(setTimeout(again, RETRY_AFTER_MS).unref())
        for (const address of addresses.slice(0, MAX_ADDRESSES)) byUdp(address)
      },
      () => settle({ state: 'refused' }),
    )
  })
}

async function addressesOf(host: string, resolver: Resolver | undefined, ended: () => boolean): Promise<string[]> {
  if (isIP(host) !== 0) return [host]
  const found = (await resolver?.resolve4(host).catch(() => [])) ?? []
  return found.length > 0 || ended() ? found : (await lookup(host, { all: true })).map(({ address }) => address)
}
