import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { connect, isIPv6 } from 'node:net'
import type { HostResolver } from '@integrated-auth/protocols/dns'
import { decodePingReply, encodePing, holdsPingReply, type PingReply } from '@integrated-auth/protocols/ldap-ping'

/**
 * `refused` is no proof of an outage, since only this port may be closed. An `unfit` server is paused, or does not
 * serve the domain.
 */
export type PingOutcome = { state: 'answered'; reply: PingReply } | { state: 'refused' | 'silent' | 'unfit' }

export interface PingOptions {
  realm: string
  resolver: HostResolver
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
  let triedTcp = false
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
      if (settled || triedTcp) return
      const socket = connect({ host, port: PORT, lookup: resolver.lookup }).unref()
      triedTcp = true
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
    resolver.resolve(host).then(
      (addresses) => {
        if (settled) return
        timers.push(setTimeout(again, RETRY_AFTER_MS).unref())
        for (const address of addresses.slice(0, MAX_ADDRESSES)) byUdp(address)
      },
      () => settle({ state: 'refused' }),
    )
  })
}
