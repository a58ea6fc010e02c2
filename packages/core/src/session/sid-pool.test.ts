import { expect, it } from 'vitest'
import { SidPool } from './sid-pool.ts'

it.each([
  ['groups', 65_536, (n: number) => ['S-1-5-21-1-2-3-', [n]] as const],
  ['domains', 1024, (n: number) => [`S-1-5-21-1-2-${n}-`, [513]] as const],
])('holds a bounded number of %s, and gives the right SID before and after', (_, limit, group) => {
  const pool = new SidPool()
  for (let n = 0; n < limit - 1; n++) pool.sids(...group(n))
  expect([...pool.sids(...group(7)), pool.full]).toEqual([group(7).join(''), false])
  pool.sids(...group(limit - 1))
  expect([...pool.sids(...group(limit)), pool.full]).toEqual([group(limit).join(''), true])
})
