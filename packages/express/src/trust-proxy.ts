import type { IncomingMessage, Server } from 'node:http'
import { compileTrust, type ProxyTrust } from '@integrated-auth/core/node-http'

interface ExpressApp {
  get?(setting: string): unknown
}

const apps = new WeakMap<Server, ExpressApp>()
const compiled = new WeakMap<ExpressApp, { setting: unknown; trust: ProxyTrust | undefined }>()

/** The proxies that the app's "trust proxy" setting names. */
export function expressTrust(request: IncomingMessage & { app?: ExpressApp }): ProxyTrust | undefined {
  const app = request.app ?? appOf(serverOf(request))
  const setting = app?.get?.('trust proxy')
  if (!app || !setting) return undefined
  if (compiled.get(app)?.setting !== setting) compiled.set(app, { setting, trust: compile(setting) })
  return compiled.get(app)?.trust
}

/** The kinds of value in Express's guide "Express behind proxies". */
function compile(setting: unknown): ProxyTrust | undefined {
  if (typeof setting === 'function') return setting as ProxyTrust
  if (typeof setting === 'number') return (_, hop) => hop < setting
  return setting === true ? () => true : compileTrust(setting as string | string[])
}

/**
 * Upgrades and Socket.IO's requests never pass through Express, so they have no `app`. It is the server's request
 * listener, and is remembered because Socket.IO replaces that listener.
 */
export function appOf(server: Server | undefined): ExpressApp | undefined {
  if (server === undefined || apps.has(server)) return server && apps.get(server)
  const app = (server.listeners('request') as ExpressApp[]).find((listener) => listener.get !== undefined)
  if (app !== undefined) apps.set(server, app)
  return app
}

export function serverOf(request: IncomingMessage): Server | undefined {
  return (request.socket as { server?: Server } | undefined)?.server
}
