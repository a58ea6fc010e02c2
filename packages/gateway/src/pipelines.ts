import type { ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'

const MAX_PIPELINED = 64

/** Counts each connection's unanswered requests. Node stops reading only when answers pile up, and these have none yet. */
export class Pipelines {
  readonly #open = new WeakMap<Duplex, number>()

  /** False when it has ended a connection that sent too many. */
  track(response: ServerResponse): boolean {
    const { socket } = response.req
    if (this.#add(socket, 1) > MAX_PIPELINED) socket.destroy()
    response.on('close', () => this.#add(socket, -1))
    return !socket.destroyed
  }

  /** Node hands over the socket of an upgrade at once. Its answer would pass for that of a request still under way. */
  async isFree(socket: Duplex): Promise<boolean> {
    socket.on('error', ignore)
    // An answer that is all sent may close a moment later.
    if (this.#open.get(socket)) await nextTurn()
    socket.off('error', ignore)
    return !this.#open.get(socket) && !socket.destroyed
  }

  #add(socket: Duplex, step: number): number {
    const count = (this.#open.get(socket) ?? 0) + step
    this.#open.set(socket, count)
    return count
  }
}

function ignore(): void {}
