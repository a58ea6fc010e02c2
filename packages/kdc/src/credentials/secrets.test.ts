import { createHook } from 'node:async_hooks'
import { expect, onTestFinished, test } from 'vitest'
import { passwordSecrets } from './secrets.ts'

test('a burst of passwords leaves half of the thread pool to the app', async () => {
  const running = new Set<number>()
  let most = 0
  const hook = createHook({
    init(id, type) {
      if (type === 'PBKDF2REQUEST') most = Math.max(most, running.add(id).size)
    },
    before: (id) => void running.delete(id),
  }).enable()
  onTestFinished(() => void hook.disable())
  const secrets = passwordSecrets(Array.from({ length: 20 }, (_, n) => `password ${n}`))
  await Promise.all(secrets.map((secret) => secret.key({ enctype: 18, salt: Buffer.from('salt') })))
  expect(most).toBe(2)
})
