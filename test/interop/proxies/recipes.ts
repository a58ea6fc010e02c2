// Starts what the manual prints. Only addresses, file paths and the name of a group differ from the page.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { domain } from '../../domain/index.ts'
import { startCaddy } from '../../support/caddy.ts'
import { curl } from '../../support/curl.ts'
import { startDaemon } from '../../support/daemon.ts'
import { docBlock, importSource } from '../../support/doc-blocks.ts'
import { manualPages } from '../../support/manual.ts'
import { startNginx } from '../../support/nginx.ts'
import { freePort, untilListening } from '../../support/ports.ts'
import { selfSigned } from '../../support/self-signed.ts'
import { startTraefik } from '../../support/traefik.ts'
import { provisioned, write } from '../active-directory/fixtures.ts'

export const NEGOTIATE = ['--negotiate', '-u', ':']
export const ntlm = (name, password = `Passw0rd-${name}`) => ['--ntlm', '-u', `CORP\\${name}:${password}`]

/** Text that only one block of docs/proxies.md holds. */
export const PROXIES = {
  tls: 'proxy_buffer_size 16k',
  nginx: 'auth_request',
  caddy: 'handle_response',
  traefik: 'addAuthCookiesToResponse',
}

/** The ports that stand for the manual's 3000 and 8080. */
interface Ports {
  auth?: number
  app?: number
}

const unchanged = (text: string) => text
const withPorts = (text: string, { auth, app }: Ports) =>
  text.replace(/\b(3000|8080)\b/g, (given) => String(given === '3000' ? auth : app))

export async function prepareRecipes() {
  const folder = mkdtempSync(join(tmpdir(), 'recipes-'))
  const { cert, key } = selfSigned()
  writeFileSync(join(folder, 'cert.pem'), cert)
  writeFileSync(join(folder, 'key.pem'), key)
  const credentials = await write(provisioned(), join(folder, 'domain.json'))

  function running(scheme: string, port: number, dispose: () => Promise<unknown>) {
    const origin = `${scheme}://${domain.appHost}:${port}`
    const ask = (path, args = [], env = process.env) =>
      curl(['--cacert', join(folder, 'cert.pem'), ...args, origin + path], env)
    return { port, origin, ask, dispose }
  }

  async function proxy(kind: keyof typeof PROXIES, ports: Ports, edit = unchanged) {
    const block = edit(docBlock('proxies.md', PROXIES[kind]))
    const text = withPorts(block, ports).replace(/\/etc\/\w+\/tls/g, folder)
    const nginx = () => startNginx((port) => text.replace('listen 443', `listen 127.0.0.1:${port}`))
    const caddy = () => startCaddy((port) => text.replace('app.corp.test {', `app.corp.test:${port} {`))
    const traefik = () =>
      startTraefik(domain.appHost, (port, own) => ({
        'traefik.yml': docBlock('proxies.md', 'entryPoints:')
          .replace(':443', `127.0.0.1:${port}`)
          .replaceAll('/etc/traefik', own),
        'app.yml': text,
      }))
    const { port, dispose } = await { tls: nginx, nginx, caddy, traefik }[kind]()
    return running('https', port, dispose)
  }

  /** A sample in TypeScript, in this process. `stop` is the code that ends it. */
  async function sample(page: string, marker: string, stop: string, app?: number, edit = unchanged) {
    const port = await freePort()
    const source = withPorts(edit(docBlock(page, marker)), { auth: port, app })
      .replace('domain.json', credentials)
      .replace('http.keytab', domain.keytab)
      .replace('process.env.SESSION_SECRET!', `'${'s'.repeat(32)}'`)
      .replace('port: Number(process.env.PORT)', `host: '127.0.0.1', port: ${port}`)
      .replace("host: '::'", "host: '127.0.0.1'")
      .replace(`listen(${port})`, `listen(${port}, '127.0.0.1')`)
    const { dispose } = await importSource(`${source}\nexport async function dispose() { ${stop} }`)
    await untilListening(port, marker)
    return running('http', port, dispose)
  }

  /** The command, with /static/ open. Behind a proxy, it has the flag that docs/proxies.md names in place of a certificate. */
  async function gateway(app: number, { behindProxy = false, basePath = undefined } = {}) {
    const port = await freePort()
    const config = join(folder, `gateway-${port}.mjs`)
    const route = "({ url }) => (url.startsWith('/static/') ? false : undefined)"
    writeFileSync(config, `export default { route: ${route}, basePath: ${JSON.stringify(basePath)} }`)
    const line = withPorts(docBlock('gateway.md', '--emit remote-user --credentials'), { app })
      .replace('npx integrated-auth', `exec ${process.execPath} --import tsx src/cli.ts`)
      .replace('0.0.0.0:443', `127.0.0.1:${port}`)
      .replace('CORP\\Staff', 'CORP\\Domain Users')
      .replace(/--tls-cert \S+ --tls-key \S+/, (flags) => (behindProxy ? inProse(/--trust-proxy [\d.]+/) : flags))
      .replace(/\w+\.(pem|json)/g, (name) => join(folder, name))
    const { stop } = await startDaemon(port, 'sh', ['-c', `${line.trim()} --config ${config}`])
    return running(behindProxy ? 'http' : 'https', port, stop)
  }

  return { folder, cert, proxy, sample, gateway, dispose: () => rmSync(folder, { recursive: true }) }
}

/** What a sentence of docs/proxies.md tells the reader to type. */
export function inProse(pattern: RegExp): string {
  return pattern.exec(manualPages().find(({ path }) => path === 'docs/proxies.md')!.text)![0]
}
