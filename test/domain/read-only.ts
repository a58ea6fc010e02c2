import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Controller } from './controller.mjs'
import { claimSpare, domain } from './index.ts'
import { joinController, krb5ConfFor, withHub } from './join-controller.ts'
import { TEMPLATE_VARIABLE } from './settings.mjs'
import { cachedFolder } from './template.mjs'

/** For the `beforeAll` that calls `startReadOnlyDc`, which joins the domain on the first call of a day. */
export const READ_ONLY_TIMEOUT = 600_000

const NAME = 'RODC1'
const CACHED = ['WEB1$', 'bob']

/** A read-only controller that is cut from its hub. It holds the passwords of WEB1$ and bob, and no others. */
export async function startReadOnlyDc(): Promise<Controller> {
  const template = process.env[TEMPLATE_VARIABLE]!
  const sources = [import.meta.url, './join-controller.ts'].map((file) => new URL(file, import.meta.url))
  const inputs = [template, ...sources.map((file) => readFileSync(file, 'utf8'))]
  const joined = await cachedFolder('the read-only controller', inputs, (draft) => joinHub(template, draft))
  const dc = claimSpare()
  await dc.copyFrom(join(joined, 'rodc'), { 'disable netbios': 'yes', 'name resolve order': 'host' })
  // Nothing listens at that address.
  await dc.isolate({ dnsServer: '127.53.0.0', krb5Conf: krb5ConfFor(dc) })
  await dc.start()
  return dc
}

function joinHub(template: string, draft: string): Promise<void> {
  return withHub(template, async (hub, rodc) => {
    await hub.sambaTool('group', 'addmembers', 'Allowed RODC Password Replication Group', CACHED.join())
    await joinController(rodc, 'RODC', NAME)
    await rodc.sambaTool('rodc', 'preload', ...CACHED, `--server=${domain.dc}`)
    await rodc.saveTo(join(draft, 'rodc'))
  })
}
