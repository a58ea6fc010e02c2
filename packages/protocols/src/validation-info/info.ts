/** What a domain controller says of a user, in a ticket (MS-PAC 2.5) or a Netlogon reply (MS-NRPC 2.2.1.4.12). */
export interface ValidationInfo {
  /** The account name. The specification lets it be empty. */
  name: string
  fullName: string
  /** NetBIOS name of the user's domain. */
  domain: string
  sid: string
  /** Primary group, groups, extra SIDs and resource groups, each once. */
  groupSids: string[]
  userFlags: number
  /** The USER_* bits of MS-SAMR 2.2.1.12, not those of the LDAP attribute. */
  accountControl: number
  /** All zeros in a ticket. A view of the input. */
  sessionKey: Buffer
  /** Empty except in NETLOGON_VALIDATION_SAM_INFO4. */
  dnsDomain: string
  upn: string
}

const LOGON_GUEST = 0x1
export const LOGON_EXTRA_SIDS = 0x20
export const LOGON_RESOURCE_GROUPS = 0x200

/** Anonymous, or the built-in Guest account of any domain (MS-DTYP 2.4.2.4). */
const GUEST_OR_ANONYMOUS = /^S-1-5-(?:7|21-\d+-\d+-\d+-501)$/

/** The flag marks a fallback to Guest; a logon as Guest by name shows only in the SID. */
export function isGuest(info: Pick<ValidationInfo, 'userFlags' | 'sid'>): boolean {
  return (info.userFlags & LOGON_GUEST) !== 0 || GUEST_OR_ANONYMOUS.test(info.sid)
}

/** The account of a trust, a workstation or a controller (MS-SAMR 2.2.1.12). A managed account is a workstation's. */
const TRUST_ACCOUNTS = 0x40 | 0x80 | 0x100
const NORMAL_ACCOUNT = 0x10

/** Undefined when the flags name no type of account. */
export function accountKind({
  accountControl,
}: Pick<ValidationInfo, 'accountControl'>): 'person' | 'computer' | undefined {
  if (accountControl & TRUST_ACCOUNTS) return 'computer'
  return accountControl & NORMAL_ACCOUNT ? 'person' : undefined
}
