import { spawn } from 'node:child_process'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { onTestFinished, vi } from 'vitest'
import { type Send, send } from './http.ts'

export const COMMAND = [
  process.execPath,
  '--import',
  'tsx',
  fileURLToPath(new URL('../../src/cli.ts', import.meta.url)),
]

/**
 * Runs the gateway command as in a container: `mounts` has, for each path, what is mounted there in its view alone.
 * Requests come as from a proxy that ends TLS.
 */
export async function startGatewayWithMounts(mounts: Record<string, string>, flags: string[]) {
  const script = Object.entries(mounts).map(([path, source]) => `mount --bind '${source}' '${path}' && `)
  const usual = ['--emit', 'remote-user', '--listen', '127.0.0.1:0', '--trust-proxy', 'loopback']
  const line = ['--mount', 'sh', '-c', `${script.join('')}exec "$@"`, 'sh', ...COMMAND, 'gateway', ...usual, ...flags]
  const child = spawn('unshare', line, { stdio: ['ignore', 'pipe', 'inherit'] })
  onTestFinished(() => void child.kill('SIGKILL'))
  const log: Record<string, string>[] = []
  createInterface(child.stdout).on('line', (text) => log.push(JSON.parse(text)))
  const listening = () => log.find(({ msg }) => msg === 'Listening')
  await vi.waitUntil(() => listening() || child.exitCode !== null, { timeout: 90_000 })
  const url = listening()?.url
  if (url === undefined) throw new Error(`The gateway did not start: ${JSON.stringify(log)}`)
  const request: Send = (path, options) =>
    send(url + path, { ...options, headers: { ...options?.headers, 'x-forwarded-proto': 'https' } })
  return { pid: child.pid!, log, send: request }
}
