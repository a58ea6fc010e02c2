import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { vi } from 'vitest'
import { curl } from './curl.ts'
import { startDaemon } from './daemon.ts'
import { isInstalled } from './installed.mjs'
import { freePort } from './ports.ts'
import { skip } from './programs.ts'

const CONTAINED = 'global: { checkNewVersion: false, sendAnonymousUsage: false }\nlog: { level: ERROR }\n'
const INSTALL = 'micromamba create -y -p ~/traefik -c conda-forge traefik && export PATH=$PATH:~/traefik/bin'

export const hasTraefik = (): boolean => isInstalled('traefik') || skip('traefik', INSTALL)

/** Traefik, with the files that `configure` gives for a free port and their folder. They must serve `host` by HTTPS. */
export async function startTraefik(
  host: string,
  configure: (port: number, folder: string) => { 'traefik.yml': string; 'app.yml': string },
) {
  const folder = mkdtempSync(join(tmpdir(), 'traefik-'))
  const port = await freePort()
  const files = configure(port, folder)
  writeFileSync(join(folder, 'traefik.yml'), CONTAINED + files['traefik.yml'])
  writeFileSync(join(folder, 'app.yml'), files['app.yml'])
  const daemon = await startDaemon(port, 'traefik', [`--configFile=${join(folder, 'traefik.yml')}`])
  const dispose = () => daemon.stop().then(() => rmSync(folder, { recursive: true }))
  // It listens before it has read its routes.
  const routed = async () => {
    const { status } = await curl(['--insecure', '--resolve', `${host}:${port}:127.0.0.1`, `https://${host}:${port}/`])
    if (status === 404) throw new Error('Traefik has no routes')
  }
  await vi.waitFor(routed, { timeout: 60_000, interval: 100 }).catch(async (error) => {
    await dispose()
    throw error
  })
  return { ...daemon, dispose }
}
