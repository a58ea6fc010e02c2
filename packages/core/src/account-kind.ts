import type { Account, AccountKind } from './contracts/index.ts'

/** `WEB1$`, as Windows names computers and managed accounts, or a service such as `HTTP/app.corp.test`. */
const COMPUTER_NAME = /\$$|^host\/|\/[^/.]*\./i
/** Domain Computers, Domain Controllers and Read-only Domain Controllers (MS-DTYP 2.4.2.4). */
const COMPUTER_GROUP = /^S-1-5-21(?:-\d+){3}-(?:515|516|521)$/
const DOMAIN_USERS = /^S-1-5-21(?:-\d+){3}-513$/

/** The name and the groups decide where no account flags are known, as with winbind, MIT's tickets and older cookies. */
export function kindOf({ kind, name, groupSids = [] }: Pick<Account, 'kind' | 'name' | 'groupSids'>): AccountKind {
  if (kind !== undefined) return kind
  if (COMPUTER_NAME.test(name)) return 'computer'
  const isIn = (group: RegExp): boolean => groupSids.some((sid) => group.test(sid))
  return isIn(COMPUTER_GROUP) && !isIn(DOMAIN_USERS) ? 'computer' : 'person'
}
