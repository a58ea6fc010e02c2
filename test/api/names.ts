// The names that a program or a script depends on and that no type shows, a line for each.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { parseArgs } from 'node:util'
import { errorCodes } from '@integrated-auth/protocols/errors'
import Fastify from 'fastify'
import { AuthError } from 'integrated-auth'
import integratedAuth from 'integrated-auth/fastify'
import { remoteUser } from 'integrated-auth/proxy'
import type { MockedFunction } from 'vitest'
import { gatewayTo, startUpstream } from '../gateway/fixtures.ts'
import { accounts, SECRET } from '../support/app.ts'
import { runCommand } from '../support/command.ts'
import { send } from '../support/http.ts'
import { root } from '../support/manual.ts'
import { entryName } from './surface.ts'

export async function exportLines(entries: string[]) {
  const { exports, bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const lines = Object.keys(bin).map((name) => `bin ${name}`)
  for (const [path, target] of Object.entries(exports)) {
    const name = `integrated-auth${path.slice(1)}`
    lines.push(`entry ${name}`, ...(target.require ? [`entry ${name} by require()`] : []))
  }
  for (const file of entries) {
    const values = Object.entries(await import(file))
    lines.push(...values.map(([name, value]) => `export ${entryName(file)} ${name} ${typeof value}`))
  }
  return lines
}

export const errorLines = () => Object.keys(errorCodes).map((code) => `error ${code} ${new AuthError(code, '').status}`)

/** Arguments with which a command refuses the value of one flag, and lists those that it takes. */
const WRONG_CHOICES = [
  ['gateway', '--upstream x --emit ?'],
  ['gateway', '--upstream x --emit couchdb --keytab x --log-level ?'],
  ['keytab create', '--user a@CORP.TEST --spn HTTP/a --out x --enctype ?'],
]

/** `parser` is a spy on parseArgs(). Each command is stopped by a wrong argument before it does anything. */
export async function commandLines(parser: MockedFunction<typeof parseArgs>) {
  const overview = (await runCommand(['--help'])).stdout
  const lines: string[] = []
  for (const [, name] of overview.matchAll(/^ {2}(\w+(?: \w+)?) {2}/gm)) {
    const words = name.split(' ')
    const add = (text: string) => lines.push(`command ${name} ${text}`)
    parser.mockClear()
    if ((await runCommand([...words, '--no-such-flag', '--json'])).json.ok === false) add('--json')
    for (const [flag, { type, multiple, short }] of Object.entries(parser.mock.lastCall![0]!.options!)) {
      add(type === 'string' ? `--${flag} VALUE` : `--${flag}`)
      if (multiple) add(`--${flag} repeated`)
      if (short) add(`-${short} for --${flag}`)
    }
    for (const flag of ['--help', '-h']) {
      const { status, stdout } = await runCommand([...words, flag])
      if (status === 0) add(flag)
      for (const variable of stdout.match(/\bINTEGRATED_AUTH_\w+/g) ?? []) add(`$${variable}`)
    }
  }
  for (const [name, args] of WRONG_CHOICES) {
    const { stderr } = await runCommand(`${name} ${args}`.split(' '))
    const [, flag, choices] = /(--[\w-]+) must be one of: (.*)/.exec(stderr) ?? []
    if (!choices) throw new Error(`"${name} ${args}" no longer lists its choices: ${stderr}`)
    lines.push(...choices.split(', ').map((choice) => `command ${name} ${flag}=${choice}`))
  }
  return lines
}

async function routesOf(options: object) {
  const app = Fastify()
  const routes: string[] = []
  app.addHook('onRoute', ({ method, url }) => void routes.push(...[method].flat().map((one) => `${one} ${url}`)))
  await app.register(integratedAuth, { ntlm: { verifier: accounts() }, session: { secret: SECRET }, ...options })
  await app.close()
  return routes
}

/** Every adapter serves the same list, and Fastify can show it. The gateway adds a route of its own. */
export async function routeLines() {
  const always = await routesOf({})
  const forwardAuth = (await routesOf({ forwardAuth: { emit: remoteUser() } })).filter((one) => !always.includes(one))
  const gateway = await gatewayTo((await startUpstream()).url)
  const health = await send(`${gateway.url}/auth/health`)
  return [
    ...always.map((route) => `route ${route}`),
    ...forwardAuth.map((route) => `route ${route} with forwardAuth`),
    ...(health.status === 200 && health.json.ok ? ['route GET /auth/health of the gateway'] : []),
  ]
}
