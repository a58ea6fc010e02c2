import { AuthError, type Directory, type DirectoryEntry } from 'integrated-auth'
import { ENGINEERING } from './app.ts'

export const DOMAIN_USERS = 'S-1-5-21-1-2-3-513'
export const ALICE_SID = 'S-1-5-21-1-2-3-1001'

/** A directory of CORP.TEST that holds alice, for tests that move the clock or count questions. */
export function memoryDirectory() {
  const alice: DirectoryEntry = {
    name: 'alice',
    sid: ALICE_SID,
    domain: 'CORP',
    disabled: false,
    groupSids: [DOMAIN_USERS, ENGINEERING],
  }
  const state = { alice, entries: [alice], down: false, hidesGroups: false, hangsFor: '', questions: 0 }
  const directory: Directory = {
    realm: 'CORP.TEST',
    async lookup({ sid, name, realm, groupSids }) {
      state.questions++
      if (state.down) throw new AuthError('ERR_DC_UNAVAILABLE', 'No domain controller answers')
      if (state.hangsFor === name) await new Promise(() => {})
      if (state.hidesGroups && !groupSids) throw new AuthError('ERR_LDAP_GROUPS_HIDDEN', 'The groups are hidden')
      if (realm.toUpperCase() !== 'CORP.TEST') return undefined
      const bySid = state.entries.find((entry) => entry.sid === sid)
      return structuredClone(bySid ?? state.entries.find((entry) => entry.name === name.toLowerCase()))
    },
    sidOf: async () => undefined,
    namesOf: async () => new Map(),
  }
  return Object.assign(state, { directory })
}
