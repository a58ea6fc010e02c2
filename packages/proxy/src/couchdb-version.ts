import type { HeaderMap } from './scrub.ts'

/** Learns from the Server header of CouchDB's answers whether it hides tokens from filter functions. */
export class CouchdbVersion {
  #latest: unknown
  /** Undefined until it is known. One old node behind a load balancer makes it false for good. */
  hidesTokens: boolean | undefined

  record(server: HeaderMap[string] | null): void {
    if (server === this.#latest || this.hidesTokens === false) return
    this.#latest = server
    const version = /^CouchDB\/(\d+)\.(\d+)\.(\d+)/.exec(String(server))
    if (version) this.hidesTokens = (Number(version[1]) - 3 || Number(version[2]) - 3 || Number(version[3]) - 3) >= 0
    // server_header_versions, which leaves the number out, came with 3.4.
    else if (server === 'CouchDB') this.hidesTokens = true
  }
}
