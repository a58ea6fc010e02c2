import {
  type EncTicketPart,
  escapeComponent,
  formatName,
  NameType,
  readAuthorizationData,
  TicketFlag,
} from '@integrated-auth/protocols/kerberos'
import { createKey, type KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import { invalidPac, verifyPac } from '@integrated-auth/protocols/pac'
import { accountKind, isGuest } from '@integrated-auth/protocols/validation-info'
import type { Account, TicketFacts } from '../../contracts/index.ts'
import type { DecryptedTicket } from './decrypt-ticket.ts'

/** Domain Users, Domain Computers and the other groups that every domain has (MS-DTYP 2.4.2.4). */
const WELL_KNOWN_GROUP = /^S-1-5-21(?:-\d+){3}-(?:498|51[2-9]|5[2-9]\d)$/

/** What a sign-in needs from a decrypted ticket. It does not depend on the request, so it can be cached. */
export interface ParsedTicket {
  part: EncTicketPart
  sessionKey: KerberosKey
  account: Account
  /** For `AccountPolicy` to check. */
  facts: TicketFacts
}

export function parseTicket({ part, key, issuer }: DecryptedTicket): ParsedTicket {
  const { client } = part
  const { pacs } = readAuthorizationData(part.authorizationData)
  if (pacs.length > 1) throw invalidPac('is not the only one in the ticket')
  const { logonInfo, upnDnsInfo } = pacs[0] === undefined ? {} : verifyPac(pacs[0], key, part)
  // A domain may map a principal of a trusted realm to one of its own accounts (MS-KILE, "TGT without a PAC"). The
  // PAC then describes that account, whose name is somebody else's in the client's realm.
  const mapped = !!upnDnsInfo?.dnsDomain && upnDnsInfo.dnsDomain.toUpperCase() !== client.realm.toUpperCase()
  // Only Windows domains ignore the letter case of a realm, and their tickets are the ones with logon information.
  const realm = logonInfo === undefined || mapped ? client.realm : client.realm.toUpperCase()
  // FreeIPA gives every host and service the SID of a group, and the bare host name. Neither tells them apart.
  const shared = logonInfo !== undefined && WELL_KNOWN_GROUP.test(logonInfo.sid)

  // The ticket repeats the name as the user typed it, which may be another letter case or a UPN.
  const accountName = mapped || shared ? undefined : logonInfo?.name || upnDnsInfo?.accountName
  const account: Account = { name: accountName ? escapeAccountName(accountName) : formatName(client.components), realm }
  if (upnDnsInfo?.upn) account.upn = upnDnsInfo.upn
  if (logonInfo !== undefined) {
    if (logonInfo.domain && !mapped) account.domain = logonInfo.domain
    if (logonInfo.fullName) account.displayName = logonInfo.fullName
    if (!shared) account.sid = logonInfo.sid
    account.kind = shared ? 'computer' : accountKind(logonInfo)
    account.groupSids = logonInfo.groupSids
  }
  // Negative types are Microsoft's own aliases.
  const isAlias = !accountName && (client.nameType === NameType.enterprise || client.nameType < 0)
  const facts: TicketFacts = {
    issuer,
    authTime: part.authTime,
    uncheckedPath: part.flags & TicketFlag.transitedPolicyChecked ? [] : transitedRealms(part),
    hasLogonInfo: logonInfo !== undefined,
    guest: logonInfo !== undefined && isGuest(logonInfo),
    aliasType: isAlias ? client.nameType : undefined,
  }
  return { part, sessionKey: createKey(part.key.type, part.key.value), account, facts }
}

/** RFC 4120 3.3.3.2: a name that ends in a dot goes on with the one before. Other abbreviations match no realm. */
function transitedRealms({ transited }: EncTicketPart): string[] {
  const path = transited.value.toString().replace(/\0$/, '')
  if (path === '') return []
  let previous = ''
  return path.split(',').map((step) => {
    // Truncating keeps the cost linear. No DNS name is this long.
    previous = (step.endsWith('.') ? step + previous : step).slice(0, 300)
    return previous
  })
}

/** Windows allows an at sign in an account name, and NTLM reports it as it is. */
function escapeAccountName(name: string): string {
  return name.includes('@') ? name.split('@').map(escapeComponent).join('@') : escapeComponent(name)
}
