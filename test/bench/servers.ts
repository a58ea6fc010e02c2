import { fork } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { domain } from '../domain/index.ts'
import { startApache } from '../support/apache.ts'
import { keytab } from './tokens.ts'

export interface Server {
  port: number
  pid: number
  stop(): Promise<void>
}

interface AppSettings {
  plugin?: boolean
  /** With `domain`, and so with `recheck`. */
  joined?: boolean
  ntlm?: boolean
  /** Takes passwords over HTTP. */
  form?: boolean
  movableClock?: boolean
  /** With `recheck`, on a directory whose users are each in so many groups. */
  crowdGroups?: number
}

export type App = Awaited<ReturnType<typeof startApp>>

/** A process of server.mjs. BENCH_NODE_OPTIONS is for its flags, such as `--cpu-prof`. */
export async function startApp({ plugin = true, joined, ntlm, form, movableClock, crowdGroups }: AppSettings = {}) {
  const { name, realm, computer, computerPassword: password, dc } = domain
  const settings = {
    kerberos: plugin && !joined && { keytab },
    domain: joined && { realm, account: `${computer}$`, password },
    ntlm: ntlm && { domain: name, realm, computer, password, servers: [dc] },
    form,
    movableClock,
    crowdGroups,
  }
  const execArgv = ['--expose-gc', ...(process.env.BENCH_NODE_OPTIONS?.split(' ') ?? [])]
  const child = fork(new URL('./server.mjs', import.meta.url), [JSON.stringify(settings)], { execArgv })
  const exited = once(child, 'exit')
  const died = exited.then(() => Promise.reject(new Error('The app has ended')))
  const answer = async (): Promise<number> => (await Promise.race([once(child, 'message'), died]))[0].result
  const ask = (command: string, value?: number) => {
    child.send({ command, value })
    return answer()
  }
  return {
    port: await answer(),
    pid: child.pid!,
    /** Sets how far the app's clock is ahead. */
    skip: (milliseconds: number) => ask('skip', milliseconds),
    /** Stops the app's clock at this time. */
    setClock: (time: number) => ask('setClock', time),
    directoryCalls: () => ask('directoryCalls'),
    /** Bytes of objects and buffers, after a full collection. */
    liveHeap: () => ask('liveHeap'),
    /** The longest time, in milliseconds, between two turns of a 1 ms timer in the app while the work is done. */
    async longestHold(work: () => Promise<unknown>) {
      await ask('watch')
      // The monitor records a gap only between two of its own turns.
      await sleep(5)
      await work()
      await sleep(5)
      return ask('longestHold')
    },
    async stop() {
      child.disconnect()
      await exited
    },
  }
}

/** Serves the app's `/open` and `/shut` as files, so that no request needs a subrequest. */
export function startPeer(): Promise<Server> {
  const site = mkdtempSync(join(tmpdir(), 'site-'))
  chmodSync(site, 0o755)
  for (const name of ['open', 'shut']) writeFileSync(join(site, name), 'hello')
  return startApache({
    keytab: domain.keytab,
    sessions: true,
    directives: [
      // Debian's values, but that no process is ever retired.
      'StartServers 2',
      'MinSpareThreads 25',
      'MaxSpareThreads 150',
      'MaxRequestWorkers 150',
      `DocumentRoot ${site}`,
      'FallbackResource disabled',
      'Header always unset X-User',
      '<Location /open>',
      'AuthType None',
      'Require all granted',
      'Session Off',
      '</Location>',
    ],
  })
}
