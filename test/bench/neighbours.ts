import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { availableParallelism } from 'node:os'

/** Writes to each cache line of 64 MB, round and round. */
const EVICT = `
const memory = new Int32Array(16 * 1024 * 1024).fill(1)
console.log('ready')
for (;;) for (let at = 0; at < memory.length; at += 16) memory[at]++`

/** A process for each core that evicts its caches. They run only inside `during()`, and give way to any other process. */
export async function startNeighbours() {
  const children = await Promise.all(
    Array.from({ length: availableParallelism() }, async () => {
      const child = spawn('chrt', ['--idle', '0', process.execPath, '-e', EVICT])
      await once(child.stdout, 'data')
      child.kill('SIGSTOP')
      return child
    }),
  )
  const signal = (name: NodeJS.Signals) => {
    for (const child of children) child.kill(name)
  }
  return {
    during<T>(work: () => Promise<T>): Promise<T> {
      signal('SIGCONT')
      return work().finally(() => signal('SIGSTOP'))
    },
    stop: () => signal('SIGKILL'),
  }
}
