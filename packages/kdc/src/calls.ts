import { setMaxListeners } from 'node:events'
import { AuthError } from '@integrated-auth/protocols/errors'
import type { KdcCall } from './exchange/call.ts'

/** Gives each call a signal that aborts at its time limit, or on `close()`. */
export class KdcCalls {
  readonly #shared: Omit<KdcCall, 'signal'>
  readonly #running = new Set<AbortController>()
  #closed = false

  constructor(shared: Omit<KdcCall, 'signal'>) {
    this.#shared = shared
  }

  async run<T>(work: (call: KdcCall) => Promise<T>): Promise<T> {
    if (this.#closed) throw new AuthError('ERR_DC_UNAVAILABLE', 'The Kerberos client has been closed')
    const { timeout } = this.#shared
    const controller = new AbortController()
    setMaxListeners(0, controller.signal)
    const timer = setTimeout(() => controller.abort(new Error(`no answer within ${timeout} ms`)), timeout)
    this.#running.add(controller)
    try {
      return await work({ ...this.#shared, signal: controller.signal })
    } finally {
      clearTimeout(timer)
      this.#running.delete(controller)
    }
  }

  close(): void {
    this.#closed = true
    for (const controller of this.#running) controller.abort(new Error('the client was closed'))
  }
}
