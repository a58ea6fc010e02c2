// A directory that works out each user's entry from their name, so that it takes no memory in the app under measurement.
export const DOMAIN_SID = 'S-1-5-21-3623811015-3361044348-1030300820'

/** Groups whose RIDs lie anywhere among the first `range` of the domain. The same seed gives the same ones. */
export function scatteredGroups(count, range, seed = 1) {
  const rids = new Set()
  for (let state = seed; rids.size < count; ) {
    state = (state * 48_271) % 0x7fff_ffff
    rids.add(1100 + (state % range))
  }
  return [...rids].map((rid) => `${DOMAIN_SID}-${rid}`)
}

/** In so many of the company's 5,000 groups, and in Domain Users. */
export const crowdUser = (n, groups) => ({
  name: `user${n}`,
  sid: `${DOMAIN_SID}-${100_000 + n}`,
  upn: `user${n}@example.test`,
  displayName: `Firstname Surname ${n}`,
  groupSids: [`${DOMAIN_SID}-513`, ...scatteredGroups(groups - 1, 5000, n + 1)],
})

export function crowdDirectory(groups) {
  const entry = ({ name }) => ({ ...crowdUser(Number(name.slice(4)), groups), disabled: false })
  const counted = (value) => {
    directory.calls++
    return value
  }
  const directory = {
    calls: 0,
    realm: 'EXAMPLE.TEST',
    lookup: async (account) => counted(entry(account)),
    lookupMany: async (accounts) => counted(accounts.map(entry)),
    sidOf: async () => undefined,
    namesOf: async () => new Map(),
  }
  return directory
}
