import { execFileSync, spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import Fastify from 'fastify'
import { onTestFinished } from 'vitest'
import { SECRET } from './app.ts'
import { type Send, send } from './http.ts'
import { root } from './manual.ts'
import { skip } from './programs.ts'

/** The commit of each earlier release, oldest first. */
export const RELEASES = ['488e08f', '2ebb865'] as const

export type ReleaseCommit = (typeof RELEASES)[number]

/** For `describe.skipIf(!hasRelease('2ebb865'))`. A shallow clone or a tarball lacks the commit, which in CI is an error. */
export function hasRelease(commit: string): boolean {
  const found = spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status === 0
  return found || skip(`the release ${commit} from the git history`, 'git fetch --unshallow')
}

/** The code of a release, from the history. It has its own workspaces, and today's libraries. */
export async function loadRelease(commit: ReleaseCommit) {
  const folder = mkdtempSync(join(tmpdir(), 'release-'))
  const tree = join(folder, 'tree')
  const scope = join(tree, 'node_modules/@integrated-auth')
  mkdirSync(scope, { recursive: true })
  const paths = ['packages', 'src', 'package.json']
  const input = execFileSync('git', ['archive', commit, ...paths], { cwd: root, maxBuffer: 2 ** 28 })
  execFileSync('tar', ['-x', '-C', tree], { input })
  for (const name of readdirSync(join(tree, 'packages'))) symlinkSync(join(tree, 'packages', name), join(scope, name))
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'))
  const exported = await import(join(tree, 'src/index.ts'))
  const { default: plugin } = await import(join(tree, 'src/fastify.ts'))

  return {
    /** Make its stores and verifiers with these, since it knows only its own AuthError. */
    ...exported,
    /** The folder that holds its `src` and `packages`. */
    tree,
    /** Imports another of its entry points, such as `'express'` or `'testing'`. */
    entry: (name: string) => import(join(tree, `src/${name}.ts`)),
    /** A Fastify app with `/me`, until the test ends. It trusts 127.0.0.1 as a proxy. A `domain` supplies its own secret. */
    async startApp(options) {
      const app = Fastify({ http: { maxHeaderSize: 80 * 1024 }, trustProxy: '127.0.0.1', forceCloseConnections: true })
      const session = { ...(!options.domain && { secret: SECRET }), ...options.session }
      await app.register(plugin, { ...options, session })
      app.all('/me', async ({ identity, authentication }) => ({ identity, authentication }))
      const url = await app.listen({ host: '127.0.0.1', port: 0 })
      onTestFinished(() => app.close())
      const request: Send = (path, given) => send(url + path, given)
      return { url, send: request, controls: app.integratedAuth }
    },
    dispose: () => rmSync(folder, { recursive: true }),
  }
}

export type Release = Awaited<ReturnType<typeof loadRelease>>
