import { setImmediate as tick } from 'node:timers/promises'
import { parseLogonName } from '@integrated-auth/protocols/text'
import { expect, it, onTestFinished } from 'vitest'
import { forestEntries, imitate } from './forest/fixtures/imitated-forest.ts'
import { Forest } from './forest/index.ts'
import { foreignDomain, PasswordChecks } from './password-checks.ts'

/** Gives the names whose checks have begun, of which none ends. */
async function begun(names: string[]) {
  const forest = new Forest(imitate(forestEntries(), 'CORP.TEST'))
  await forest.domains()
  const context = { realm: 'CORP.TEST', locator: {}, realmOfName: (typed) => forest.realmOfName(typed) }
  const checks = new PasswordChecks(5000)
  const silence = new Promise((resolve) => onTestFinished(() => resolve(undefined)))
  const started: string[] = []
  for (const name of names) {
    void checks.run(foreignDomain(parseLogonName(name), context), () => {
      started.push(name)
      return silence
    })
  }
  await tick()
  return started
}

const OTHERS = ['VENDOR\\vic', 'EMEA\\kim', 'alice']

it('gives all the spellings of a silent domain four slots, and keeps nobody else waiting', async () => {
  const theirs = ['PARTNER\\a', 'b@partner.test', 'c@partner.example', 'partner.test\\d', 'e@x.partner.example']
  const others = [...OTHERS, 'alice@corp.example']
  expect(await begun([...theirs, ...others])).toEqual([...theirs.slice(0, 4), ...others])
})

it('gives all the domains that a client makes up four slots', async () => {
  const madeUp = ['A\\a', 'B\\a', 'a@c.test', 'a@d.test', 'E\\a']
  expect(await begun([...madeUp, ...OTHERS])).toEqual([...madeUp.slice(0, 4), ...OTHERS])
})
