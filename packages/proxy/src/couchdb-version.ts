import type { HeaderMap } from './scrub.ts'

/** Learns from the Server header of CouchDB's answers whether it hides tokens from filter functions. */
export class CouchdbVersion {
  #latest: unknown
  #sawOld = false
  #sawNew = false

  /** False until it is known. One old node behind a load balancer makes it false for good. */
  get hidesTokens(): boolean {
    return this.#sawNew && !this.#sawOld
  }

  record(server: HeaderMap[string] | null): void {
    if (server === this.#latest) return
    this.#latest = server
    const version = /^CouchDB\/(\d+)\.(\d+)\.(\d+)/.exec(String(server))
    if (version === null) {
      // server_header_versions, which leaves the number out, came with 3.4.
      this.#sawNew ||= server === 'CouchDB'
    } else if ((Number(version[1]) - 3 || Number(version[2]) - 3 || Number(version[3]) - 3) < 0) {
      this.#sawOld = true
    } else {
      this.#sawNew = true
    }
  }
}
