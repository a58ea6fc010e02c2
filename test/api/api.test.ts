// `released/` is the API of the latest release, and nothing in it may go. `current/` is today's, so that an addition shows
// in review. A release copies `current/` over `released/`.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { expect, it, vi } from 'vitest'
import { root } from '../support/manual.ts'
import { findBreaks } from './compare.ts'
import { commandLines, errorLines, exportLines, routeLines } from './names.ts'
import { printSurface } from './print.ts'
import { compile, readSnapshot, readSource, TypeReader } from './surface.ts'

vi.mock('node:util', async (original) => {
  const util = await original<typeof import('node:util')>()
  return { ...util, parseArgs: vi.fn(util.parseArgs) }
})

const BROKEN = 'Programs written against a release depend on these. Put them back'
const CHANGED = 'The public API has changed. If you meant that, run `npm run api:update`'

const entries = readdirSync(join(root, 'src'))
  .filter((name) => name !== 'cli.ts')
  .map((name) => join(root, 'src', name))

it('keeps every released type, and adds none unnoticed', { timeout: 180_000 }, async () => {
  const released = join(import.meta.dirname, 'released/types.d.ts')
  const program = compile([...entries, released])
  const reader = new TypeReader(program)
  const current = readSource(program, entries)
  expect(findBreaks(reader, readSnapshot(program, released), current), BROKEN).toEqual([])
  await expect(printSurface(reader, current), CHANGED).toMatchFileSnapshot('current/types.d.ts')
})

it('keeps every released export, flag, route and error code, and adds none unnoticed', async () => {
  const current = new Set([
    ...(await exportLines(entries)),
    ...(await commandLines(vi.mocked(parseArgs))),
    ...(await routeLines()),
    ...errorLines(),
  ])
  const released = readFileSync(join(import.meta.dirname, 'released/names.txt'), 'utf8').match(/.+/g)!
  const missing = released.filter((line) => !current.has(line))
  expect(missing, BROKEN).toEqual([])
  await expect(`${[...current].sort().join('\n')}\n`, CHANGED).toMatchFileSnapshot('current/names.txt')
})
