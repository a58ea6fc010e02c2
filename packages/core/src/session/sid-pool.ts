/** About 8 MB. */
const MAX_SIDS = 65_536
const MAX_DOMAINS = 1024

/** One string for each group, however many cached sessions are in it. Users of one domain share most of their groups. */
export class SidPool {
  readonly #domains = new Map<string, Map<number, string>>()
  #size = 0

  /** From then on, a group that is not in the pool costs each session a string of its own. */
  get full(): boolean {
    return this.#size >= MAX_SIDS || this.#domains.size >= MAX_DOMAINS
  }

  /** The SIDs of these RIDs in one domain. */
  sids(prefix: string, rids: readonly number[]): string[] {
    const members = this.#domains.get(prefix) ?? new Map<number, string>()
    return rids.map((rid) => members.get(rid) ?? this.#add(members, prefix, rid))
  }

  #add(members: Map<number, string>, prefix: string, rid: number): string {
    const sid = prefix + rid
    if (this.full) return sid
    this.#domains.set(prefix, members.set(rid, sid))
    this.#size++
    return sid
  }
}
