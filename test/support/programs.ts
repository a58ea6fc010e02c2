import { createRequire } from 'node:module'
import { installLine, isInstalled } from './installed.mjs'

/** For `describe.skipIf(!has('nginx'))`. Takes what isInstalled() does, and prints how to get what is missing. */
export function has(...programs: string[]): boolean {
  const missing = programs.filter((program) => !isInstalled(program))
  return missing.length === 0 || skip(missing.join(', '), installLine(missing))
}

/** The optional npm package `kerberos`, which npm leaves out where it does not compile. */
export function hasNativeKerberos(): boolean {
  try {
    return Boolean(createRequire(import.meta.url)('kerberos'))
  } catch {
    return skip('the npm package kerberos', `${installLine(['libkrb5-dev', 'g++', 'make'])} && npm ci`)
  }
}

/** CI must skip nothing, so there it throws. */
export function skip(what: string, remedy: string): false {
  if (process.env.CI === 'true') throw new Error(`CI needs ${what}; run: ${remedy}`)
  process.stderr.write(`Skipping the tests that need ${what}; run: ${remedy}\n`)
  return false
}
