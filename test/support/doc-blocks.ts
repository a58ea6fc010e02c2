import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'

/** The one fenced block of a page under docs/ that holds `marker`, so that a test runs what a reader would copy. */
export function docBlock(page: string, marker: string): string {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8')
  const blocks = [...text.matchAll(/^```\w*\n(.*?)^```/gms)].filter(([block]) => block.includes(marker))
  if (blocks.length !== 1) throw new Error(`${blocks.length} blocks of docs/${page} hold "${marker}"`)
  return blocks[0]![1]!
}

/** Runs a sample in this process. It is written inside the project, where its imports resolve. */
export async function importSource(source: string) {
  mkdirSync('.cache', { recursive: true })
  const folder = mkdtempSync(resolve('.cache/docs-'))
  writeFileSync(join(folder, 'block.ts'), source)
  return import(join(folder, 'block.ts')).finally(() => rmSync(folder, { recursive: true }))
}
