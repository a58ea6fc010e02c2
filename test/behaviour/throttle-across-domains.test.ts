import { AuthError } from '@integrated-auth/protocols/errors'
import { expect, it } from 'vitest'
import { memoryStore } from '../../packages/core/src/store/index.ts'
import { Throttle } from '../../packages/core/src/throttle/throttle.ts'
import { forestEntries, imitate } from '../../packages/domain/src/forest/fixtures/imitated-forest.ts'
import { Forest, ForestDirectory } from '../../packages/domain/src/forest/index.ts'

const [WRONG, THROTTLED] = ['ERR_BAD_CREDENTIALS', 'ERR_THROTTLED']

async function open(realm = 'CORP.TEST') {
  const forest = new Forest(imitate(forestEntries(), realm))
  await forest.domains()
  const trusts = new ForestDirectory(forest, { realm }, {}, console)
  const throttle = new Throttle({ perAccountAndAddress: 1 }, memoryStore(), { realm, trusts })
  const refuse = () => Promise.reject(new AuthError(WRONG, ''))
  return { throttle, guess: (name: string) => throttle.attempt(name, { address: 'a' }, refuse).catch((e) => e.code) }
}

it.each(
  [
    ['PARTNER\\pat', 'x=y\\pat@partner.test'],
    ['pat', 'x=y\\pat@,DC=partner,DC=test'],
    ['EMEA\\kim', 'kim@corp.test'],
    ['EMEA\\kim', 'kim@corp.example'],
    ['LAB\\lee', 'lee@partner.example'],
    ['kim', 'kim@corp.test', 'EMEA.CORP.TEST'],
  ].map(([one, other, realm]) => ({ one, other, realm })),
)('counts and unlocks $one and $other together', async ({ one, other, realm }) => {
  const { throttle, guess } = await open(realm)
  expect([await guess(one), await guess(other)]).toEqual([WRONG, THROTTLED])
  await throttle.unlock(other)
  expect(await guess(one)).toBe(WRONG)
})

it('counts and unlocks the namesakes of each forest apart', async () => {
  const { throttle, guess } = await open()
  const guessAll = () => Promise.all(['CORP\\alice', 'PARTNER\\alice', 'VENDOR\\alice'].map(guess))
  expect(await guessAll()).toEqual([WRONG, WRONG, WRONG])
  await throttle.unlock('alice@partner.test')
  expect(await guessAll()).toEqual([THROTTLED, WRONG, THROTTLED])
})
