import { lookup } from 'node:dns/promises'
import { readFile } from 'node:fs/promises'
import { isIP } from 'node:net'
import { networkInterfaces } from 'node:os'
import { Semaphore, SingleFlight } from '../concurrency/index.ts'

const HOSTS_FILE =
  process.platform === 'win32' ? `${process.env.SystemRoot}\\System32\\drivers\\etc\\hosts` : '/etc/hosts'

const reads = new SingleFlight<string>()

/** Node runs two getaddrinfo calls at a time and cannot cancel one, so the whole process leaves one to the app. */
const getaddrinfo = new Semaphore({
  maxRunning: 1,
  maxWaiting: 1000,
  whenBusy: () => new Error("the system's resolver is busy"),
})

/** Asks the system, which also knows nsswitch, mDNS and a VPN's name servers. `isWanted` is asked when its turn comes. */
export function askSystem(host: string, isWanted: () => boolean): Promise<string[]> {
  return getaddrinfo.run(async () => {
    const found = isWanted() ? await lookup(host, { all: true }) : []
    return found.map(({ address }) => address)
  })
}

export async function readHostsFile(host: string): Promise<string[]> {
  const found = addressesInHosts(await read(HOSTS_FILE), host)
  // Windows leaves it out of the file, and a name server has no say in it (RFC 6761 6.3).
  return found.length === 0 && host === 'localhost' ? ['127.0.0.1', '::1'] : found
}

/** hosts(5). `host` is in lower case. */
export function addressesInHosts(text: string, host: string): string[] {
  const name = host.replace(/\.$/, '')
  const lines = text.split('\n').filter((line) => line.toLowerCase().includes(name))
  return lines.flatMap((line) => {
    const [address = '', ...names] = wordsOf(line)
    return isIP(address) && names.some((one) => one.toLowerCase() === name) ? [address] : []
  })
}

export async function readSearchList(host: string): Promise<string[]> {
  const { LOCALDOMAIN, RES_OPTIONS = '' } = process.env
  const search = LOCALDOMAIN === undefined ? '' : `search ${LOCALDOMAIN}`
  return namesToTry(`${await read('/etc/resolv.conf')}\n${search}\noptions ${RES_OPTIONS}`, host)
}

/** The full names that a name may stand for, in the order of resolv.conf(5). */
export function namesToTry(resolvConf: string, host: string): string[] {
  if (host.endsWith('.')) return [host]
  let domains: string[] = []
  let ndots = 1
  for (const [keyword, ...values] of resolvConf.split('\n').map(wordsOf)) {
    if (keyword === 'search' || keyword === 'domain') domains = values.filter((domain) => domain !== '.')
    if (keyword === 'options') for (const value of values) ndots = Number(/^ndots:(\d+)$/.exec(value)?.[1] ?? ndots)
  }
  const searched = domains.map((domain) => `${host}.${domain}`)
  return host.split('.').length > ndots ? [host, ...searched] : [...searched, host]
}

/** Whether this host has an IPv6 address beyond its own link. */
export function hasIPv6(): boolean {
  try {
    const all = Object.values(networkInterfaces()).flat()
    return all.some((one) => one?.family === 'IPv6' && !one.internal && !one.address.startsWith('fe80:'))
  } catch {
    // Some sandboxes do not list their interfaces.
    return true
  }
}

function read(path: string): Promise<string> {
  return reads.run(path, () => readFile(path, 'utf8').catch(() => ''))
}

function wordsOf(line: string): string[] {
  return line.split(/[#;]/, 1)[0]?.match(/\S+/g) ?? []
}
