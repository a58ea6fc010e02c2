import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Controller } from './controller.mjs'
import { startDns } from './dns.ts'
import { claimSpare, domain } from './index.ts'
import { AS_ADMINISTRATOR, joinController, krb5ConfFor, withHub } from './join-controller.ts'
import { TEMPLATE_VARIABLE } from './settings.mjs'
import { cachedFolder } from './template.mjs'

/** For the `beforeAll` that calls `startTwoControllers`, which joins the domain on the first call of a day. */
export const TWO_CONTROLLERS_TIMEOUT = 600_000

const NAME = 'SECOND'

const pull = (second: Controller) =>
  second.sambaTool('drs', 'replicate', NAME, domain.dc, domain.baseDn, '--local', AS_ADMINISTRATOR)

/** A copy of the domain with two writable controllers. The second gets the changes of the first by `replicate()`. */
export async function startTwoControllers() {
  const template = process.env[TEMPLATE_VARIABLE]!
  const sources = [import.meta.url, './join-controller.ts'].map((file) => new URL(file, import.meta.url))
  const inputs = [template, ...sources.map((file) => readFileSync(file, 'utf8'))]
  const joined = await cachedFolder('a second writable controller', inputs, (draft) =>
    withHub(template, async (hub, other) => {
      await joinController(other, 'DC', NAME)
      await hub.sambaTool('spn', 'add', `ldap/${NAME.toLowerCase()}.${domain.dnsName}/${domain.dnsName}`, `${NAME}$`)
      await pull(other)
      await Promise.all([hub.saveTo(join(draft, 'first')), other.saveTo(join(draft, 'second'))])
    }),
  )
  const [first, second] = [claimSpare(), claimSpare()]
  const dns = await startDns([{ host: domain.dc, address: first.address }])
  const dispose = () => Promise.all([first.dispose(), second.dispose(), dns.stop()])
  const starting = Object.entries({ first, second }).map(async ([name, dc]) => {
    await dc.copyFrom(join(joined, name), { 'server services': 's3fs rpc ldap cldap kdc winbindd dns' })
    await dc.isolate({ dnsServer: dns.address, krb5Conf: krb5ConfFor(dc) })
    await dc.start()
  })
  await Promise.all(starting)
  return { first, second, replicate: () => pull(second), dispose }
}
