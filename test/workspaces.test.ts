// Biome checks that a workspace imports only what its package.json declares. These tests check the declarations.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { root } from './support/manual.ts'

/** A workspace may depend only on those of an earlier line. */
const LAYERS = [
  ['protocols'],
  ['core', 'kdc'],
  ['client', 'proxy', 'express', 'fastify', 'web'],
  ['domain', 'gateway'],
  ['cli', 'testing'],
]
const SCOPE = '@integrated-auth/'
const FIELDS = ['dependencies', 'optionalDependencies', 'peerDependencies']

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(root, ...path), 'utf8'))
const published = readJson('package.json')
const lock = readJson('package-lock.json')

describe.each(readdirSync(join(root, 'packages')))('the workspace %s', (workspace) => {
  const manifest = readJson('packages', workspace, 'package.json')
  const declared = FIELDS.flatMap((field) => Object.keys(manifest[field] ?? {}).map((name) => ({ field, name })))

  it('depends only on workspaces of a lower layer', () => {
    const layer = LAYERS.findIndex((names) => names.includes(workspace))
    expect(layer, 'its place in LAYERS').not.toBe(-1)
    const lower = LAYERS.slice(0, layer).flatMap((names) => names.map((name) => SCOPE + name))
    expect(declared.filter(({ name }) => name.startsWith(SCOPE) && !lower.includes(name))).toEqual([])
  })

  it("needs only npm packages that users get, and leaves their versions to the root's package.json", () => {
    expect(declared.filter(({ field, name }) => !name.startsWith(SCOPE) && !published[field][name])).toEqual([])
    expect(declared.filter(({ field, name }) => manifest[field][name] !== '*')).toEqual([])
  })

  it('is up to date in package-lock.json (`npm install` rewrites it)', () => {
    const locked = lock.packages[`packages/${workspace}`]
    expect(FIELDS.map((field) => locked[field])).toEqual(FIELDS.map((field) => manifest[field]))
  })
})

it('locks no package to the host of a registry', () => {
  expect(Object.keys(lock.packages).filter((path) => lock.packages[path].resolved?.includes('://'))).toEqual([])
})
